"""Learning curves and performance profiles, as PNG files."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from baselines.leaderboard import statistics
from baselines.leaderboard.comparisons import Comparison
from baselines.leaderboard.records import Record
from baselines.leaderboard.standings import TARGET_GAPS, Row, Standing
from cbm_envs.drawing import figures
from cbm_envs.engine.compiled import Array

_LEAST_PERCENT = 1e-2  # a logarithmic axis has no zero
_LONGEST_LABEL = 60
_MOST_COLUMNS = 3
_LINE_STYLES = ("-", "-.", ":")


def agent_names(standings: Sequence[Standing]) -> list[str]:
    """List the names of all agents. An agent's place here gives it the same colour in every chart."""
    return sorted({row.name for standing in standings for row in standing.rows if row.trained})


def _style(place: int) -> dict[str, str]:
    """Return a colour and, once the colours are used up, another kind of line."""
    repeat, colour = divmod(place, len(figures.COLOURS))
    return {"color": figures.COLOURS[colour], "linestyle": _LINE_STYLES[repeat % len(_LINE_STYLES)]}


def _add_legend(figure: Any, lines: dict[str, Any]) -> None:
    # The space matters: matplotlib hides a label that starts with "_".
    labels = [f" {figures.plain(name[:_LONGEST_LABEL])}" for name in lines]
    figure.legend(lines.values(), labels, loc="outside right upper", frameon=False)


def performance_profiles(comparison: Comparison, names: Sequence[str]) -> bytes:
    """Draw a line for each agent: the share of its runs that are within each gap."""
    figure, ((chart,),) = figures.new_figure(1, 1, (8, 3.2))
    gaps = np.geomspace(1e-4, 10, 300)
    lines = {}
    for contender in sorted(comparison.contenders, key=lambda contender: contender.name):
        style = _style(names.index(contender.name))
        shares = np.array([contender.share_within(gap) for gap in gaps])
        (lines[contender.name],) = chart.step(100 * gaps, 100 * shares, where="post", **style)
    chart.set(xlabel="gap, %", ylabel="runs within that gap, %", xscale="log", ylim=(-2, 102))
    chart.xaxis.set_major_formatter("{x:g}")
    _add_legend(figure, lines)
    return figures.as_png(figure)


def _points(record: Record) -> tuple[Array, Array]:
    """Return the steps and the gaps in percent, without the points that logarithmic axes cannot show."""
    steps, gaps = np.array(record.curve, float).reshape(-1, 2).T
    shown = (steps > 0) & np.isfinite(gaps)
    return steps[shown], np.maximum(100 * gaps[shown], _LEAST_PERCENT)


def rows_with_curves(standing: Standing) -> list[Row]:
    """List the rows in which every run has a point to draw."""
    agents = [row for row in standing.rows if row.trained]
    return [row for row in agents if all(len(_points(record)[0]) for record in row.records)]


def typical_curve(row: Row) -> tuple[Array, Array]:
    """Return the interquartile mean over the seeds. At any number of steps, each seed counts with its latest policy."""
    curves = [_points(record) for record in row.records]
    all_steps = np.unique(np.concatenate([steps for steps, _ in curves]))
    all_steps = all_steps[all_steps >= max(steps[0] for steps, _ in curves)]
    latest_gaps = [gaps[np.searchsorted(steps, all_steps, side="right") - 1] for steps, gaps in curves]
    return all_steps, statistics.interquartile_mean(np.array(latest_gaps), axis=0)


def _draw_curves(chart: Any, standing: Standing, names: Sequence[str], lines: dict[str, Any]) -> None:
    rows = rows_with_curves(standing)
    for target in TARGET_GAPS:
        chart.axhline(100 * target, color=figures.GREY, linewidth=0.4)
    for row in rows:
        style = _style(names.index(row.name))
        for record in row.records:
            chart.plot(*_points(record), color=style["color"], linewidth=0.5, alpha=0.3)
        (lines[row.name],) = chart.plot(*typical_curve(row), marker="o", markersize=3, **style)
    reference = next((row for row in standing.rows if not row.trained and row.gap is not None), None)
    if reference is not None and reference.gap is not None and math.isfinite(reference.gap):
        label = "nominal optimum" if standing.track.draws_parameters else "best heuristic"
        lines[label] = chart.axhline(max(100 * reference.gap, _LEAST_PERCENT), color="black", linestyle="--")

    is_exact = all(record.curve_is_exact for row in rows for record in row.records)
    kind = "exact gap" if is_exact else "estimated gap"
    if not standing.certified:
        kind = "gap to the best known"
    chart.set(title=figures.plain(standing.env), xlabel="steps", ylabel=f"{kind}, %", xscale="log", yscale="log")
    chart.yaxis.set_major_formatter("{x:g}")


def learning_curves(standings: Sequence[Standing], names: Sequence[str]) -> bytes:
    """Draw a chart for each id, with a thin line for each seed and a thick one for their interquartile mean."""
    columns = min(len(standings), _MOST_COLUMNS)
    chart_rows = math.ceil(len(standings) / columns)
    size = (8, 3.2) if len(standings) == 1 else (3.4 * columns + 1.6, 2.7 * chart_rows)
    figure, charts = figures.new_figure(chart_rows, columns, size)
    lines = dict[str, Any]()
    for chart, standing in zip(charts.flat, standings, strict=False):
        _draw_curves(chart, standing, names, lines)
    for unused_chart in charts.flat[len(standings) :]:
        unused_chart.set_visible(False)
    _add_legend(figure, lines)
    return figures.as_png(figure)
