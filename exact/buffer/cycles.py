"""The embedded chain of BufferPM: the stock each time that a repair ends and the machine is new.

A *level* counts stock from the deepest backlog. A policy is a table [age, level] of where to start maintenance.
"""

import numpy as np

from cbm_envs import BufferPM
from cbm_envs.checks import TooLargeError
from cbm_envs.compiled import Array, jit
from exact import chains

MAX_LEVELS = 5000
MAX_STATES = 20_000_000
TIME, LOST, BACKORDERS, STOCK, MAINTENANCE, FAILURES = range(6)  # columns of expected totals


def _repair(model: BufferPM, law: float | Array) -> tuple[Array, Array]:
    """For each level at the start of a repair: the chances of the level at its end, and its expected totals."""
    levels, demand = model._levels, model.demand_rate
    to_empty = -(-levels // demand)  # later periods all find the deepest backlog, and are taken together
    if isinstance(law, np.ndarray):
        lasting = np.cumsum(np.pad(law, (0, to_empty + 1))[::-1])[::-1]
        ending, rest = np.pad(law, (0, to_empty))[:to_empty], lasting[to_empty:].sum()
    else:
        lasting = (1 - law) ** np.arange(to_empty + 1)
        ending, rest = lasting[:-1] * law, lasting[-1] / law
    start = level = np.arange(levels)
    after, totals = np.zeros((levels, levels)), np.zeros((levels, 6))
    for periods, chance in zip([*lasting[:to_empty], rest], [*ending, lasting[to_empty]], strict=True):
        totals[:, TIME] += periods
        totals[:, LOST] += periods * np.maximum(demand - level, 0)
        totals[:, STOCK] += periods * np.maximum(level - model.max_backlog, 0)
        level = np.maximum(level - demand, 0)
        after[start, level] += chance
    totals[:, MAINTENANCE] = totals[:, TIME]
    return after, totals


@jit
def _embed(maintain: Array, hazard: Array, grown: Array, after: Array, totals: Array) -> tuple[Array, Array]:
    levels = len(grown)
    chances, expected = np.zeros((levels, levels)), np.zeros((levels, 6))
    for start in range(levels):
        level, alive, row = start, 1.0, chances[start]
        for age in range(len(hazard)):
            kind, ending = 0, alive
            if not maintain[age, level]:
                for column in range(6):
                    expected[start, column] += alive * totals[2, level, column]
                kind, ending, level = 1, alive * hazard[age], grown[level]
            for column in range(6):
                expected[start, column] += ending * totals[kind, level, column]
            ends = after[kind, level]
            for j in range(level + 1):
                row[j] += ending * ends[j]
            alive *= kind * (1 - hazard[age])
            if alive == 0:
                break
    return chances, expected


class Cycles:
    def __init__(self, model: BufferPM) -> None:
        levels, surplus = model._levels, model.production_rate - model.demand_rate
        if levels > MAX_LEVELS or levels * len(model.hazard) > MAX_STATES:
            raise TooLargeError(
                f"{len(model.hazard):,} ages by {levels:,} stock levels (capacity + max_backlog + 1) is too large to "
                f"solve: at most {MAX_LEVELS:,} levels and {MAX_STATES:,} states are allowed; "
                "count stock in larger units"
            )
        self.model, self.hazard = model, np.array(model.hazard)
        self.grown = np.minimum(np.arange(levels) + surplus, levels - 1)
        stock, running = np.arange(levels) - model.max_backlog, np.zeros((levels, 6))
        running[:, TIME], running[:, BACKORDERS], running[:, STOCK] = 1, np.clip(-stock, 0, surplus), stock.clip(0)
        after, totals = zip(*(_repair(model, law) for law in model._repairs), strict=True)
        self.after = np.array(after)  # preventive, corrective
        self.totals = np.array([*totals, running])  # the same, then one running period
        self.totals[1, :, FAILURES] = 1

    def embed(self, maintain: Array) -> tuple[Array, Array]:
        """The transition matrix, and a cycle's expected totals from each level."""
        return _embed(maintain, self.hazard, self.grown, self.after, self.totals)

    def long_run(self, maintain: Array) -> tuple[Array, Array]:
        """How often a cycle starts at each level, and the totals, both per period."""
        chances, totals = self.embed(maintain)
        starts = chains.entry_rates(chances, totals[:, TIME].copy(), self.model.max_backlog)
        return starts, starts @ totals
