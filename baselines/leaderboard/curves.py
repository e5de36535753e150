"""Learning curves and performance profiles for the report."""

from typing import Any

import numpy as np

from baselines.leaderboard.comparisons import Comparison
from baselines.leaderboard.standings import Standing, interquartile_mean
from cbm_envs.drawing import figures

_LEAST_GAP = 1e-3  # percent; a logarithmic axis has no zero


def _legend(chart: Any, lines: list[Any], names: list[str]) -> None:
    labels = [f" {figures.plain(name[:40])}" for name in names]  # matplotlib hides a label that starts with "_"
    chart.legend(lines, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def performance_profiles(comparison: Comparison) -> bytes:
    """Return a PNG with a curve for each agent: the share of its runs that are within x% of the optimum."""
    figure, ((chart,),) = figures.new_figure(1, 1, (8, 3.2))
    gaps, lines = np.geomspace(1e-4, 10, 300), []
    for i, contender in enumerate(comparison.contenders):
        shares = [100 * contender.share_within(gap) for gap in gaps]
        lines += chart.step(100 * gaps, shares, where="post", color=figures.COLOURS[i % len(figures.COLOURS)])
    chart.set(xlabel="gap, %", ylabel="runs within that gap, %", xscale="log", ylim=(-2, 102))
    chart.xaxis.set_major_formatter("{x:g}")
    _legend(chart, lines, [contender.agent for contender in comparison.contenders])
    return figures.as_png(figure)


def learning_curves(standing: Standing) -> bytes | None:
    """Return a PNG with a thin line for each seed, and a thick one for their interquartile mean."""
    rows = [row for row in standing.rows if row.worst_gap != np.inf and any(record.curve for record in row.records)]
    if not rows:
        return None
    figure, ((chart,),) = figures.new_figure(1, 1, (8, 3))
    lines, names = [], []
    for i, row in enumerate(sorted(rows, key=lambda row: row.agent != "ppo")):
        colour = figures.COLOURS[i % len(figures.COLOURS)]
        points = np.array([record.curve for record in row.records if record.curve])
        millions, gaps = points[:, :, 0].T / 1e6, np.maximum(100 * points[:, :, 1].T, _LEAST_GAP)
        chart.plot(millions, gaps, color=colour, linewidth=0.6, alpha=0.45)
        lines += chart.plot(millions[:, 0], interquartile_mean(gaps), "o-", color=colour, markersize=4)
        names.append(row.agent)
    if rule := next((row for row in standing.rows if not row.trained and row.gap is not None), None):
        lines.append(chart.axhline(max(100 * (rule.gap or 0), _LEAST_GAP), color=figures.GREY, linestyle="--"))
        names.append(rule.agent)
    chart.set(xlabel="million steps", ylabel="exact gap, %", yscale="log", xlim=(0, None))
    chart.yaxis.set_major_formatter("{x:g}")
    _legend(chart, lines, names)
    return figures.as_png(figure)
