"""From readings to wear: its direction, the renewals, the level of a new unit, and the increments in between."""

from typing import NamedTuple

import numpy as np

from baselines.advice.readings import cells
from baselines.advice.readings.readings import Points, Readings
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array

_SAME_START = 0.02  # of the way to failure: first readings within this of each other are those of new units
_MOST_PAST_FAILURE = 0.9
_PLAUSIBLE_ZERO, _ABSURD_ZERO = 0.2, 2 / 3  # the lowest reading, as a share of the failure level


class Increments(NamedTuple):
    """One entry for each two successive readings of a *series*: a unit, from its first reading or a renewal on."""

    wear: Array
    duration: Array
    rate: Array
    series: Array
    age: Array  # of the series, at the earlier reading
    level: Array  # at the earlier reading, in the direction of wear
    later: Array  # the place of the later reading


def _continues(points: Points) -> Array:
    return np.append(False, np.diff(points.unit) == 0) & ~points.renewed & ~points.cut


def increments(points: Points, sign: int) -> Increments:
    """List the increments. `sign` is -1 for a measure that falls with wear."""
    follows, level = _continues(points), sign * points.level
    later, series = np.flatnonzero(follows), (np.cumsum(~follows) - 1)[follows]
    age = points.time[later - 1] - points.time[~follows][series]
    wear, duration = level[later] - level[later - 1], points.time[later] - points.time[later - 1]
    return Increments(wear, duration, points.rate[later], series, age, level[later - 1], later)


def direction(readings: Readings, failure_level: float) -> int:
    """Return 1 if the level rises towards failure, and -1 if it falls. Refuse if the readings move away from it."""
    points, steps = readings.points, increments(readings.points, 1).wear
    if not steps.any():
        raise checks.InputError(f"no level changes in {readings.source}, so there is no wear to fit")
    usual = 3 * np.median(np.abs(steps[steps != 0]))  # a renewal must not outweigh the wear before it
    sign = 1 if steps.clip(-usual, usual).sum() >= 0 else -1
    start = float(np.median(points.level[~_continues(points)]))
    if sign * (failure_level - start) <= 0:
        raise checks.InputError(
            f"failure_level must be {'above' if sign > 0 else 'below'} the first readings, about {start:.6g}, "
            f"because the readings in {readings.columns['level']!r} {'rise' if sign > 0 else 'fall'} with time "
            f"(they lie from {points.level.min():.6g} to {points.level.max():.6g}), got {failure_level:g}"
        )
    if (past := (sign * (points.level - failure_level) > 0).mean()) > _MOST_PAST_FAILURE:
        raise checks.InputError(
            f"{past:.0%} of the readings in {readings.columns['level']!r} are past failure_level={failure_level:g}; "
            "give it on the scale of the readings, or name the right column with --level-column"
        )
    return sign


def _clear_falls(data: Increments) -> Array:
    """Find the falls that are far larger than the gauge's dips, and than the usual changes between readings."""
    falls, spread = -data.wear, 1.5 * np.median(np.abs(data.wear - np.median(data.wear)))
    large = falls > max(4 * spread, 2 * np.median(np.abs(data.wear)), 0.1 * np.ptp(data.level))
    dips = falls[(falls > 0) & ~large]
    return np.flatnonzero(large & (falls > (6 * np.median(dips) if len(dips) else 0)))


def with_renewals(readings: Readings, sign: int) -> Readings:
    """Mark the renewals that the file does not, and leave out single readings that are far off. Say so of both."""
    points, data = readings.points, increments(readings.points, sign)
    if len(data.wear) < 3:
        return readings
    level, follows = sign * points.level, np.append(_continues(points), False)
    renewed, cut, stray = points.renewed.copy(), points.cut.copy(), np.zeros(len(level), bool)
    lowest, typical = np.percentile(level, 1), 3 * np.median(np.abs(data.wear))
    for i in data.later[_clear_falls(data)]:
        fall = level[i - 1] - level[i]
        if follows[i - 1] and level[i] > level[i - 2] - 0.2 * fall and level[i - 1] - level[i - 2] > typical:
            stray[i - 1] = True  # the reading before was a spike
        elif follows[i + 1] and level[i + 1] > level[i - 1] - 0.2 * fall and level[i + 1] - level[i] > typical:
            stray[i] = True
        elif level[i] - lowest < fall:
            renewed[i] = True
        else:
            cut[i] = True
    found = {
        "the level drops back towards that of a new unit in {}, which is taken as a renewal": renewed & ~points.renewed,
        "the level drops part of the way back in {}; that is taken as a repair, and the step is left out": cut
        & ~points.cut,
        "the reading in {} is far from those before and after it, and is left out": stray,
    }
    warnings = [
        words.format(cells.in_rows(points.row[which].tolist())) for words, which in found.items() if which.any()
    ]
    # An unmarked renewal came at some time before its reading, so that reading does not show the level of a new unit.
    marked = points._replace(cut=cut | (renewed & ~points.renewed)).take(~stray)
    return readings._replace(points=marked, warnings=readings.warnings + warnings)


def new_level(readings: Readings, sign: int, failure_level: float, noise: float) -> tuple[float, str, list[str]]:
    """Return the level of a new unit, where it comes from, and any warnings."""
    points = readings.points
    firsts = np.append(True, np.diff(points.unit) != 0)
    least_worn = float(sign * (sign * points.level).min())
    way = abs(failure_level - least_worn)
    shown, how = points.renewed | (firsts & (points.time == 0) & (not readings.dated)), "at time 0 or at a renewal"
    if not shown.any() and firsts.sum() > 1 and np.ptp(points.level[firsts]) <= _SAME_START * way * readings.dated:
        shown, how = firsts, "with which all units start"
    levels = points.level[shown]
    zero_share = least_worn / failure_level if sign > 0 and failure_level > 0 else np.inf
    zero_is_plausible = -_PLAUSIBLE_ZERO < zero_share <= _PLAUSIBLE_ZERO
    agree = len(levels) > 0 and levels.std() <= _SAME_START * way + 1.5 * noise
    if agree or (len(levels) > 0 and not zero_is_plausible):
        differ = (
            f"new units read from {levels.min():.6g} to {levels.max():.6g}, and their mean is used; if some were "
            "already worn, pass --new-level"
        )
        return float(f"{levels.mean():.10g}"), f"fitted: the mean reading {how}", [differ] * (not agree)
    if zero_is_plausible:
        return 0.0, "assumed: the readings do not show a new unit", []
    if 0 < zero_share <= _ABSURD_ZERO:
        doubt = f"a new unit is assumed to read 0, but no reading is below {least_worn:.6g}; --new-level corrects that"
        return 0.0, "assumed: the readings do not show a new unit", [doubt]
    doubt = (
        f"the readings do not show a new unit, and a new level of 0 is implausible, so the least worn reading, "
        f"{least_worn:.6g}, is assumed; pass --new-level with what a new unit reads"
    )
    return least_worn, "assumed: the least worn reading", [doubt]
