"""The level of a new unit, from which wear counts."""

import numpy as np

from baselines.advice import numbers
from baselines.advice.choice import Kind
from baselines.advice.fitting import series
from baselines.advice.fitting.noise import LARGE as LARGE_NOISE
from baselines.advice.fitting.selection import Selection
from baselines.advice.fitting.series import SAME_START
from baselines.advice.fitting.settings import FitSettings
from baselines.advice.origins import Entry, Origin
from baselines.advice.readings import Readings
from baselines.advice.wear.model import WearModel
from baselines.advice.wear.tracking import Paths
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array

_DIFFERENT_START = 0.1  # of the way to failure: first readings that vary more are those of units in mid-life
# These two are for the least worn reading, as a share of the failure level.
_PLAUSIBLE_ZERO = 0.2
_ABSURD_ZERO = 2 / 3
# These three are for the time from an assumed new level to the first readings, as a share of a typical life.
_UNSEEN_TO_WARN = 0.05
_UNSEEN_TO_DOUBT = 0.1
_UNSEEN_TO_REFUSE = 0.5

_YOUNG = 0.02  # of the time at which the readings of a unit usually end
_CHANCE_SPREAD = 1.5  # times the noise: first readings that vary less may all show one level
_FEWEST_SERIES = 3  # to show a common start
_SIGNIFICANCE = 0.05


def level(readings: Readings, sign: int, settings: FitSettings, noise: float) -> tuple[Entry, list[str]]:
    """Return the level of a new unit, as it was given or as it seems before any model is chosen, and any warnings."""
    if settings.new_level is None:
        entry, doubts = _first_look(readings, sign, settings.failure_level, noise)
    else:
        entry = Entry(settings.new_level, Origin.GIVEN)
        doubts = []
    if sign * (settings.failure_level - entry.value) <= 0:
        side = "below" if sign > 0 else "above"
        raise checks.refuse("new_level", entry.value, f"{side} failure_level={settings.failure_level:g}")
    return entry, doubts


def _readings_of_new_units(readings: Readings, way: float) -> tuple[Array, str]:
    """Return the readings that seem to show a new unit, and which they are, in words."""
    points = readings.points
    opens_unit = np.append(True, np.diff(points.unit) != 0)
    is_new = points.renewed.copy()
    if not readings.dated:
        is_new |= opens_unit & (points.time == 0)
    if is_new.any():
        return points.level[is_new], "at time 0 or at a renewal"

    first_levels = points.level[opens_unit]
    tolerance = SAME_START * way if readings.dated else 0
    if len(first_levels) > 1 and np.ptp(first_levels) <= tolerance:
        return first_levels, "with which all units start"
    return np.empty(0), ""


def _first_look(readings: Readings, sign: int, failure_level: float, noise: float) -> tuple[Entry, list[str]]:
    least_worn = float(sign * (sign * readings.points.level).min())
    way = abs(failure_level - least_worn)
    rises_from_above_zero = sign > 0 and failure_level > 0
    share_of_failure = least_worn / failure_level if rises_from_above_zero else np.inf
    zero_is_plausible = -_PLAUSIBLE_ZERO < share_of_failure <= _PLAUSIBLE_ZERO

    levels, which = _readings_of_new_units(readings, way)
    if len(levels) > 0:
        fitted = Entry(numbers.rounded(levels.mean(), 10), Origin.FITTED, f": the mean reading {which}")
        unexplained_spread = levels.std() - _CHANCE_SPREAD * noise
        if unexplained_spread <= SAME_START * way:
            return fitted, []
        if unexplained_spread <= _DIFFERENT_START * way and not zero_is_plausible:
            return fitted, [
                f"new units read from {levels.min():.6g} to {levels.max():.6g}, and their mean is used; if some were "
                "already worn, pass --new-level"
            ]

    zero = Entry(0.0, Origin.ASSUMED, ": the readings do not show a new unit")
    if zero_is_plausible:
        return zero, []
    if 0 < share_of_failure <= _ABSURD_ZERO:
        return zero, [
            f"a new unit is assumed to read 0, but no reading is below {least_worn:.6g}; --new-level corrects that"
        ]
    if noise > LARGE_NOISE * way:
        if len(young_levels := _readings_of_young_units(readings)) >= _FEWEST_SERIES:
            mean = numbers.rounded(young_levels.mean(), 6)
            return Entry(mean, Origin.FITTED, ": the mean reading soon after time 0"), []
        first_levels = readings.points.level[~series.continues_series(readings.points)]
        least_worn = numbers.rounded(sign * _least_true_level(sign * first_levels, noise), 6)
    return Entry(least_worn, Origin.ASSUMED, ": the least worn reading"), [
        "the readings do not show a new unit, and a new level of 0 is implausible, so the least worn reading, "
        f"{least_worn:.6g}, is assumed; pass --new-level with what a new unit reads"
    ]


