"""The best schedule of Inspection: Dinkelbach steps on the price of time, around a branch and bound.

The optimum g is the root of  min over schedules of E[cost of a cycle − g · its length] = 0.  At the value of the best
schedule so far, the search either finds a negative one, which is better, or proves that there is none. If it runs out
of budget, any price at which the minimum is provably not negative is still a lower bound. Both bounds allow for the
quadrature's error, which is estimated from a rule with twice the nodes.
"""

from collections.abc import Iterator

import numpy as np

from cbm_envs import Inspection
from cbm_envs.core.checks import TooLargeError
from cbm_envs.engine.compiled import Array
from exact import progress
from exact.inspection import search
from exact.inspection.free import best_playable
from exact.inspection.periodic import best_on_grid
from exact.inspection.regrets import InspectionRegrets
from exact.inspection.schedules import MAX_CUTS, as_policy, cycle, objective, schedule
from exact.results import Solution, are_tight


def _neighbours(periods: set[int], last: int) -> Iterator[set[int]]:
    for period in range(1, last + 1):
        yield periods ^ {period}
    for period in periods:
        for step in (-1, 1):
            yield periods - {period} | {period + step}
            yield {other + step * (other >= period) for other in periods}


def _local_search(model: Inspection) -> Array:
    """A good grid schedule, whose value lets the branch and bound prune from the start."""
    cuts = best_on_grid(model)
    value, improved = objective(model, cuts), True
    while improved:
        improved = False
        progress.report(f"improving a schedule that costs {value:.6g}")
        for periods in _neighbours(set(np.rint(cuts / model.period).astype(int).tolist()), model.max_periods):
            if periods and min(periods) >= 1 and max(periods) <= model.max_periods:
                trial = np.array(sorted(periods)) * model.period
                values = cycle(model, trial).objective(model)
                if values.min() < value * (1 - 1e-9):
                    cuts, value, improved = trial[: values.argmin() + 1], values.min(), True
    return cuts


def _floor(model: Inspection) -> float:
    """A bound for any policy: the cheaper way to end a cycle, over the longest mean life."""
    cheapest = min(model.preventive_cost, model.corrective_cost + model.failure_penalty)
    return cheapest / float(cycle(model, np.array([model.mechanics.max_age])).length[0])


def _branch_and_bound(tree: search.Search, cuts: Array) -> tuple[Array, float, bool]:
    """The best cuts, a lower bound on the optimum, and whether the search was complete."""
    model = tree.model
    value, shortest = objective(model, cuts), cycle(model, np.array([model.period])).length[0]
    while True:
        found, bound = tree.minimise(value, search.BUDGET - tree.work)
        if (better := objective(model, found)) >= value * (1 - 1e-12):
            break
        cuts, value = found, better
    low = max(value + min(bound, 0) / shortest, _floor(model))
    # The particles and `cycle` use different nodes, so a complete search ends within their accuracy of 0.
    if bound >= -1e-6 * value * cycle(model, cuts).length[-1]:
        return cuts, low, True
    high = value
    for _ in range(6):  # a price at which every schedule provably costs more than it earns is a lower bound
        price = (low + high) / 2
        low, high = (price, high) if tree.minimise(price, search.BUDGET // 50)[1] >= 0 else (low, price)
    return cuts, low, False


def solve(model: Inspection) -> Solution:
    """Find the optimum and its bounds, or with continuous actions the best known schedule."""
    if model.max_periods > MAX_CUTS:
        raise TooLargeError(f"max_periods={model.max_periods} is too large to solve: at most {MAX_CUTS} are allowed")
    cuts, low, complete = _local_search(model), _floor(model), False
    if (tree := search.Search(model)).fits:
        cuts, low, complete = _branch_and_bound(tree, cuts)
    if model.continuous:
        cuts, low, complete = best_playable(model, cuts), _floor(model), False
    best = schedule(model, cuts)
    error = 2 * abs(cycle(model, cuts, refinement=2).objective(model)[-1] - best.value) + 1e-9 * best.value
    bounds = (float(max(min(low, best.value) - error, 0)), float(best.value + error))
    details = {"inspections": best.inspections, "replacement": best.replacement}
    certified = complete and are_tight(model, bounds)
    regrets = InspectionRegrets(model, best.value, tree, cuts) if certified else None
    return Solution(best.value, bounds, certified, as_policy(model, best), details, best.metrics.copy, regrets)
