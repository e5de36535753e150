"""Rough measures of how levels move along the units' paths. They tell columns apart, and never enter a fit.

Each function takes arrays with an entry for each row, in which `unit` numbers the units from 0.
"""

import numpy as np

from cbm_envs.engine.compiled import Array

LEAST_TREND = 0.5  # of a column that moves with time
SMALL_NEXT_TO_A_STEP = 0.3  # of the usual step of wear: how little repeated readings differ
_SHORTEST_RUN = 4  # readings, on average, between two restarts of the time


def combined(*codes: Array) -> Array:
    """Number the distinct combinations of several codes."""
    result = np.zeros(len(codes[0]), int)
    for code in codes:
        result = np.unique(result * (code.max() + 1) + code, return_inverse=True)[1]
    return result


def repeated_share(*codes: Array) -> float:
    """Return the share of rows whose codes repeat those of an earlier row."""
    return float(1 - (combined(*codes).max() + 1) / len(codes[0]))


def steps(values: Array, unit: Array, time: Array | None = None) -> Array:
    """Return the changes from each reading to the unit's next, in the order of time or else of the rows."""
    if time is None:
        time = np.arange(len(values))
    known = np.isfinite(values) & np.isfinite(time)
    order = np.flatnonzero(known)[np.lexsort((time[known], unit[known]))]
    return np.asarray(np.diff(values[order])[np.diff(unit[order]) == 0])


def one_way_share(changes: Array) -> float:
    """Return the share of changes that go the more usual way. A change of 0 goes neither way."""
    if len(changes) == 0:
        return 0.0
    return float(max((changes > 0).mean(), (changes < 0).mean()))


def _centred(values: Array, unit: Array) -> Array:
    means = np.bincount(unit, values) / np.bincount(unit).clip(1)
    return np.asarray(values - means[unit])


def trend(level: Array, time: Array, unit: Array) -> float:
    """Return how steadily a level moves one way within the units, from -1 to 1.

    Renewals spoil its correlation with time, and noise spoils the balance of its rises and falls, so this is whichever
    of the two is stronger. Only a straight line reaches 1.
    """
    known = np.isfinite(level) & np.isfinite(time)
    signs = np.sign(steps(level, unit, time))
    if not signs.any():
        return 0.0
    balance = signs.sum() / (np.count_nonzero(signs) + 2)
    centred_level = _centred(level[known], unit[known])
    centred_time = _centred(time[known], unit[known])
    norms = np.linalg.norm(centred_level) * np.linalg.norm(centred_time)
    correlation = centred_level @ centred_time / max(norms, 1e-300)
    return float(correlation if abs(correlation) >= abs(balance) else 0.99 * balance)


def heads_for(level: Array, slope: float, failure_level: float) -> bool:
    """Say whether a column with this trend moves towards the failure level, on a scale that suits it."""
    if abs(slope) < LEAST_TREND or np.isnan(level).all():
        return False
    direction = np.sign(slope)
    start, end = np.nanpercentile(direction * level, [2, 98])
    way_to_failure = direction * failure_level - start
    return bool(0.1 * (end - start) < way_to_failure < 100 * (end - start))


def direction(level: Array, time: Array, failure_level: float) -> int:
    """Return 1 if the failure level lies above the early readings, and otherwise -1."""
    known = np.isfinite(level) & np.isfinite(time)
    if not known.any():
        return 1
    early = level[known & (time <= np.percentile(time[known], 10))]
    return 1 if failure_level >= np.median(early) else -1


def total_fall(wear: Array, time: Array, unit: Array) -> float:
    """Return how far the wear falls back, over all steps."""
    return float(-steps(wear, unit, time).clip(max=0).sum())


def roughness(level: Array, time: Array, unit: Array) -> float:
    """Return the mean distance of a reading from the line through its neighbours.

    Leaving readings out does not lessen this, whereas telling two mixed paths apart does.
    """
    known = np.flatnonzero(np.isfinite(level) & np.isfinite(time))
    order = known[np.lexsort((time[known], unit[known]))]
    spans = time[order[2:]] - time[order[:-2]]
    usable = (unit[order[2:]] == unit[order[:-2]]) & (spans > 0)
    if not usable.any():
        return np.inf
    before = order[:-2][usable]
    middle = order[1:-1][usable]
    after = order[2:][usable]
    share = (time[middle] - time[before]) / spans[usable]
    on_the_line = level[before] + share * (level[after] - level[before])
    return float(np.abs(level[middle] - on_the_line).mean())


def are_two_paths_mixed(wear: Array, time: Array, unit: Array, finer_unit: Array) -> bool:
    """Say whether the wear keeps falling back within `unit`, and nearly stops doing so within `finer_unit`."""
    changes = steps(wear, unit, time)
    if np.count_nonzero(changes < 0) < 2 or len(steps(wear, finer_unit, time)) < len(changes) / 2:
        return False
    return total_fall(wear, time, finer_unit) < total_fall(wear, time, unit) / 4


def runs(time: Array, unit: Array) -> Array | None:
    """Number the runs of rows between which a unit's time starts again. Give None if the rows have no such order."""
    known = np.flatnonzero(np.isfinite(time))
    order = known[np.argsort(unit[known], kind="stable")]
    same_unit = np.diff(unit[order]) == 0
    changes = np.diff(time[order])
    if not same_unit.any():
        return None
    changes *= np.sign(np.median(changes[same_unit]))  # a file may list the latest reading first
    restarts = same_unit & (changes < 0)
    run_of_row = np.cumsum(np.append(False, restarts | ~same_unit))
    lengths = np.bincount(run_of_row)
    ties = same_unit & (changes == 0)
    if not restarts.any() or ties.mean() > 0.1 or lengths.mean() < _SHORTEST_RUN:
        return None
    # Two rows in the wrong order go back by a step or so. A restart goes back over much of a run.
    spans = np.bincount(run_of_row[1:], changes * (same_unit & ~restarts), len(lengths))
    before = run_of_row[:-1][restarts]
    if (-changes[restarts] < np.minimum(spans[before], spans[before + 1]) / 2).any():
        return None
    result = np.zeros(len(time), int)
    result[order] = run_of_row
    return result