def _readings_of_young_units(readings: Readings) -> Array:
    """Return the units' first readings if all come so soon after time 0 that the times must be ages."""
    points = readings.points
    opens_unit = np.append(True, np.diff(points.unit) != 0)
    usual_end = np.median(points.time[np.roll(opens_unit, -1)])
    if readings.dated or (np.abs(points.time[opens_unit]) > _YOUNG * usual_end).any():
        return np.empty(0)
    return np.asarray(points.level[opens_unit])


def _least_true_level(readings: Array, noise: float) -> float:
    """The lowest of some noisy readings is low partly by chance, so shrink it towards their mean."""
    variance = readings.var()
    true_share = 1 - noise**2 / variance if variance > (_CHANCE_SPREAD * noise) ** 2 else 0.0
    return float(readings.mean() + true_share * (readings.min() - readings.mean()))


def _times_are_ages(readings: Readings, paths: Paths, model: WearModel) -> bool:
    """Say whether the units are first read at about the ages at which the model gives them that much wear."""
    opens_unit = np.append(True, np.diff(readings.points.unit) != 0)
    times = readings.points.time[opens_unit]
    if readings.dated or (times <= 0).any():
        return False
    if (paths.start_age[opens_unit] > 0).all():
        return True
    typical_ages = model.typical_age(model.scale.to_damage(paths.wear[opens_unit]))
    return bool(0.5 < np.median(typical_ages / times) < 2)


def second_look(
    readings: Readings, paths: Paths, outcome: Selection, assumed: float, sign: int
) -> tuple[Entry | None, list[str]]:
    """Judge an assumed level by the model that was fitted with it. Return a better level, if any, and the warnings.

    The mean life and the cost rest on the time that a unit takes from the assumed level to the first readings.

    Raises:
        InputError: If that is most of a life, and the readings suggest no other level.
    """
    model = outcome.candidate.model
    first_wear = paths.wear[paths.is_first]
    count = len(first_wear)
    unexplained_spread = first_wear.std() - _CHANCE_SPREAD * model.reading_std
    start_together = count >= _FEWEST_SERIES and unexplained_spread <= SAME_START * model.failure_wear
    if outcome.kind is Kind.PLAIN and not start_together:  # plain wear is as fast there as anywhere
        return None, []

    start_wear = first_wear.mean() if start_together else series.rising(paths).min()
    if not start_together and model.reading_std > LARGE_NOISE * model.failure_wear:
        start_wear = _least_true_level(first_wear, model.reading_std)
    unseen_share = float(model.typical_age(model.scale.to_damage(start_wear))) / model.typical_life
    start = numbers.rounded(assumed + sign * start_wear, 6)
    if unseen_share < _UNSEEN_TO_WARN or _times_are_ages(readings, paths, model):
        return None, []

    if unseen_share >= _UNSEEN_TO_DOUBT and start_together:
        return Entry(start, Origin.FITTED, ": the mean reading with which all units start"), [
            f"the units all start near {start:.4g}, which is taken as the level of a new unit; if they were already "
            "worn, pass --new-level"
        ]
    # Of units that are first read at any time of their lives, some would have been read in that stretch.
    probability_of_none = (1 - min(unseen_share, 1)) ** count
    if unseen_share >= _UNSEEN_TO_DOUBT and count >= _FEWEST_SERIES and probability_of_none < _SIGNIFICANCE:
        return Entry(start, Origin.ASSUMED, ": the least worn reading"), [
            f"the readings do not show a new unit, and a new level of {assumed:g} is implausible, so the least worn "
            f"reading, {start:g}, is assumed; pass --new-level with what a new unit reads"
        ]

    doubt = (
        f"a new unit is assumed to read {assumed:g}, but the readings start at {start:g}. The stretch in between is an "
        f"extrapolation that makes up {unseen_share:.0%} of a life"
    )
    if unseen_share >= _UNSEEN_TO_REFUSE:
        raise checks.InputError(f"{doubt}, so no life and no cost can be given; say what it reads with --new-level")
    if outcome.kind is Kind.PLAIN:
        return None, []
    return None, [f"{doubt}, so the mean life may be too long, and the cost too low; --new-level corrects that"]
