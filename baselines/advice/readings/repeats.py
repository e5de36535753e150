"""Times that a unit has more than once: repeated readings, or a clock that was set back at a renewal."""

import itertools
from typing import NamedTuple

import numpy as np

from baselines.advice.readings import messages, paths
from baselines.advice.readings.layout import Layout
from baselines.advice.readings.long_table import LongTable
from baselines.advice.readings.points import Points
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array

_HABIT = 1 / 3  # the share of times with repeats, from which on they are the way that the file was made


def with_running_clock(table: LongTable, points: Points, sign: int, layout: Layout, dated: bool) -> Points:
    """Let a unit's time run on where it starts again at a marked renewal. `points` are in the order of the file.

    Raises:
        InputError: If the time starts again without such a mark, and the levels show a new path.
    """
    runs = paths.runs(points.time, points.unit)
    if runs is None or layout.repeats:
        return points
    order = np.argsort(runs, kind="stable")
    rows_of_runs = np.split(order, np.flatnonzero(np.diff(runs[order])) + 1)
    restarts = [
        (earlier, later)
        for earlier, later in itertools.pairwise(rows_of_runs)
        if points.unit[earlier[0]] == points.unit[later[0]]
    ]
    is_marked = points.renewed | points.cut
    if not dated and all(is_marked[later[0]] for _, later in restarts):
        time = points.time.copy()
        for earlier, later in restarts:
            time[later] += time[earlier].max() - min(time[later].min(), 0)
        return points._replace(time=time)

    # Rows that were merely pasted in another order continue one path, and are sorted later.
    wear = sign * points.level
    falls = paths.steps(wear, points.unit, points.time).clip(max=0)
    usual_step = _usual_step(points._replace(unit=runs))
    if paths.are_two_paths_mixed(wear, points.time, points.unit, runs) and -falls.min() > usual_step:
        index = int(points.row[restarts[0][1][0]])
        problem = (
            "the time starts again, and the levels follow a new path. If that is another unit, give it a name of its "
            "own, or name all columns of the name, as in --unit-column site,pump. If the unit was renewed, put 1 in a "
            "column 'renewal'. If the readings are repeats, pass --repeats"
        )
        raise table.error("time", index, problem)
    return points


class Merged(NamedTuple):
    """The readings with one for each unit and time, and what there is to say about the repeats."""

    points: Points
    repeat_std: float = 0.0
    account: str = ""
    warning: str = ""


def _groups(points: Points) -> Array:
    """Number the sets of readings that have one unit and one time, with no renewal between them."""
    starts_group = (np.diff(points.unit) != 0) | (np.diff(points.time) != 0) | points.renewed[1:] | points.cut[1:]
    # Each of the repeats that follow a renewal may carry its mark.
    both_marked = points.renewed[1:] & points.renewed[:-1] & (np.diff(points.unit) == 0) & (np.diff(points.time) == 0)
    return np.asarray(np.cumsum(np.append(False, starts_group & ~both_marked)))


def _usual_step(points: Points) -> float:
    steps = paths.steps(points.level, points.unit)
    return float(np.median(np.abs(steps))) if len(steps) else 0.0


def _check_habit(table: LongTable, points: Points, merged: Points, std: float, way: float) -> None:
    """Refuse repeats at most times if they may just as well be several units under one name."""
    is_small = std <= paths.SMALL_NEXT_TO_A_STEP * _usual_step(merged)
    same_time = np.diff(_groups(points)) == 0
    stand_together = (np.abs(np.diff(points.row))[same_time] == 1).all()
    if is_small or ("unit" in table.cells and stand_together and std < 0.1 * way):
        return
    raise checks.InputError(
        f"{table.source}: the times in {table.names['time']!r} repeat, with levels that differ by about {std:.3g}, and "
        "no column tells the units apart. Name one or more with --unit-column, or pass --repeats if these are "
        "repeated readings of one unit"
    )


def merge(table: LongTable, points: Points, units: list[str], way: float, layout: Layout) -> Merged:
    """Replace a unit's readings at one time by their mean. `way` is about the distance from new to failed.

    Levels that differ too much for repeats are noted as problems in `table`. `points.row` is the place in it.
    """
    group = _groups(points)
    firsts = np.flatnonzero(np.diff(group, prepend=-1))
    ranges = np.maximum.reduceat(points.level, firsts) - np.minimum.reduceat(points.level, firsts)
    differ = ranges > 0
    if not differ.any():  # at most, some rows were entered twice
        return Merged(points.take(firsts))

    counts = np.bincount(group)
    means = np.where(differ, np.bincount(group, points.level) / counts, points.level[firsts])
    merged = points.take(firsts)._replace(level=means, repeats=counts)
    squares = np.square(points.level - means[group]).sum()
    std = float(np.sqrt(squares / (counts - 1).sum()))
    is_habit = differ.sum() >= 2 and (counts > 1).mean() >= _HABIT

    if layout.repeats:
        largest_range = np.inf
    elif is_habit:
        _check_habit(table, points, merged, std, way)
        largest_range = max(8 * np.median(ranges[differ]), 0.1 * way)
    else:  # here a mistyped time is as likely as a repeat, and it differs by a whole step
        largest_range = paths.SMALL_NEXT_TO_A_STEP * _usual_step(merged)
    for first in firsts[ranges > largest_range]:
        unit = units[points.unit[first]]
        problem = f"unit {unit!r} has another level at the same time in row {table.rows[points.row[first]]}"
        remedies = "for a renewal, put 1 in a column 'renewal'; for repeated readings, pass --repeats"
        table.object_to("time", points.row[first + 1], f"{problem} ({remedies})")

    repeated = counts > 1
    if is_habit or layout.repeats:
        account = f"{counts[repeated].sum():,} readings at {repeated.sum():,} times, of which the means are used"
        return Merged(merged, std, account=account)
    rows = messages.in_rows(table.rows[index] for index in points.row[differ[group]])
    return Merged(merged, std, warning=f"a unit was read more than once at one time in {rows}, and the mean is used")
