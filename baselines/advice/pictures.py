"""The report's pictures of each unit's forecast, and of the backtest."""

import math
from typing import Any

import numpy as np

from baselines.advice import tables
from baselines.advice.adviser import Adviser
from baselines.advice.fitting.picture import with_unit
from baselines.advice.histories import Round
from baselines.advice.replay import Backtest
from baselines.advice.tables import Urgency
from cbm_envs.drawing import figures

UNITS_IN_A_PICTURE = 12
_COLUMNS = 3
_MOST_POINTS = 300  # of a path
_MOST_PATHS = 150
_COLOURS = {Urgency.FAILED: figures.RED, Urgency.NOW: figures.RED, Urgency.READ: figures.PURPLE}


def forecasts(adviser: Adviser, units: Round, numbers: range) -> Any:
    """Draw the readings and the forecast of these units, by their places in the order of urgency."""
    columns = min(len(numbers), _COLUMNS)
    rows = math.ceil(len(numbers) / columns)
    figure, axes = figures.new_figure(rows, columns, (3.2 * columns, 2.2 * rows + 0.4), sharey=True)
    for chart in axes.flat[len(numbers) :]:
        chart.set_visible(False)
    for chart, number in zip(axes.flat, numbers, strict=False):
        _draw_forecast(chart, adviser, units, number)

    asset = adviser.asset
    _limit_levels(axes[0, 0], adviser)
    figure.supxlabel(with_unit("time", asset.time_unit), fontsize="medium")
    figure.supylabel(with_unit("reading", asset.level_unit), fontsize="medium")
    return figure


def _limit_levels(chart: Any, adviser: Adviser) -> None:
    wear_range = np.array([-0.05, 1.15]) * adviser.model.failure_level
    chart.set_ylim(np.sort(adviser.asset.reading(wear_range)))


def _draw_forecast(chart: Any, adviser: Adviser, units: Round, number: int) -> None:
    asset = adviser.asset
    advice = units.answers[number]
    points = units.readings.points
    last = units.places[number]

    # The readings since the unit's last renewal.
    starts = np.flatnonzero((points.unit == points.unit[last]) & (points.renewed | points.cut))
    first = starts[-1] if len(starts) else np.searchsorted(points.unit, points.unit[last])
    places = np.arange(last, first - 1, -(1 + (last - first) // _MOST_POINTS))
    times = points.time[places] - points.time[last] - advice.unread_for
    chart.plot(times, points.level[places], ".-", color=figures.BLUE, lw=0.8, ms=3)

    if not advice.failed:
        # The longest lives can be far longer than the likely ones, which would then be hard to see.
        longest = min(advice.remaining_life_interval[1], 2 * advice.remaining_life) + advice.unread_for
        ahead = np.linspace(0, max(1.1 * longest, adviser.model.period), 41)[1:]
        state = units.situation.states.take([number])
        low, median, high = (asset.reading(wear) for wear in adviser.forecaster.band(state, ahead))
        chart.fill_between(ahead - advice.unread_for, low, high, color=figures.ORANGE, alpha=0.25, lw=0)
        chart.plot(ahead - advice.unread_for, median, color=figures.ORANGE)
    if advice.threshold is not None:
        chart.axhline(advice.threshold, color=figures.GREEN, linestyle=":", lw=1)
    chart.axhline(asset.failure_level, color=figures.RED, linestyle="--", lw=1)
    chart.axvline(0, color=figures.GREY, lw=0.6)
    chart.locator_params(axis="x", nbins=4)
    colour = _COLOURS.get(tables.urgency(asset, advice), "black")
    chart.set_title(figures.plain(str(advice.unit)[:30]), loc="left", fontsize="medium", color=colour)


def backtest(adviser: Adviser, replay: Backtest) -> Any:
    """Draw each path up to its maintenance, with the reading at which the advice scheduled that."""
    asset = adviser.asset
    figure, axes = figures.new_figure(1, 1, (7.5, 4.5))
    chart = axes[0, 0]
    failures_first = sorted(replay.cycles, key=lambda cycle: not cycle.failed)
    cycles = failures_first[:_MOST_PATHS]

    marks: dict[str, list[tuple[float, float]]] = {"scheduled": [], "maintained in time": [], "failed first": []}
    for cycle in cycles:
        life = cycle.life
        levels = asset.reading(life.wear)
        stride = 1 + len(levels) // _MOST_POINTS
        chart.plot(life.ages[::-stride], levels[::-stride], color=figures.GREY, lw=0.6, alpha=0.6)
        marks["scheduled"].append((life.ages[cycle.scheduled], levels[cycle.scheduled]))
        if cycle.failed:
            marks["failed first"].append((life.failure_age, asset.failure_level))
        else:
            marks["maintained in time"].append((cycle.length, np.interp(cycle.length, life.ages, levels)))

    styles = [("o", figures.BLUE), ("s", figures.GREEN), ("X", figures.RED)]
    for (label, places), (marker, colour) in zip(marks.items(), styles, strict=True):
        if places:
            chart.plot(*np.transpose(places), marker, color=colour, ms=5, label=label)
    chart.axhline(asset.failure_level, color=figures.RED, linestyle="--", lw=1, label="failure level")
    chart.set_xlabel(with_unit("age", asset.time_unit))
    chart.set_ylabel(with_unit("reading", asset.level_unit))
    _limit_levels(chart, adviser)
    title = None if len(cycles) == replay.units else f"{len(cycles)} of {replay.units:,} paths"
    chart.legend(frameon=False, loc="best", title=title)
    return figure
