"""A repair of BufferPM: how long it lasts, and what happens to the stock meanwhile.

A *level* counts stock from the deepest backlog. Each period of a repair takes the demand from it, down to level 0.
"""

from typing import NamedTuple

import numpy as np

from cbm_envs import BufferPM
from cbm_envs.engine.compiled import Array, jit

# The columns of expected totals, over a repair, a period or a cycle.
TIME, LOST, BACKORDERS, STOCK, MAINTENANCE, FAILURES = COLUMNS = range(6)
NEGLIGIBLE = 1e-290  # arithmetic on still smaller numbers is very slow


class Repair(NamedTuple):
    """One kind of repair. A geometric one is taken as one period, after which it may begin again.

    Attributes:
        p_end: [n]: the probability that it ends after n + 1 periods. The last entry includes all longer repairs.
        p_again: The probability that it begins again after one period.
        totals: [level at its start, column]: the expected totals over the whole repair.
    """

    p_end: Array
    p_again: float
    totals: Array


def _totals(model: BufferPM, expected_periods: Array) -> Array:
    """Add up a repair from every level. `expected_periods[n]` is how often it has a period number n, from 0."""
    demand = model.demand_rate
    levels = np.arange(model.mechanics.levels)
    totals = np.zeros((len(levels), len(COLUMNS)))
    totals[:, TIME] = expected_periods.sum()
    totals[:, MAINTENANCE] = expected_periods.sum()
    weights = np.where(expected_periods > NEGLIGIBLE, expected_periods, 0)
    for weight in np.trim_zeros(weights, "b"):
        totals[:, LOST] += weight * np.maximum(demand - levels, 0)
        totals[:, STOCK] += weight * np.maximum(levels - model.max_backlog, 0)
        levels = np.maximum(levels - demand, 0)
    return totals


def tabulate(model: BufferPM, repair_time: float | Array) -> Repair:
    """Describe the repair whose length has this distribution, or that ends in each period with this probability."""
    # After this many periods even a full buffer is at level 0, so all later periods are taken together.
    to_empty = (model.mechanics.levels + model.demand_rate - 1) // model.demand_rate
    if isinstance(repair_time, np.ndarray):
        padded = np.pad(repair_time, (0, to_empty + 1))
        p_longer = np.cumsum(padded[::-1])[::-1]  # [n]: the probability of more than n periods
        p_end = np.trim_zeros(np.append(repair_time[:to_empty], p_longer[to_empty]), "b")
        p_again = 0.0
        expected_periods = np.append(p_longer[:to_empty], p_longer[to_empty:].sum())
    else:
        p_end = np.array([repair_time])
        p_again = 1 - repair_time
        expected_periods = p_again ** np.arange(to_empty + 1)
        expected_periods[-1] /= repair_time  # the sum of the geometric tail
    return Repair(p_end, p_again, _totals(model, expected_periods))


@jit
def expected_at_end(values: Array, demand: int, p_end: Array, p_again: float) -> Array:
    """Return the expectation of `values` at the end of a repair that begins at each level."""
    expected = np.full(len(values), values[0])
    for level in range(1, len(values)):
        expected[level] = p_again * expected[max(level - demand, 0)]
        for n in range(len(p_end)):
            end_level = max(level - (n + 1) * demand, 0)
            expected[level] += p_end[n] * values[end_level]
    return expected
