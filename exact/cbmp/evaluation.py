"""The long run of a CBMP policy, by carrying probability up the levels and then through the countdown.

Tables have a column a level and a row a *layer*: layer i has i periods left (layer 0: nothing scheduled). Under block
maintenance something is always scheduled, and layer i has i + 1 periods left.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from cbm_envs import CBMP
from cbm_envs.checks import TooLargeError
from cbm_envs.compiled import Array, jit
from cbm_envs.maps import Decide
from exact import chains
from exact.cbmp.bellman import MAX_TABLE, check_size
from exact.cbmp.wear import Wear, wear_law
from exact.results import Measurement, Solution

_LAW_ENTRIES = 4_000_000


class Table(NamedTuple):
    rates: Array  # [layer, level]
    schedule: Array  # [level], when nothing is scheduled


@jit
def _carry(source: Array, target: Array, levels: Array, rows: Array, wear: Wear, shares: Array) -> None:
    """Move `shares[row]` of each level's mass up by a jump. With `source` as `target`, it goes on climbing."""
    failed = len(target) - 1
    for i in range(len(levels)):
        k, row = levels[i], rows[i]
        mass = source[k] * shares[row]
        if mass > 0:
            above, jumps = target[k + 1 : failed], wear.jumps[row, 1:]
            for j in range(len(above)):
                above[j] += mass * jumps[j]
            target[failed] += mass * wear.beyond[row, failed - k - 1]


@jit
def _expect(values: Array, levels: Array, rows: Array, wear: Wear) -> Array:
    failed, expected = len(values) - 1, np.empty(len(levels))
    for i in range(len(levels)):
        k, row = levels[i], rows[i]
        above, jumps = values[k + 1 : failed], wear.jumps[row, 1:]
        moved = values[failed] * wear.beyond[row, failed - k - 1]
        for j in range(len(above)):
            moved += above[j] * jumps[j]
        expected[i] = values[k] + wear.moves[row] * (moved - values[k])
    return expected


