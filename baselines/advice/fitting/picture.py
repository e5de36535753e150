"""Readings against the fitted wear."""

from typing import Any

import numpy as np

from baselines.advice.asset import Asset
from baselines.advice.fitting import series
from baselines.advice.readings import Readings
from baselines.advice.wear.model import UnitStates, WearModel
from baselines.advice.wear.tracking import Paths
from cbm_envs.drawing import figures
from cbm_envs.engine.compiled import Array

_MOST_SERIES = 60
_MOST_POINTS = 400  # of a series


def draw(asset: Asset, readings: Readings) -> Any:
    """Draw the readings.

    Time counts as the time at full rate that gives the same mean wear, so all series share one band. A series that does
    not start new is placed where the mean reaches its first reading.
    """
    model = asset.wear_model
    paths = series.paths_of(asset, readings)
    figure, axes = figures.new_figure(1, 1, (7.5, 4.5))
    chart = axes[0, 0]
    longest = _draw_series(chart, asset, paths)

    ages = np.linspace(0, longest, 201)
    low, mean, high = (asset.reading(wear) for wear in _band(model, paths, ages))
    chart.fill_between(ages, low, high, color=figures.ORANGE, alpha=0.25, lw=0, label="fitted 95% band")
    chart.plot(ages, mean, color=figures.RED, label="fitted mean")
    chart.axhline(asset.failure_level, color=figures.GREY, linestyle="--", label="failure level")

    running = "time" if (paths.rate == 1).all() else "equivalent time at full rate"
    chart.set_xlabel(with_unit(f"{running} since new", asset.time_unit))
    chart.set_ylabel(with_unit("reading", asset.level_unit))
    chart.set_xlim(0, None)
    wear_range = np.array([min(paths.wear.min(), 0), max(paths.wear.max(), model.failure_wear)])
    margins = np.array([-0.05, 0.1]) * model.failure_wear
    chart.set_ylim(np.sort(asset.reading(wear_range + margins)))
    chart.legend(frameon=False, loc="best")
    return figure


def with_unit(label: str, unit: str) -> str:
    """Return the label of an axis."""
    if not unit:
        return label
    return f"{label}, {figures.plain(unit)}"


def _draw_series(chart: Any, asset: Asset, paths: Paths) -> float:
    """Draw some or all of the series, and return the greatest age that is shown."""
    model = asset.wear_model
    starts = np.flatnonzero(paths.is_first)
    ends = np.append(starts[1:], len(paths.wear))
    start_ages = model.first_states(paths.wear[starts], paths.start_age[starts]).age
    durations = paths.duration * model.share(paths.rate)

    shown = range(0, len(starts), 1 + (len(starts) - 1) // _MOST_SERIES)
    longest = 0.0
    for number in shown:
        span = slice(starts[number], ends[number])
        ages = start_ages[number] + np.cumsum(durations[span])
        levels = asset.reading(paths.wear[span])
        stride = 1 + len(ages) // _MOST_POINTS
        (line,) = chart.plot(ages[::stride], levels[::stride], ".-", color=figures.BLUE, lw=0.7, ms=3, alpha=0.7)
        longest = max(longest, ages[-1])
    line.set_label("readings" if len(shown) == len(starts) else f"readings of {len(shown)} of {len(starts):,} series")
    return longest or model.typical_life


def _band(model: WearModel, paths: Paths, ages: Array) -> list[Array]:
    """Return the 2.5% quantile, the mean path and the 97.5% quantile of a new unit's wear at these ages."""
    added = model.increment(UnitStates.without_history(0.0, 0.0), ages[1:])
    # Slow running adds less variance than its share of the wear. The band uses the readings' own mix of rates.
    shares = model.share(paths.rate)
    mix = np.average(shares, weights=shares * paths.duration + 1e-300)
    added = added._replace(shape=added.shape / mix, scale=added.scale * mix)
    damages = (added.quantile(0.025), added.mean, added.quantile(0.975))
    return [model.scale.to_wear(np.append(0, damage)) for damage in damages]
