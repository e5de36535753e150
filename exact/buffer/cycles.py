"""The embedded chain of BufferPM: the stock each time that a repair ends and the machine is new.

A *level* counts stock from the deepest backlog. A policy is a table [age, level] of the chance of starting maintenance.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy

from cbm_envs import BufferPM
from cbm_envs.core.checks import TooLargeError
from cbm_envs.engine.compiled import Array, jit
from exact import chains

MAX_LEVELS = 5000
MAX_STATES = 20_000_000
LEAST_REPAIR_CHANCE = 1e-300  # the mean length of a repair must fit a float
TIME, LOST, BACKORDERS, STOCK, MAINTENANCE, FAILURES = COLUMNS = range(6)  # of expected totals
_NEGLIGIBLE = 1e-290  # arithmetic on still smaller numbers is very slow


class Repair(NamedTuple):
    """One kind of repair. A geometric one has one period, after which it may begin again."""

    ending: Array  # [n]: the chance that it ends after n + 1 periods; the last entry includes all longer repairs
    again: float
    totals: Array  # [level at its start, column]


def _repair(model: BufferPM, law: float | Array) -> Repair:
    levels, demand = model.mechanics.levels, model.demand_rate
    to_empty = -(-levels // demand)  # later periods all find the deepest backlog, and are taken together
    if isinstance(law, np.ndarray):
        lasting = np.cumsum(np.pad(law, (0, to_empty + 1))[::-1])[::-1]
        ending, again = np.trim_zeros(np.append(law[:to_empty], lasting[to_empty]), "b"), 0.0
        periods = np.append(lasting[:to_empty], lasting[to_empty:].sum())
    else:
        ending, again = np.array([law]), 1 - law
        periods = again ** np.arange(to_empty + 1)
        periods[-1] /= law
    level, totals = np.arange(levels), np.zeros((levels, len(COLUMNS)))
    for count in np.trim_zeros(periods * (periods > _NEGLIGIBLE), "b"):
        totals[:, LOST] += count * np.maximum(demand - level, 0)
        totals[:, STOCK] += count * np.maximum(level - model.max_backlog, 0)
        level = np.maximum(level - demand, 0)
    totals[:, TIME] = totals[:, MAINTENANCE] = periods.sum()
    return Repair(ending, again, totals)


@jit
def _run(maintain: Array, hazard: Array, surplus: int, totals: Array) -> tuple[Array, Array]:
    """Follow a new machine from each level to its next repair.

    Returns the chances [kind, level, j] that the repair begins j surpluses higher, and the cycle's expected totals.
    """
    levels = maintain.shape[1]
    most = min(len(hazard), (levels - 1) // surplus + 1)
    stops, expected = np.zeros((2, levels, most + 1)), np.zeros((levels, len(totals[0, 0])))
    for start in range(levels):
        level, alive, j = start, 1.0, 0
        for age in range(len(hazard)):
            maintained, running = alive * maintain[age, level], alive * (1.0 - maintain[age, level])
            grown, failing = min(level + surplus, levels - 1), running * hazard[age]
            stops[0, start, j] += maintained
            j += grown > level
            stops[1, start, j] += failing
            for column in range(expected.shape[1]):
                expected[start, column] += maintained * totals[0, level, column] + failing * totals[1, grown, column]
                expected[start, column] += running * totals[2, level, column]
            level, alive = grown, running * (1 - hazard[age])
            if alive < _NEGLIGIBLE:
                break
    return stops, expected


@jit
def _add_repairs(stops: Array, surplus: int, demand: int, ending: Array, again: float, chances: Array) -> None:
    """Carry each row of `stops` through the repair, and add where it ends to `chances`."""
    levels = len(chances)
    begun = np.zeros(levels)
    for start in range(levels):
        for j in range(stops.shape[1]):
            begun[min(start + j * surplus, levels - 1)] += stops[start, j]
        for level in range(min(start + stops.shape[1] * surplus, levels - 1), 0, -1):
            mass, begun[level] = begun[level], 0.0
            if mass > _NEGLIGIBLE:
                begun[max(level - demand, 0)] += mass * again
                for n in range(len(ending)):
                    chances[start, max(level - (n + 1) * demand, 0)] += mass * ending[n]
        chances[start, 0] += begun[0]
        begun[0] = 0


class Cycles:
    """The cycles of one model, from a new machine to the end of its next repair."""

    def __init__(self, model: BufferPM) -> None:
        levels, self.surplus = model.mechanics.levels, model.production_rate - model.demand_rate
        if levels > MAX_LEVELS or levels * len(model.hazard) > MAX_STATES:
            raise TooLargeError(
                f"{len(model.hazard):,} ages by {levels:,} stock levels (capacity + max_backlog + 1) is too large to "
                f"solve: at most {MAX_LEVELS:,} levels and {MAX_STATES:,} states are allowed; "
                "count stock in larger units"
            )
        for name in ("preventive_repair", "corrective_repair"):
            if isinstance(chance := getattr(model, name), float) and chance < LEAST_REPAIR_CHANCE:
                raise TooLargeError(f"{name}={chance:g} is too long a repair to solve: the least is 1e-300")
        self.model, self.hazard = model, np.array(model.hazard)
        self.grown = np.minimum(np.arange(levels) + self.surplus, levels - 1)
        stock, running = np.arange(levels) - model.max_backlog, np.zeros((levels, len(COLUMNS)))
        running[:, TIME], running[:, BACKORDERS], running[:, STOCK] = 1, np.clip(-stock, 0, self.surplus), stock.clip(0)
        self.repairs = [_repair(model, law) for law in model.mechanics.repair_times]  # preventive, corrective
        self.totals = np.array([*(repair.totals for repair in self.repairs), running])  # then one running period
        self.totals[1, :, FAILURES] = 1

    def run(self, maintain: Array, totals: Array) -> tuple[Array, Array]:
        """Return where each kind of repair begins, and a cycle's expectation of `totals`, from each level."""
        return _run(maintain, self.hazard, self.surplus, totals)

    def chances(self, stops: Array) -> Array:
        """Return the dense transition matrix."""
        chances = np.zeros((len(self.grown), len(self.grown)))
        for own, repair in zip(stops, self.repairs, strict=True):
            _add_repairs(own, self.surplus, self.model.demand_rate, repair.ending, repair.again, chances)
        return chances

    def moves(self, chances: Array, shifts: Array) -> Any:
        """Return the sparse matrix that shifts each level by `shifts[j]`, with the chance `chances[level, j]`."""
        size = len(self.grown)
        levels, j = np.nonzero(np.broadcast_to(chances, (size, len(shifts))))
        values = np.broadcast_to(chances, (size, len(shifts)))[levels, j]
        return scipy.sparse.csc_array((values, (levels, (levels + shifts[j]).clip(0, size - 1))), (size, size))

    def long_run(self, maintain: Array) -> tuple[Array, Array]:
        """Return how often a cycle starts at each level, and the totals, both per period."""
        stops, totals = self.run(maintain, self.totals)
        starts = chains.entry_rates(self.chances(stops), totals[:, TIME].copy(), self.model.max_backlog)
        return starts, starts @ totals
