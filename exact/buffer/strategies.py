"""The paper's (n, N, k) policies: maintain from age n at a full buffer, and from age N at a stock of k or more."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from cbm_envs import BufferPM, ids
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from exact.buffer.cycles import LOST, TIME, Cycles
from exact.buffer.evaluation import measure_table
from exact.buffer.optimum import solve, table_policy
from exact.policies import Policy
from exact.results import Strategy

Triple = tuple[int, int, int]

MAX_EXHAUSTIVE_WORK = 10_000_000_000


def _table(model: BufferPM, triple: Triple) -> Array:
    full_age, age, stock = triple
    maintain = np.zeros((len(model.hazard), model.mechanics.levels), bool)
    maintain[age:, stock + model.max_backlog :] = maintain[full_age:, -1] = True
    return maintain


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
    triple = (full_age, age, checks.integer("stock", stock, -model.max_backlog, model.capacity))
    return table_policy(model, _table(model, triple), f"(n, N, k) = {triple}")


def approximate_age_limit(env: ids.Target) -> int:
    """Find the best age limit if production were so fast that every repair began at a full buffer.

    Args:
        env: A BufferPM id, environment or model.

    Returns:
        The age at which to start maintenance.
    """
    cycles = Cycles(ids.as_model_of(BufferPM, env))
    reaching = np.cumprod(np.append(1, 1 - cycles.hazard))
    totals = np.outer(reaching, cycles.totals[0, -1]) + np.outer(1 - reaching, cycles.totals[1, -1])
    costs = totals[:, LOST] / (totals[:, TIME] + np.cumsum(np.append(0, reaching[:-1])))
    return int(np.argmin(costs[1:])) + 1  # the buffer cannot fill unless the machine runs


def best_age_limit(model: BufferPM) -> int:
    """Return the best age at which to maintain whatever the stock."""
    cycles = Cycles(model)
    tables = (_table(model, (age, age, -model.max_backlog)) for age in range(len(model.hazard) + 1))
    return int(np.argmin([cycles.long_run(table)[1][LOST] for table in tables]))


def best_triple(env: ids.Target) -> Triple:
    """Find the best (n, N, k): of all triples in a small model, and by a local search in a large one.

    Args:
        env: A BufferPM id, environment or model.

    Returns:
        The arguments of `triple_policy`.
    """
    model = ids.as_model_of(BufferPM, env)
    cycles, ages, stocks = Cycles(model), range(len(model.hazard) + 1), range(-model.max_backlog, model.capacity + 1)

    @functools.cache
    def cost(triple: Triple) -> float:
        return float(f"{cycles.long_run(_table(model, triple))[1][LOST]:.11e}")  # so that ties go to the first triple

    triples = len(ages) ** 2 // 2 * len(stocks)
    if triples * (len(stocks) ** 2 * len(ages) + 50_000) <= MAX_EXHAUSTIVE_WORK:
        pairs = ((full_age, age) for age in ages for full_age in range(age, -1, -1))
        return min(((*pair, stock) for pair in pairs for stock in stocks), key=cost)
    limit = best_age_limit(model)
    best, share = (limit, limit, stocks[0]), 0.25
    while True:
        age_step, stock_step = max(int(len(ages) * share), 1), max(int(len(stocks) * share), 1)
        moves = itertools.product(*[(0, -age_step, age_step)] * 2, (0, -stock_step, stock_step))
        near = [(best[0] + a, best[1] + b, best[2] + c) for a, b, c in moves]
        found = min((t for t in near if 0 <= t[0] <= t[1] <= ages[-1] and t[2] in stocks), key=cost)
        if found == best and age_step == stock_step == 1:
            return best
        best, share = found, share / 2 if found == best else share


def compare(model: BufferPM) -> Iterator[Strategy]:
    """List the policies of the paper's table."""
    cycles, never, floor = Cycles(model), len(model.hazard), -model.max_backlog
    limit, triple = approximate_age_limit(model), best_triple(model)
    for name, words, rule in (
        ("No PM", "never start preventive maintenance", (never, never, floor)),
        ("Fast-production approximation", f"maintain at age T = {limit}", (limit, limit, floor)),
        ("Best (n, N, k)", f"(n, N, k) = {triple}", triple),
    ):
        value, metrics, _ = measure_table(cycles, _table(model, rule))
        yield Strategy(name, value, words, metrics)
    best = solve(model)
    yield Strategy("Optimal", best.value, best.policy.description, best.metrics)
