"""Simulated wear, written without the project's own code. A path is a pair of arrays: the times and the levels."""

import numpy as np
import pandas as pd

MAX_WEAR, WEAR_STD = 0.05, 0.08
COSTS = {"preventive_cost": 2000, "corrective_cost": 12000, "revenue": 40}
# The setting of the published replay: a failure costs five times a maintenance, which takes two readings to arrange.
REPLAY = {"preventive_cost": 1, "corrective_cost": 5, "revenue": 0.5, "planning_time": 2}


def frame(paths):
    """Return the paths as a table with a row for each reading."""
    rows = [
        (f"P{unit:03}", time, level)
        for unit, (times, levels) in enumerate(paths)
        for time, level in zip(times, levels, strict=True)
    ]
    return pd.DataFrame(rows, columns=["unit", "time", "level"])


def plain(seed, units=12, count=16, gap=10, speeds=1.0):
    """CBMP's wear from new. `speeds` may hold a factor for each unit."""
    rng = np.random.default_rng(seed)
    shape = gap * (MAX_WEAR / WEAR_STD) ** 2
    steps = rng.gamma(shape, MAX_WEAR * gap / shape, (units, count)) * np.reshape(speeds, (-1, 1))
    levels = np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))
    return [(gap * np.arange(count + 1), unit_levels.round(4)) for unit_levels in levels]


def with_noise(paths, reading_std, seed=0):
    rng = np.random.default_rng([seed, 1])
    return [(times, (levels + reading_std * rng.standard_normal(len(levels))).round(3)) for times, levels in paths]


def until_failure(step, seed, units, start=0.0, end=10.0):
    """Add `step(rng, unit, age, level)` at each time unit, up to the first reading past `end`."""
    rng = np.random.default_rng(seed)
    paths = []
    for unit in range(units):
        levels = [start]
        while levels[-1] < end:
            levels.append(levels[-1] + step(rng, unit, len(levels) - 1, levels[-1]))
        paths.append((np.arange(len(levels)), np.round(levels, 4)))
    return paths


def cracks(seed, units=24):
    """Cracks from 1 to 5 by Paris's law. Units differ and their speeds wander, in ways that no fitted model has."""
    unit_factors = np.exp(0.15 * np.random.default_rng([seed, 1]).standard_normal(units))
    wander = np.zeros(units)

    def step(rng, unit, _, length):
        wander[unit] = 0.7 * wander[unit] + 0.1 * rng.standard_normal()
        return 0.05 * unit_factors[unit] * np.exp(wander[unit]) * length**1.6

    return until_failure(step, seed, units, start=1.0, end=5.0)


def mid_life(paths, seed, units=10, count=4):
    """Cut a few readings from anywhere in the lives of some units, and hide their ages."""
    rng = np.random.default_rng(seed)
    cuts = []
    for _, levels in paths[:units]:
        first = rng.integers(len(levels) - count)
        cuts.append((1000 + np.arange(count), levels[first : first + count]))
    return cuts


def dated(table, start="2025-01-06"):
    """Turn the times of a table into dates, counting in days."""
    dates = pd.Timestamp(start) + pd.to_timedelta(table["time"], unit="D")
    return table.assign(time=dates.dt.strftime("%Y-%m-%d"))