class _Mover:
    """Applies each level's own rate. A continuous policy may have as many rates as states, so laws come in pieces."""

    def __init__(self, model: CBMP, rates: Array, known: tuple[Array, Wear] | None = None) -> None:
        self._model, self._known = model, known
        if known is None and len(distinct := np.unique(rates)) * model._levels <= _LAW_ENTRIES:
            self._known = distinct, wear_law(model, distinct)

    def pieces(self, rates: Array, chosen: Array) -> Iterator[tuple[Array, Array, Wear]]:
        """The chosen working levels in rising order, each with its row in a law."""
        levels = np.flatnonzero(chosen[:-1])
        if self._known:
            yield levels, np.searchsorted(self._known[0], rates[levels]), self._known[1]
            return
        size = max(_LAW_ENTRIES // 8 // self._model._levels, 1)
        for first in range(0, len(levels), size):
            piece = levels[first : first + size]
            distinct, rows = np.unique(rates[piece], return_inverse=True)
            yield piece, rows, wear_law(self._model, distinct, self._model._levels - piece[0])

    def forward(self, rates: Array, mass: Array) -> Array:
        after = np.append(np.zeros(len(mass) - 1), mass[-1])
        for levels, rows, wear in self.pieces(rates, mass > 0):
            _carry(mass, after, levels, rows, wear, wear.moves)
            after[levels] += mass[levels] * (1 - wear.moves[rows])
        return after

    def expect(self, rates: Array, values: Array, chosen: Array) -> Array:
        expected = values.copy()
        for levels, rows, wear in self.pieces(rates, chosen):
            expected[levels] = _expect(values, levels, rows, wear)
        return expected


def _first_periods(model: CBMP, rates: Array) -> Array:
    """A row for each rate: a new unit's level after one period."""
    if len(rates) * max(model._levels, len(rates)) > MAX_TABLE:
        raise TooLargeError(f"the policy restarts at {len(rates):,} rates, too many for this grid; raise level_step")
    wear = wear_law(model, rates)
    chances = np.column_stack([wear.jumps, wear.beyond[:, -1]]) * wear.moves[:, None]
    chances[:, 0] = 1 - wear.moves
    return chances


def _unscheduled_visits(model: CBMP, table: Table, mover: _Mover) -> Array:
    """The long-run share of periods that begin at each level with nothing scheduled.

    The embedded chain has a node for the new unit. With no planning time it has one more for each rate at which a
    replaced unit runs its first period, and a rate that causes no wear adds a node that is never left.
    """
    rates, schedule, size = table.rates[0], table.schedule, model._levels + 1
    arrivals, restarts = np.eye(1, size), np.zeros(schedule.sum(), np.intp)
    if model._countdown == 0:
        distinct, restarts = np.unique(rates[schedule], return_inverse=True)
        arrivals, restarts = np.vstack([arrivals, _first_periods(model, distinct)]), restarts + 1
    moves = np.ones(size)
    for levels, rows, wear in mover.pieces(rates, ~schedule):
        moves[levels] = wear.moves[rows]
        for row in arrivals:
            _carry(row, row, levels, rows, wear, np.ones(len(wear.moves)))

    stuck = (moves == 0) & arrivals.any(axis=0)
    resting_rates, rests = np.unique(rates[stuck], return_inverse=True)
    cycles, nodes = len(arrivals), len(arrivals) + len(resting_rates)
    chances = np.zeros((nodes, nodes))
    for node, row in enumerate(arrivals):
        chances[node] = np.bincount(np.append(restarts, rests + cycles), np.append(row[schedule], row[stuck]), nodes)
    visits = np.divide(arrivals, moves, out=np.zeros_like(arrivals), where=moves > 0)
    durations = visits.sum(axis=1) + max(model._countdown - 1, 0) * arrivals[:, schedule].sum(axis=1)
    entries = chains.entry_rates(chances, np.append(durations, np.ones(nodes - cycles)), 0)
    shares = entries[:cycles] @ visits
    trapped = arrivals.sum(axis=0)[stuck]
    shares[stuck] = entries[cycles:][rests] * trapped / np.bincount(rests, trapped, len(resting_rates))[rests]
    return shares


def _regrets(model: CBMP, table: Table, visits: Array, losses: Array, best: Solution) -> tuple[Array, Array]:
    """Visit frequency times (optimal value of the action taken − optimal value of the state)."""
    gain, relative = best._values
    mover, block, seen = _Mover(model, table.rates), model.block_length is not None, visits > 0
    maintenance = model._maintenance_costs
    following = [maintenance + relative[-1 if block else 0, 0], *relative[0 if block else 1 :]]  # by periods left
    after = np.empty_like(visits)
    for layer in range(0 if block else 1, len(visits)):
        after[layer] = mover.expect(table.rates[layer], following[layer if block else layer - 1], seen[layer])
    if not block:
        after[0] = mover.expect(table.rates[0], relative[0], seen[0] & ~table.schedule)
        if model._countdown:
            stop = mover.expect(table.rates[0], following[-1], seen[0] & table.schedule)
        else:
            distinct, rows = np.unique(table.rates[0] * table.schedule, return_inverse=True)
            stop = maintenance + (_first_periods(model, distinct) @ relative[0])[rows]
        after[0, table.schedule] = stop[table.schedule]
    return model._all_observations(), (visits * (losses - gain + after - relative)).ravel() / model.period


def measure_table(model: CBMP, table: Table, known: tuple[Array, Wear] | None = None) -> Measurement:
    mover, countdown, block = _Mover(model, table.rates, known), model._countdown, model.block_length is not None
    produced = table.rates.copy()
    if countdown:
        produced[:, -1] = 0
    losses = (1 - produced) * model.revenue * model.period
    visits = np.zeros_like(losses)
    if block:
        path, mass = list(range(countdown - 1, -1, -1)), np.eye(1, model._levels + 1)[0] / countdown
    else:
        visits[0] = _unscheduled_visits(model, table, mover)
        path, mass = [0, *range(countdown - 1, 0, -1)][:countdown], visits[0] * table.schedule
    # `mass` ends as the frequency of maintenance by level, and `lost` as that times the same period's lost revenue.
    lost = mass * losses[0]
    for layer in path:
        if block or layer:
            visits[layer] = mass
        if layer == path[-1]:
            lost = mover.forward(table.rates[layer], mass * losses[layer])
        mass = mover.forward(table.rates[layer], mass)

    maintenance = model._maintenance_costs
    mean = float((visits * losses).sum() + mass @ maintenance)
    square = (visits * losses**2).sum() + 2 * lost @ maintenance + mass @ maintenance**2
    renewals, failures = float(mass.sum()) / model.period, float(mass[-1]) / model.period
    level = mass @ np.arange(len(mass)) * model.level_step / mass.sum() if renewals else math.nan
    metrics = {
        "cost_std": math.sqrt(max(square - mean**2, 0)) / model.period,
        "production": float((visits * produced).sum()),
        "failure_rate": failures,
        "time_to_maintenance": 1 / renewals if renewals else math.inf,
        "time_between_failures": 1 / failures if failures else math.inf,
        "level_at_maintenance": float(level),
    }
    return Measurement(mean / model.period, metrics, partial(_regrets, model, table, visits, losses))


def measure(model: CBMP, decide: Decide) -> Measurement:
    check_size(model, 1, max(model._countdown, 1))
    decisions = decide(model._all_observations()).reshape(-1, model._levels + 1, 3)
    schedule = decisions[0, :, 0] > 0
    schedule[-1] = model.block_length is None  # a failure starts the countdown by itself
    return measure_table(model, Table(decisions[:, :, 1].copy(), schedule))
