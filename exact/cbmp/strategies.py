"""The paper's four strategies: fixed or condition-based maintenance, at full or at an adjustable rate."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cbm_envs import CBMP
from cbm_envs.cbmp.model import MAX_COUNTDOWN
from exact import progress
from exact.cbmp.bellman import Bellman, check_size
from exact.cbmp.optimum import period_operator, solve
from exact.results import Solution, Strategy
from exact.wording import MODEL_TERMS, Terms

_SHORTEST_SEARCH, _LONGEST_SEARCH = 2, 20  # in mean lives at full rate


def best_block_length(model: CBMP) -> float:
    """Searches blocks up to twice the best so far, and for at least 2 and at most 20 mean lives at full rate."""
    operator, rates = period_operator(model)
    life = model.failure_level / (model.max_wear * model.period) + 1 + 0.5 / model.mechanics.wear_shape
    best_cost, best = np.inf, 1
    values = model.mechanics.maintenance_costs
    for periods in itertools.count(1):
        check_size(model, rates, max(periods, int(life)))
        progress.report(f"trying blocks of {periods:,} periods")
        values, _, _ = operator.back_up(values)
        if values[0] / periods < best_cost:
            best_cost, best = values[0] / periods, periods
        if periods >= min(max(2 * best, _SHORTEST_SEARCH * life), _LONGEST_SEARCH * life, MAX_COUNTDOWN):
            break
    return best * model.period


def best_threshold(model: CBMP) -> int:
    """The best level index at which to schedule maintenance at full rate, out of all of them."""
    bellman, countdown = Bellman(model, np.ones(1)), model.mechanics.timing.countdown
    check_size(model, 1, countdown)
    levels, (moves,), (jumps,) = model.mechanics.levels, bellman.moves, bellman.jumps
    if moves == 0:
        return levels
    scheduled = model.mechanics.maintenance_costs
    for _ in range(countdown):
        scheduled = bellman.back_up(scheduled)[0]
    # The periods spent at a level below the threshold do not depend on the threshold.
    periods = np.eye(1, levels)[0] / moves
    for k in range(1, levels):
        periods[k] = periods[:k] @ jumps[k:0:-1]
    costs = scheduled[0] + np.cumsum(np.append(0, periods * (bellman.back_up(scheduled)[0] - scheduled)[:-1]))
    lengths = countdown + np.cumsum(np.append(0, periods))
    return int(np.argmin(np.divide(costs, lengths, out=np.full(levels + 1, np.inf), where=lengths > 0)))


def solve_strategies(model: CBMP) -> dict[str, Solution]:
    """A model without an adjustable rate has only the two strategies at full rate."""
    full, adjustable = replace(model, adjustable_rate=False, block_length=None), replace(model, block_length=None)
    variants = {"Fixed": full, "CBP": adjustable, "CBM": full, "CBMP": adjustable}
    return {
        name: solve(variant if "CBM" in name else replace(variant, block_length=best_block_length(variant)))
        for name, variant in variants.items()
        if model.adjustable_rate or variant is full
    }


def compare(model: CBMP, terms: Terms = MODEL_TERMS) -> Iterator[Strategy]:
    """List the best policy of each strategy."""
    for name, best in solve_strategies(model).items():
        yield Strategy(name, best.value, best.policy.describe(terms), best.metrics)
