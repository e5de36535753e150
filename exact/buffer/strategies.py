"""The paper's (n, N, k) policies: maintain from age n at a full buffer, and from age N at a stock of k or more."""

import functools
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from cbm_envs import BufferPM, ids
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from exact.buffer.cycles import CORRECTIVE_REPAIR, PREVENTIVE_REPAIR, Cycles
from exact.buffer.evaluation import measure_table
from exact.buffer.optimum import solve, table_policy
from exact.buffer.repairs import LOST, TIME
from exact.policies import Policy
from exact.results import Strategy

Triple = tuple[int, int, int]

MAX_EXHAUSTIVE_WORK = 10_000_000_000
_CALL_WORK = 50_000  # what one evaluation costs in Python, in the same units
_FIRST_STEP = 0.25  # of each range, in the local search


def _table(model: BufferPM, triple: Triple) -> Array:
    """Return the table [age, level] of where a triple starts maintenance."""
    full_age, age, stock = triple
    maintain = np.zeros((len(model.hazard), model.mechanics.levels), bool)
    maintain[full_age:, -1] = True
    maintain[age:, stock + model.max_backlog :] = True
    return maintain


def _age_limit(model: BufferPM, age: int) -> Triple:
    """Return the triple that maintains from this age, whatever the stock."""
    return age, age, -model.max_backlog


def _lost_demand(cycles: Cycles, triple: Triple) -> float:
    _, means = cycles.long_run(_table(cycles.model, triple))
    return float(means[LOST])


def triple_policy(env: ids.Target, full_age: int, age: int, stock: int) -> Policy:
    """Build an (n, N, k) policy. An age of `len(hazard)` is never reached.

    Args:
        env: A BufferPM id, environment or model.
        full_age: The age from which to maintain at a full buffer (n).
        age: The age from which to maintain at a stock of `stock` or more (N).
        stock: That stock (k).

    Returns:
        The policy, for `exact.evaluate`.

    Raises:
        ValueError: If a number is outside its range.
    """
    model = ids.as_model_of(BufferPM, env)
    age = checks.integer("age", age, 0, len(model.hazard))
    full_age = checks.integer("full_age", full_age, 0, age)
    stock = checks.integer("stock", stock, -model.max_backlog, model.capacity)
    triple = (full_age, age, stock)
    return table_policy(model, _table(model, triple), f"(n, N, k) = {triple}")


def approximate_age_limit(env: ids.Target) -> int:
    """Find the best age limit if production were so fast that every repair began at a full buffer.

    Every cycle is then alike, so an age limit costs E[lost demand of a cycle] / E[length of a cycle].

    Args:
        env: A BufferPM id, environment or model.

    Returns:
        The age at which to start maintenance.
    """
    cycles = Cycles(ids.as_model_of(BufferPM, env))
    preventive = cycles.part_totals[PREVENTIVE_REPAIR, -1]
    corrective = cycles.part_totals[CORRECTIVE_REPAIR, -1]

    # Each of these has an entry for every age limit.
    p_reach = np.cumprod(np.append(1, 1 - cycles.hazard))
    running_time = np.cumsum(np.append(0, p_reach[:-1]))
    repair_totals = np.outer(p_reach, preventive) + np.outer(1 - p_reach, corrective)
    costs = repair_totals[:, LOST] / (repair_totals[:, TIME] + running_time)
    return int(np.argmin(costs[1:])) + 1  # the buffer cannot fill unless the machine runs


def best_age_limit(model: BufferPM) -> int:
    """Return the best age at which to maintain whatever the stock."""
    cycles = Cycles(model)
    costs = [_lost_demand(cycles, _age_limit(model, age)) for age in range(len(model.hazard) + 1)]
    return int(np.argmin(costs))


def _all_triples(ages: range, stocks: range) -> Iterator[Triple]:
    for age in ages:
        for full_age in range(age, -1, -1):
            for stock in stocks:
                yield full_age, age, stock


def _neighbours(triple: Triple, age_step: int, stock_step: int, ages: range, stocks: range) -> Iterator[Triple]:
    """Yield the triple itself, and then the valid ones that are at most a step from it in each number."""
    age_moves = (0, -age_step, age_step)
    stock_moves = (0, -stock_step, stock_step)
    for moves in itertools.product(age_moves, age_moves, stock_moves):
        full_age, age, stock = (number + move for number, move in zip(triple, moves, strict=True))
        if 0 <= full_age <= age <= ages[-1] and stock in stocks:
            yield full_age, age, stock


def _pattern_search(cost: Callable[[Triple], float], start: Triple, ages: range, stocks: range) -> Triple:
    """Move to the cheapest neighbour while there is one, and otherwise halve the steps."""
    best = start
    step_share = _FIRST_STEP
    while True:
        age_step = max(int(len(ages) * step_share), 1)
        stock_step = max(int(len(stocks) * step_share), 1)
        cheapest = min(_neighbours(best, age_step, stock_step, ages, stocks), key=cost)
        if cheapest != best:
            best = cheapest
        elif age_step == stock_step == 1:
            return best
        else:
            step_share /= 2


def best_triple(env: ids.Target) -> Triple:
    """Find the best (n, N, k): of all triples in a small model, and by a local search in a large one.

    Args:
        env: A BufferPM id, environment or model.

    Returns:
        The arguments of `triple_policy`.
    """
    model = ids.as_model_of(BufferPM, env)
    cycles = Cycles(model)
    ages = range(len(model.hazard) + 1)
    stocks = range(-model.max_backlog, model.capacity + 1)

    @functools.cache
    def cost(triple: Triple) -> float:
        return float(f"{_lost_demand(cycles, triple):.11e}")  # rounded, so that a tie goes to the first triple

    triple_count = len(ages) ** 2 // 2 * len(stocks)
    work_per_triple = len(stocks) ** 2 * len(ages) + _CALL_WORK
    if triple_count * work_per_triple <= MAX_EXHAUSTIVE_WORK:
        return min(_all_triples(ages, stocks), key=cost)
    start = _age_limit(model, best_age_limit(model))
    return _pattern_search(cost, start, ages, stocks)


def compare(model: BufferPM) -> Iterator[Strategy]:
    """List the policies of the paper's table."""
    cycles = Cycles(model)

    def row(name: str, triple: Triple, description: str) -> Strategy:
        value, metrics, _ = measure_table(cycles, _table(model, triple))
        return Strategy(name, value, description, metrics)

    never = len(model.hazard)
    yield row("No PM", _age_limit(model, never), "never start preventive maintenance")
    age = approximate_age_limit(model)
    yield row("Fast-production approximation", _age_limit(model, age), f"maintain at age T = {age}")
    triple = best_triple(model)
    yield row("Best (n, N, k)", triple, f"(n, N, k) = {triple}")
    best = solve(model)
    yield Strategy("Optimal", best.value, best.policy.description, best.metrics)
