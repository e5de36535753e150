"""Readings against the fitted process."""

from typing import Any

import numpy as np
from scipy import special

from baselines.advice.asset import Asset
from baselines.advice.fitting.likelihood import Process
from baselines.advice.fitting.series import Increments
from cbm_envs.drawing import figures

_MOST_SERIES = 60
_MOST_POINTS = 400


def draw(data: Increments, process: Process, asset: Asset) -> Any:
    """Draw the readings.

    Time counts as the time at full rate that gives the same mean wear, so all series share one band. A series that does
    not start new is placed where the mean reaches its first reading.
    """
    figure, ((chart,),) = figures.new_figure(1, 1, (7.5, 4.5))
    means = process.mean(data.duration, data.rate)
    firsts = np.flatnonzero(np.diff(data.series, prepend=-1))
    spans = list(zip(firsts, np.append(firsts[1:], len(means)), strict=True))
    shown, longest = spans[:: 1 + (len(spans) - 1) // _MOST_SERIES], 0.0
    for first, last in shown:
        path = np.pad(
            np.cumsum([means[first:last] / process.max_wear, data.wear[first:last]], axis=1), ((0, 0), (1, 0))
        )
        path[1] = asset.reading(path[1] + data.level[first] - asset.sign * asset.new_level)
        path[0] += max(data.level[first] - asset.sign * asset.new_level, 0) / process.max_wear
        (line,) = chart.plot(
            *path[:, :: 1 + path.shape[1] // _MOST_POINTS], ".-", color=figures.BLUE, lw=0.7, ms=3, alpha=0.7
        )
        longest = max(longest, path[0, -1])
    line.set_label("readings" if len(shown) == len(spans) else f"readings of {len(shown)} of {len(spans):,} series")

    # Slow running adds less variance than its share of the wear; the band uses the readings' own mix of rates.
    variance_ratio = (means**2 / process.shape(data.duration)).sum() / means.sum()
    time = np.linspace(0, longest, 201)[1:]
    low, high = special.gammaincinv(process.max_wear * time / variance_ratio, [[0.025], [0.975]]) * variance_ratio
    chart.fill_between(
        time, asset.reading(low), asset.reading(high), color=figures.ORANGE, alpha=0.25, lw=0, label="fitted 95% band"
    )
    chart.plot(time, asset.reading(process.max_wear * time), color=figures.RED, label="fitted mean")
    chart.axhline(asset.failure_level, color=figures.GREY, linestyle="--", label="failure level")
    unit = f", {figures.plain(asset.time_unit)}" if asset.time_unit else ""
    running = "time" if (data.rate == 1).all() else "equivalent time at full rate"
    chart.set(
        xlabel=f"{running} since new{unit}",
        ylabel=figures.plain(f"reading, {asset.level_unit}".removesuffix(", ")),
        xlim=(0, None),
    )
    chart.legend(frameon=False, loc="lower right" if asset.sign > 0 else "upper right")
    return figure
