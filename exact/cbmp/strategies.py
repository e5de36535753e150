"""The paper's four strategies: fixed or condition-based maintenance, at the full or at an adjustable rate."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cbm_envs import CBMP
from cbm_envs.cbmp.model import MAX_COUNTDOWN
from exact import progress
from exact.cbmp.bellman import Bellman
from exact.cbmp.limits import check_size
from exact.cbmp.optimum import solve
from exact.cbmp.planning import period_operator
from exact.results import Solution, Strategy
from exact.wording import MODEL_TERMS, Terms

# How far the search for a block length goes, in mean lives at the full rate.
_SHORTEST_SEARCH = 2
_LONGEST_SEARCH = 20


def best_block_length(model: CBMP) -> float:
    """Return the best fixed interval between maintenance, in time units.

    A block of n periods costs (Tⁿ c)(0) / n a period, where T is the backup and c the cost of maintenance. The search
    goes on to twice the best length so far, but for at least 2 and at most 20 mean lives at the full rate.
    """
    operator = period_operator(model)
    # In periods, by renewal theory, and a little more.
    mean_life = model.failure_level / (model.max_wear * model.period) + 1 + 0.5 / model.mechanics.wear_shape
    longest = min(_LONGEST_SEARCH * mean_life, MAX_COUNTDOWN)

    best_cost = np.inf
    best_periods = 1
    values = model.mechanics.maintenance_costs
    for periods in itertools.count(1):
        check_size(model, operator.rate_count, max(periods, int(mean_life)))
        progress.report(f"trying blocks of {periods:,} periods")
        values = operator.back_up(values).values
        cost = values[0] / periods
        if cost < best_cost:
            best_cost = cost
            best_periods = periods
        far_enough = max(2 * best_periods, _SHORTEST_SEARCH * mean_life)
        if periods >= min(far_enough, longest):
            break
    return best_periods * model.period


def best_threshold(model: CBMP) -> int:
    """Return the best level at which to schedule maintenance at the full rate, as a grid index.

    The periods n(k) that a cycle spends at a level k below the threshold M do not depend on M. So with c(k) as the
    cost from a request at k to the end of the cycle, all thresholds are priced at once:

        cost(M) = c(0) + Σ_{k < M} n(k) · (E[c(k') | k] − c(k)),    length(M) = countdown + Σ_{k < M} n(k)
    """
    levels = model.mechanics.levels
    countdown = model.mechanics.timing.countdown
    bellman = Bellman(model, np.ones(1))
    check_size(model, 1, countdown)
    p_move = bellman.p_move[0]
    pmf = bellman.pmf[0]
    if p_move == 0:
        return levels

    request_costs = model.mechanics.maintenance_costs
    for _ in range(countdown):
        request_costs = bellman.back_up(request_costs).values
    cost_of_waiting = bellman.back_up(request_costs).values - request_costs

    periods_at = np.zeros(levels)
    periods_at[0] = 1 / p_move
    for level in range(1, levels):
        periods_at[level] = periods_at[:level] @ pmf[level:0:-1]

    cycle_costs = request_costs[0] + np.cumsum(np.append(0, periods_at * cost_of_waiting[:-1]))
    cycle_lengths = countdown + np.cumsum(np.append(0, periods_at))
    cost_rates = np.divide(cycle_costs, cycle_lengths, out=np.full(levels + 1, np.inf), where=cycle_lengths > 0)
    return int(np.argmin(cost_rates))


def _solve_best_block(model: CBMP) -> Solution:
    return solve(replace(model, block_length=best_block_length(model)))


def solve_strategies(model: CBMP) -> dict[str, Solution]:
    """Solve each strategy, by the paper's name for it. Without an adjustable rate there are only two."""
    on_request = replace(model, block_length=None)
    at_full_rate = replace(on_request, adjustable_rate=False)
    solutions = {"Fixed": _solve_best_block(at_full_rate)}
    if model.adjustable_rate:
        solutions["CBP"] = _solve_best_block(on_request)
    solutions["CBM"] = solve(at_full_rate)
    if model.adjustable_rate:
        solutions["CBMP"] = solve(on_request)
    return solutions


def compare(model: CBMP, terms: Terms = MODEL_TERMS) -> Iterator[Strategy]:
    """List the best policy of each strategy, described in these terms."""
    for name, best in solve_strategies(model).items():
        yield Strategy(name, best.value, best.policy.describe(terms), best.metrics)
