"""One set of readings, and ways to write it down."""

import datetime

import numpy as np

TIMES = np.arange(13) * 10
_INCREMENTS = np.random.default_rng(5).gamma(4, 0.125, (6, 12))
LEVELS = np.pad(_INCREMENTS.cumsum(axis=1), ((0, 0), (1, 0))).round(4)
ROWS = [
    (f"P{unit + 1}", int(time), float(level))
    for unit, levels in enumerate(LEVELS)
    for time, level in zip(TIMES, levels, strict=True)
]
START = datetime.datetime(2024, 1, 5)
DATED_ROWS = [(unit, START + datetime.timedelta(time), level) for unit, time, level in ROWS]


def text(rows, header=None, separator=","):
    lines = [header.split(",")] if header else []
    lines.extend(rows)
    return "".join(separator.join(map(str, line)) + "\n" for line in lines)


CLEAN = text(ROWS, "unit,time,level")


def paths_of(readings):
    """Each unit's (time, level) pairs, without regard to the units' names."""
    points = readings.points
    pairs = np.column_stack([points.time, points.level]).round(8)
    return sorted(pairs[points.unit == unit].tolist() for unit in np.unique(points.unit))


def paths_in(rows):
    """The same for rows of (unit, time, level)."""
    paths = {}
    for unit, time, level in rows:
        paths.setdefault(unit, []).append([round(float(time), 8), round(float(level), 8)])
    return sorted(sorted(path) for path in paths.values())


PATHS = paths_in(ROWS)
