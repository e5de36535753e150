"""The optimum of a small fleet, by policy iteration over its joint states.

The gain g and the relative values h solve  g + h(s) = min over starts and rates of (expected cost + E[h after]).  The
units are alike, so only patterns of countdowns in rising order are kept. For any h, no policy costs less per period
than the least of (that minimum − h) over the states, because the h terms cancel along a run; that is the lower bound.
The upper bound is the value of the policy, measured on its own chain.

With continuous rates the same policy is only the best known, and the lower bound is that of `prices`.
"""

import itertools
import math
from collections.abc import Iterator
from functools import partial, reduce

import numpy as np
import scipy

from cbm_envs import Fleet
from cbm_envs.core.checks import TooLargeError
from cbm_envs.engine.compiled import Array, jit
from exact import progress
from exact.cbmp.wear import listed_laws
from exact.fleet import evaluation, lagrangian
from exact.fleet.joint import Chain, Space, sorted_patterns
from exact.fleet.periods import Period, has_free_rates, period_of
from exact.policies import Policy
from exact.results import Solution, are_tight

MAX_WORK = 5_000_000_000  # combinations of levels and rates, over all patterns
_CACHED = 50_000  # combinations at a time
_MAX_ROUNDS = 60
_GOAL = 1e-8  # the spread of the residuals, as a share of the gain


def fits(model: Fleet) -> bool:
    """Say whether a fleet is small enough for this solver."""
    try:
        evaluation.check_size(model)
    except TooLargeError:
        return False
    mechanics = model.mechanics
    options = (mechanics.levels + 1) * len(mechanics.unit.mechanics.rates)
    return math.comb(mechanics.crews + mechanics.countdown, mechanics.crews) * options**model.units <= MAX_WORK


@jit
def _keep_best(ahead: Array, rest: tuple, first: tuple, target: float, price: float, best: Array, codes: Array) -> None:
    """Lower `best` by these options. `first` and `rest` hold cost, production, state and code, of some units each."""
    costs, production, states, rates = rest
    for e in range(len(ahead)):
        cost = ahead[e] + first[0] + costs[e] + price * max(target - first[1] - production[e], 0.0)
        state = np.uint64(first[2] + states[e])
        if cost <= best[state]:
            best[state], codes[state] = cost, first[3] + rates[e]


def _contracted(values: Array, laws: list[Array], looped: int) -> Iterator[tuple[tuple[int, ...], Array]]:
    """Yield the expectations for each option of the first `looped` units, over all options of the others."""
    if looped == 0:
        for law in laws:
            values = values.reshape(law.shape[1], -1).T @ law.T
        yield (), values.ravel()
        return
    for option, inner in enumerate(laws[0] @ values.reshape(laws[0].shape[1], -1)):
        for options, ahead in _contracted(inner, laws[1:], looped - 1):
            yield (option, *options), ahead


def _best_rates(model: Fleet, pattern: tuple[int, ...], values: Array) -> tuple[Array, Array]:
    """For a pattern once the crews are given out, return each combination of levels' least cost, and its rates."""
    unit, units = model.mechanics.unit, model.units
    size, rates, law = (
        unit.mechanics.levels + 1,
        unit.mechanics.rates,
        listed_laws(unit).reshape(-1, unit.mechanics.levels + 1),
    )
    index, level = np.divmod(np.arange(len(law)), size)  # a unit's options
    produced = rates[index] * (level < size - 1)
    laws = [np.eye(1, size).repeat(len(law), axis=0) if left == 1 else law for left in pattern]
    lost, maintenance = (1 - produced) * model.revenue * model.period, law @ unit.mechanics.maintenance_costs
    parts = [
        (lost + maintenance * (left == 1), produced, level * size**place, index * len(rates) ** place)
        for left, place in zip(pattern, range(units)[::-1], strict=True)
    ]
    looped = units - min(max(int(math.log(_CACHED, len(law))), 1), units)
    rest = tuple(reduce(np.add.outer, column).ravel() for column in zip(*parts[looped:], strict=True))
    best, codes = np.full(size**units, np.inf), np.zeros(size**units, np.int64)
    target, price = model.production_target * units, model.shortfall_cost * model.period
    for options, ahead in _contracted(values, laws, looped):
        cost, production, state, code = (sum(parts[i][j][own] for i, own in enumerate(options)) for j in range(4))
        _keep_best(ahead, rest, (float(cost), float(production), int(state), int(code)), target, price, best, codes)
    chosen = np.stack(np.unravel_index(codes, (len(rates),) * units), axis=-1).astype(np.int16)
    return best.reshape((size,) * units), chosen.reshape(*(size,) * units, units)


