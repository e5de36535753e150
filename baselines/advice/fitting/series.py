"""From readings to wear: its direction, and the series of increments.

A *series* is one unit from its first reading, a renewal or a repair on.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
import scipy

from baselines.advice.asset import Asset
from baselines.advice.readings import Points, Readings
from baselines.advice.wear.tracking import Paths
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array

# These three are shares of the way from new to failed.
SAME_START = 0.02  # first readings within this of each other are those of new units
_NEARLY_NEW = 0.25
_LITTLE_WORN = 0.5

_MANY_DIPS = 0.3  # of the steps
_MOST_PAST_FAILURE = 0.9  # of the readings


class Increments(NamedTuple):
    """An entry for each two successive readings of a series."""

    wear: Array
    duration: Array
    rate: Array
    series: Array
    age: Array  # of the series, at the earlier reading
    level: Array  # at the earlier reading, in the direction of wear
    later: Array  # the place of the later reading among the points


def continues_series(points: Points) -> Array:
    """Say of each reading whether it belongs to the same series as the one before."""
    same_unit = np.append(False, np.diff(points.unit) == 0)
    return np.asarray(same_unit & ~points.renewed & ~points.cut)


def increments(points: Points, sign: int) -> Increments:
    """List the increments. `sign` is -1 for a measure that falls with wear."""
    continues = continues_series(points)
    level = sign * points.level
    later = np.flatnonzero(continues)
    earlier = later - 1
    series = np.cumsum(~continues)[later] - 1
    start_times = points.time[~continues]
    return Increments(
        wear=level[later] - level[earlier],
        duration=points.time[later] - points.time[earlier],
        rate=points.rate[later],
        series=series,
        age=points.time[earlier] - start_times[series],
        level=level[earlier],
        later=later,
    )


def paths(points: Points, wear: Array, with_rates: bool) -> Paths:
    """Return the series as the filter takes them, without their ages. `wear` has an entry for each reading."""
    is_first = ~continues_series(points)
    duration = np.where(is_first, 0.0, np.diff(points.time, prepend=0))
    rate = np.ones(len(wear))
    if with_rates:
        rate[~is_first] = points.rate[~is_first]
    return Paths(wear, duration, rate, is_first, start_age=np.full(len(wear), np.nan))


def with_ages(series: Paths, readings: Readings, failure_wear: float, noise: float, period: float) -> Paths:
    """Add the age at which each series starts, where the readings show it.

    A series starts at age 0 if it follows a marked renewal, or reads as a new unit does. Times that are plain numbers
    count as ages if the unit is first read soon after time 0, and has little wear by then.
    """
    points = readings.points
    is_nearly_new = series.wear <= _NEARLY_NEW * failure_wear
    reads_as_new = series.wear <= SAME_START * failure_wear + 2 * noise
    age = np.where(reads_as_new | (points.renewed & is_nearly_new), 0.0, np.nan)
    if not readings.dated:
        opens_unit = np.append(True, np.diff(points.unit) != 0)
        is_soon = (points.time > 0) & (points.time <= 2 * period)
        is_little_worn = series.wear <= _LITTLE_WORN * failure_wear
        age = np.where(opens_unit & is_soon & is_little_worn, points.time, age)
    return dataclasses.replace(series, start_age=age[series.is_first][series.series])


def paths_of(asset: Asset, readings: Readings) -> Paths:
    """Return the series of a machine that has been fitted, with their ages."""
    model = asset.model
    without_ages = paths(readings.points, asset.wear(readings.points.level), with_rates=model.adjustable_rate)
    return with_ages(without_ages, readings, model.failure_level, asset.reading_std, model.period)


def rising(series: Paths) -> Array:
    """Return the curve that is closest to the readings and never falls within a series. It needs no model."""
    lift = (np.ptp(series.wear) + 1) * series.series  # each series lies wholly above the one before
    curve = scipy.optimize.isotonic_regression(series.wear + lift).x - lift
    unchanged = np.isclose(curve, series.wear, rtol=0, atol=1e-12 * lift.max())
    return np.where(unchanged, series.wear, curve)


def direction(readings: Readings, failure_level: float) -> int:
    """Return 1 if the level rises towards failure, and -1 if it falls. Refuse if the readings move away from it."""
    points = readings.points
    column = readings.columns["level"]
    steps = increments(points, 1).wear
    if not steps.any():
        raise checks.InputError(f"no level changes in {readings.source}, so there is no wear to fit")

    largest = 3 * np.median(np.abs(steps[steps != 0]))  # a renewal must not outweigh the wear before it
    sign = 1 if steps.clip(-largest, largest).sum() >= 0 else -1
    start = float(np.median(points.level[~continues_series(points)]))
    end = float(np.median(points.level[np.append(np.diff(points.unit) != 0, True)]))
    is_very_noisy = np.mean(sign * steps < 0) > _MANY_DIPS
    if is_very_noisy and (end - start) * (failure_level - start) > 0:
        sign = 1 if end > start else -1  # the steps say little, but where the units start and end still does
    if sign * (failure_level - start) <= 0:
        side, movement = ("above", "rise") if sign > 0 else ("below", "fall")
        raise checks.InputError(
            f"failure_level must be {side} the first readings, about {start:.6g}, because the readings in {column!r} "
            f"{movement} with time (they lie from {points.level.min():.6g} to {points.level.max():.6g}), "
            f"got {failure_level:g}"
        )

    share_past_failure = np.mean(sign * (points.level - failure_level) > 0)
    if share_past_failure > _MOST_PAST_FAILURE:
        raise checks.InputError(
            f"{share_past_failure:.0%} of the readings in {column!r} are past failure_level={failure_level:g}; "
            "give it on the scale of the readings, or name the right column with --level-column"
        )
    return sign
