"""The best schedule of Inspection: Dinkelbach steps on the price of time, around a branch and bound.

The optimum g is the root of  min over schedules of E[cost of a cycle − g · its length] = 0.  At the value of the best
schedule so far, the search either finds a negative one, which is better, or proves that there is none. If it runs out
of budget, any price at which the minimum is provably not negative is still a lower bound. Both bounds allow for the
quadrature's error, which is estimated from a rule with twice the nodes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cbm_envs import Inspection
from cbm_envs.core.checks import TooLargeError
from cbm_envs.engine.compiled import Array
from exact import progress
from exact.inspection import particles, search
from exact.inspection.periodic import best_on_grid
from exact.inspection.playable import best_playable
from exact.inspection.regrets import InspectionRegrets
from exact.inspection.schedules import MAX_CUTS, as_policy, cycle, objective, schedule
from exact.results import Solution, are_tight

_BISECTIONS = 6


class _Bracket(NamedTuple):
    """The best schedule so far, and a lower bound on the optimum."""

    cuts: Array
    lower_bound: float
    is_complete: bool  # whether a search has proved that no schedule is better


def _neighbours(periods: set[int], last: int) -> Iterator[set[int]]:
    """Yield the schedules with one event added or dropped, one moved, or one and all later ones moved."""
    for period in range(1, last + 1):
        yield periods ^ {period}
    for period in periods:
        for step in (-1, 1):
            yield (periods - {period}) | {period + step}
            yield {other + step if other >= period else other for other in periods}


def _local_search(model: Inspection) -> Array:
    """Return a good grid schedule, whose value lets the branch and bound prune from the start."""
    cuts = best_on_grid(model)
    value = objective(model, cuts)
    improved = True
    while improved:
        improved = False
        progress.report(f"improving a schedule that costs {value:.6g}")
        current = {round(cut / model.period) for cut in cuts}
        for periods in _neighbours(current, model.max_periods):
            if not periods or min(periods) < 1 or max(periods) > model.max_periods:
                continue
            trial = np.array(sorted(periods)) * model.period
            values = cycle(model, trial).objective(model)  # for a replacement at each of the cuts
            if values.min() < value * (1 - 1e-9):
                cuts = trial[: values.argmin() + 1]
                value = values.min()
                improved = True
    return cuts


def _mean_life(model: Inspection, replacement: float) -> float:
    return float(cycle(model, np.array([replacement])).length[0])


def _simple_bound(model: Inspection) -> float:
    """A bound for any policy: the cheaper way to end a cycle, over the longest mean life."""
    cheapest = min(model.preventive_cost, model.corrective_cost + model.failure_penalty)
    return cheapest / _mean_life(model, model.mechanics.max_age)


def _raise_bound(tree: search.Search, low: float, high: float) -> float:
    """Bisect for a price at which every schedule provably costs more than it earns. That is a lower bound."""
    for _ in range(_BISECTIONS):
        price = (low + high) / 2
        _, least_net_cost = tree.minimise(price, search.BUDGET // 50)
        if least_net_cost >= 0:
            low = price
        else:
            high = price
    return low


def _dinkelbach(tree: search.Search, cuts: Array) -> _Bracket:
    """Improve on a schedule until the search finds no better one."""
    model = tree.model
    value = objective(model, cuts)
    while True:
        trial, least_net_cost = tree.minimise(value, search.BUDGET - tree.work)
        trial_value = objective(model, trial)
        if trial_value >= value * (1 - 1e-12):
            break
        cuts = trial
        value = trial_value

    shortest_cycle = _mean_life(model, model.period)
    low = max(value + min(least_net_cost, 0) / shortest_cycle, _simple_bound(model))
    # The particles and `cycle` use different nodes, so a complete search ends within their accuracy of 0.
    cycle_cost = value * cycle(model, cuts).length[-1]
    if least_net_cost >= -1e-6 * cycle_cost:
        return _Bracket(cuts, low, is_complete=True)
    return _Bracket(cuts, _raise_bound(tree, low, value), is_complete=False)


def solve(model: Inspection) -> Solution:
    """Find the optimum and its bounds, or with continuous actions the best known schedule."""
    if model.max_periods > MAX_CUTS:
        raise TooLargeError(f"max_periods={model.max_periods} is too large to solve: at most {MAX_CUTS} are allowed")
    bracket = _Bracket(_local_search(model), _simple_bound(model), is_complete=False)
    tree = None
    if (cloud := particles.of(model)) is not None:
        tree = search.Search(model, cloud)
        bracket = _dinkelbach(tree, bracket.cuts)
    if model.continuous:  # the grid's bound does not hold for free times
        bracket = _Bracket(best_playable(model, bracket.cuts), _simple_bound(model), is_complete=False)

    best = schedule(model, bracket.cuts)
    finer_value = objective(model, bracket.cuts, refinement=2)
    error = 2 * abs(finer_value - best.value) + 1e-9 * best.value
    low = min(bracket.lower_bound, best.value) - error
    bounds = (float(max(low, 0)), float(best.value + error))

    certified = bracket.is_complete and are_tight(model, bounds)
    regrets = InspectionRegrets(model, best.value, tree, bracket.cuts) if tree and certified else None
    details = {"inspections": best.inspections, "replacement": best.replacement}
    return Solution(best.value, bounds, certified, as_policy(model, best), details, best.metrics.copy, regrets)