def _improve(space: Space, relative: Array) -> tuple[Array, Array, Array]:
    """Return each state's least cost of a period followed by `relative`, with its requests and its rates' indices."""
    model, countdown, units = space.model, space.model.mechanics.countdown, space.model.units
    blocks, after = relative.reshape(len(space.patterns), -1), {}
    for pattern in sorted_patterns(model, countdown):
        after[pattern] = _best_rates(model, pattern, blocks[space.block_of(np.maximum(np.array(pattern) - 1, 0))])
    failed = np.indices(space.shape) == model.mechanics.levels
    best = np.full((len(space.patterns), *space.shape), np.inf)
    schedule, rates = np.zeros((*best.shape, units), bool), np.zeros((*best.shape, units), np.int16)
    for block, lefts in enumerate(space.patterns):
        idle, free = np.flatnonzero(lefts == 0), model.mechanics.crews - np.count_nonzero(lefts)
        for group in (own for count in range(free + 1) for own in itertools.combinations(idle, count)):
            starting = np.isin(np.arange(units), group)
            pattern = lefts + countdown * starting
            back = np.argsort(np.argsort(pattern, kind="stable"))
            costs, chosen = after[tuple(sorted(pattern))]
            costs, chosen = costs.transpose(back) + model.setup_cost * bool(group), chosen.transpose(*back, units)
            # A failed unit waits only if other failed units take all the free crews.
            allowed = ~failed[pattern == 0].any(axis=0) | (failed[starting].all(axis=0) & (len(group) == free))
            better = allowed & (costs < best[block] - 1e-13 * np.abs(costs))
            best[block][better], schedule[block][better], rates[block][better] = (
                costs[better],
                starting,
                chosen[better][:, back],
            )
    return best.ravel(), schedule.reshape(-1, units), rates.reshape(-1, units)


def _settled(chain: Chain, costs: Array, relative: Array) -> Array:
    """Move the values most of the way to those of a policy. The first entry is the gain, which fixes their level."""

    def balance(values: Array) -> Array:
        return np.asarray(values - chain.expect(values) + values[0])

    operator = scipy.sparse.linalg.LinearOperator((len(costs), len(costs)), balance, dtype=float)
    residual = costs - balance(relative)
    with np.errstate(all="ignore"):
        change, failed = scipy.sparse.linalg.bicgstab(operator, residual, rtol=3e-3, maxiter=300)
    if not failed:
        return np.asarray(relative + change)
    for _ in range(300):  # the policy splits the states into classes, so its equations have no solution
        relative = relative + 0.8 * (costs - balance(relative))
    return relative


def _period(space: Space, schedule: Array, rates: Array) -> Period:
    levels, lefts = map(np.concatenate, zip(*space.blocks(), strict=True))
    return period_of(space.model, levels, lefts, schedule, space.model.mechanics.unit.mechanics.rates[rates])


def _act(space: Space, schedule: Array, rates: Array, observations: Array) -> Array:
    mechanics = space.model.mechanics
    levels, lefts = mechanics.read(observations)
    states, axes = space.index(levels, lefts)[:, None], np.argsort(space.order(lefts), axis=1)
    return space.model.action(mechanics.unit.mechanics.rates[rates[states, axes]], schedule[states, axes])


def _describe(space: Space, schedule: Array) -> tuple[str, dict[str, float]]:
    model, asks = space.model, schedule[: space.block_size].reshape(*space.shape, -1)
    levels, others = np.arange(model.mechanics.levels + 1), model.units - 1
    alone, together = (
        model.level_step * int(np.append(asks[(levels, *[own] * others)][:-1].any(axis=1), True).argmax())
        for own in (0 * levels, levels)
    )
    words = f"schedule maintenance at {alone:.6g} if the other units are new, and at {together:.6g} if all are as worn"
    return f"{words}; each rate and each group depends on the whole fleet", {
        "threshold_alone": alone,
        "threshold_together": together,
    }


def solve(model: Fleet) -> Solution:
    """Find the optimum and its bounds."""
    space = Space(model, exchangeable=True)
    relative, rounding = np.zeros(space.size), 1e-13 * model.mechanics.largest_reward
    for number in range(1, _MAX_ROUNDS + 1):
        progress.report(f"improving the policy on {space.size:,} states, round {number}")
        best, schedule, rates = _improve(space, relative)
        period = _period(space, schedule, rates)
        chain, low, high = Chain(space, period), (best - relative).min(), (best - relative).max()
        if high - low <= _GOAL * high + rounding or number == _MAX_ROUNDS:
            break
        relative = _settled(chain, period.costs, relative)

    shares = chain.long_run()
    value = float(shares @ period.costs / model.period)
    low = (
        lagrangian.best(model).bound
        if has_free_rates(model)
        else (low - rounding - 1e-13 * np.abs(best).max()) / model.period
    )
    bounds = (float(np.clip(low, 0, value)), value * (1 + 1e-9))
    words, details = _describe(space, schedule)
    policy = Policy(model, partial(_act, space, schedule, rates), words)
    regrets = evaluation.JointRegrets(space, value * model.period, relative)
    metrics = evaluation.metrics_of(model, period, shares)
    return Solution(value, bounds, are_tight(model, bounds), policy, details, metrics.copy, regrets)
