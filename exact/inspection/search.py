"""Branch and bound for the grid schedule with the least  E[cost of a cycle − price · its length].

Each quadrature node is a *particle*: a unit with known defect and failure times. A branch carries the weights of the
defective particles that are still in service. Its bound is the optimum for a sound unit of that age, solved from the
age cap backwards, plus what each defective particle would cost if its failure time were known.
"""

from typing import NamedTuple

import numpy as np

from cbm_envs import Inspection
from cbm_envs.engine.compiled import Array, jit
from cbm_envs.inspection.dynamics import INSPECT, NOTHING, REPLACE
from exact import progress
from exact.inspection import integrals

MAX_PARTICLES = 10_000_000  # summed over the ages
BUDGET = 10_000_000_000  # particle updates in one solve: some ten seconds
_NEGLIGIBLE = 1e-13  # of a cycle's cost


class Ages(NamedTuple):
    """The particles in service at age k are those from `first[k]` to `first[k + 1]`, the newly defective ones last."""

    first: Array
    carried: Array  # [age]: how many come from the age before
    source: Array  # their places there
    born: Array  # weight on becoming defective
    miss: Array
    sound: Array  # [age]: P(no defect yet)
    alarm: Array  # [age]
    inspection_cost: float


class Prices(NamedTuple):
    """The costs that the search works with, for one price of time."""

    replace: Array  # [age]
    early: Array  # [age]: of a sound unit that gets a defect and fails within the period before
    next_period: Array  # [particle]: its cost if it fails in the coming period, else 0
    clairvoyant: Array  # [particle]: the least that it can cost from here
    tolerance: float


@jit
def _branch(ages: Ages, prices: Prices, bounds: Array, start: int, forced: Array, budget: int) -> tuple:
    """Search depth first from a sound unit at age `start`. `forced[k]` is what must be done at age k, or -1.

    Returns the best value, a lower bound, the best schedule (what is done, by age), the work done, and the chances
    [age, inspected there] that the unit is still in service after each forced step.
    """
    last, weights = len(bounds) - 1, np.zeros(len(ages.born))
    best, unexplored, work = np.inf, np.inf, 0
    path, best_path = np.zeros(last + 1, np.int8), np.zeros(last + 1, np.int8)
    in_service = np.ones((last + 1, 2))
    stack = [(-np.inf, start, 0, 0.0, 1.0)]  # bound, age, inspected there, cost so far, chance of no false alarm
    while stack:
        bound, age, inspected, paid, cleared = stack.pop()
        if bound >= best - prices.tolerance:
            continue
        if work > budget and best < np.inf:
            unexplored = min(unexplored, bound)
            continue
        path[age], here, k = inspected, ages.first[age], age + 1
        now = weights[ages.first[k] : ages.first[k + 1]]
        span = slice(ages.first[k], ages.first[k + 1])
        source, born, miss = ages.source[span], ages.born[span], ages.miss[span]
        next_period, clairvoyant = prices.next_period[span], prices.clairvoyant[span]
        before, missed_before = weights[here:], ages.miss[here:]
        for i in range(ages.carried[k]):
            now[i] = before[source[i]] * (missed_before[source[i]] if inspected else 1.0)
        for i in range(ages.carried[k], len(now)):
            now[i] = cleared * born[i]
        mass = failing = least = mass_missed = failing_missed = least_missed = 0.0
        for i in range(len(now)):
            mass += now[i]
            failing += now[i] * next_period[i]
            least += now[i] * clairvoyant[i]
            mass_missed += now[i] * miss[i]
            failing_missed += now[i] * miss[i] * next_period[i]
            least_missed += now[i] * miss[i] * clairvoyant[i]
        work += len(now) + 100

        paid += cleared * prices.early[k]
        sound = cleared * ages.sound[k]
        if (forced[k] < 0 or forced[k] == REPLACE) and paid + (sound + mass) * prices.replace[k] < best:
            best = paid + (sound + mass) * prices.replace[k]
            best_path[:] = path
            best_path[k], best_path[k + 1 :] = REPLACE, 0
        if k == last:
            continue
        tested = paid + (sound + mass) * ages.inspection_cost
        tested += (sound * ages.alarm[k] + mass - mass_missed) * prices.replace[k]
        still = cleared * (1 - ages.alarm[k])
        in_service[k, 0], in_service[k, 1] = sound + mass, still * ages.sound[k] + mass_missed
        skip = (paid + least + cleared * bounds[k], k, 0, paid + failing, cleared)
        test = (tested + least_missed + still * bounds[k], k, 1, tested + failing_missed, still)
        for child in (skip, test) if test[0] < skip[0] else (test, skip):
            if forced[k] < 0 or forced[k] == child[2]:
                stack.append(child)
    return best, min(best - prices.tolerance, unexplored), best_path, work, in_service


