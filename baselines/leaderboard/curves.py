"""Learning curves for the report."""

import numpy as np

from baselines.leaderboard.standings import Standing, interquartile_mean
from cbm_envs.drawing import figures

_LEAST_GAP = 1e-3  # percent; a logarithmic axis has no zero


def learning_curves(standing: Standing) -> bytes | None:
    """A PNG with a thin line a seed, and a thick one for their interquartile mean."""
    rows = [row for row in standing.rows if any(record.curve for record in row.records)]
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
        names.append(row.agent[:40])
    if rule := next((row for row in standing.rows if not row.trained), None):
        lines.append(chart.axhline(max(100 * (rule.gap or 0), _LEAST_GAP), color=figures.GREY, linestyle="--"))
        names.append(rule.agent)
    chart.set(xlabel="million steps", ylabel="exact gap, %", yscale="log", xlim=(0, None))
    chart.yaxis.set_major_formatter("{x:g}")
    chart.legend(
        lines, [f" {figures.plain(name)}" for name in names], loc="upper left", bbox_to_anchor=(1, 1), frameon=False
    )
    return figures.as_png(figure)