def _particles(model: Inspection, setting: integrals.Setting, period: int) -> Array:
    """Rows of defect age, failure age, weight and the period of failure, for the defects that arise in one period."""
    cuts = np.arange(period, model.max_periods + 1) * model.period
    room, ends, parts = integrals.delay_room(setting, len(cuts)), np.empty(len(cuts), np.intp), [np.empty((4, 0))]
    for x, chance in integrals.defect_nodes(setting, (period - 1) * model.period, cuts[0]):
        count = integrals.delay_nodes(setting, cuts - x, room, ends)
        fails = period + np.searchsorted(ends, np.arange(count), side="right")
        parts.append(np.array([np.full(count, x), x + room[0, :count], chance * room[1, :count], fails]))
    return np.concatenate(parts, axis=1)


class Search:
    """`fits` is False if the particles would take too much memory, and then nothing can be searched."""

    def __init__(self, model: Inspection) -> None:
        self.model, self.fits, self.work = model, False, 0
        setting, alive, count = integrals.setting(model), np.empty((4, 0)), 0
        dearest = max(model.corrective_cost + model.failure_penalty, model.preventive_cost, 1e-300)
        carried, early, columns = [0], [(0.0, 0.0)], [np.empty((5, 0))]
        for period in range(1, model.max_periods + 1):
            new = _particles(model, setting, period)
            lost = new[:, new[3] == period]
            early.append((lost[2].sum(), lost[2] @ lost[1]))
            kept = np.flatnonzero(alive[3] > period)
            matters = new[2] > _NEGLIGIBLE * min(model.preventive_cost, model.corrective_cost) / dearest
            alive = np.concatenate([alive[:, kept], new[:, (new[3] > period) & matters]], axis=1)
            if (count := count + alive.shape[1]) > MAX_PARTICLES:
                return
            miss = model.mechanics.false_negative((period * model.period - alive[0]) / (alive[1] - alive[0]))
            carried.append(len(kept))
            columns.append(np.array([np.pad(kept, (0, len(miss) - len(kept))), miss, *alive[1:]]))
        sizes = [part.shape[1] for part in columns]
        source, miss, self._failure_age, born, self._fails = np.concatenate(columns, axis=1)
        self._imminent = self._fails == np.repeat(np.arange(len(sizes)) + 1, sizes)
        self._early, self._grid = np.array(early), np.arange(model.max_periods + 1) * model.period
        with np.errstate(over="ignore"):
            sound = np.exp(-((self._grid / model.mechanics.defect.scale) ** model.mechanics.defect.shape))
        alarm, first = model.mechanics.false_positive(self._grid).clip(0, 1), np.cumsum([0, *sizes])
        self._ages = Ages(
            first, np.array(carried), source.astype(np.uint32), born, miss, sound, alarm, model.inspection_cost
        )
        self.fits = True

    def _cuts(self, path: Array) -> Array:
        return self._grid[np.flatnonzero(path)]

    def minimise(self, price: float, budget: int) -> tuple[Array, float]:
        """The best cuts found within `budget`, and a lower bound on the least expected cost − price · length."""
        model, last = self.model, self.model.max_periods
        failure_cost = model.corrective_cost + model.failure_penalty
        replace = model.preventive_cost - price * self._grid
        failure = np.where(self._fails <= last, failure_cost - price * self._failure_age, np.inf)
        self.tolerance = 1e-11 * max(model.preventive_cost, price * model.period)
        self._prices = Prices(
            replace=replace,
            early=self._early @ [failure_cost, -price],
            next_period=np.where(self._imminent & (self._fails <= last), failure, 0),
            clairvoyant=np.where(self._imminent, failure, np.minimum(failure, replace[self._fails.astype(int) - 1])),
            tolerance=self.tolerance,
        )
        self._prices.clairvoyant[np.isinf(self._prices.clairvoyant)] = 0  # at the age cap, where no bound is used
        self._bounds, free = np.zeros(last + 1), np.full(last + 1, -1)
        for age in range(last - 1, -1, -1):
            progress.report(f"searching the schedules from period {age} of {last}")
            _, self._bounds[age], path, work, _ = _branch(
                self._ages, self._prices, self._bounds, age, free, budget // 2
            )
            budget, self.work = budget - work, self.work + work
        return self._cuts(path), float(self._bounds[0])

    def _forcing(self, inspected: Array | list[int], periods: int) -> Array:
        forced = np.full(self.model.max_periods + 1, -1)
        forced[: periods + 1], forced[inspected] = NOTHING, INSPECT
        return forced

    def _search(self, forced: Array) -> tuple:
        return _branch(self._ages, self._prices, self._bounds, 0, forced, BUDGET)

    def complete(self, inspected: Array, periods: int) -> Array:
        """Return the best cuts, at the last price, that run for `periods` with inspections after exactly these."""
        return self._cuts(self._search(self._forcing(inspected, periods))[2])

    def choices(self, inspected: list[int], periods: int) -> tuple[Array, float]:
        """After such a beginning, return the least cost with each next action, and the chance of that beginning."""
        forced, costs = self._forcing(inspected, periods), np.zeros(3)
        if periods + 1 == self.model.max_periods:  # the age cap replaces the unit, whatever is chosen
            return costs, 1.0
        for what in (NOTHING, INSPECT, REPLACE):
            forced[periods + 1] = what
            costs[what], *_, in_service = self._search(forced)
        return costs, float(in_service[periods, forced[periods]])
