"""The optimum of a small fleet, by policy iteration over its joint states.

The gain g and the relative values h solve  g + h(s) = min over starts and rates of (expected cost + E[h after]).  The
units are alike, so only patterns of countdowns in rising order are kept. For any h, no policy costs less per period
than the least of (that minimum − h) over the states, because the h terms cancel along a run; that is the lower bound.
The upper bound is the value of the policy, measured on its own chain.

With continuous rates the same policy is only the best known, and the lower bound is that of `lagrangian`.
"""

import math
from functools import partial

import numpy as np
import scipy

from cbm_envs import Fleet
from cbm_envs.core.checks import TooLargeError
from cbm_envs.engine.compiled import Array
from exact import cache, progress
from exact.fleet import evaluation, lagrangian
from exact.fleet.chain import JointChain
from exact.fleet.improvement import improve
from exact.fleet.joint import JointStates
from exact.fleet.periods import has_free_rates, listed_rates, period_of
from exact.policies import Policy
from exact.results import Solution, are_tight

MAX_WORK = 5_000_000_000  # combinations of levels and rates, over all patterns
_MAX_ROUNDS = 60
_MAX_EVALUATION_STEPS = 300
_DAMPING = 0.8  # value iteration converges on a periodic chain only if it is damped
_GOAL = 1e-8  # the spread of the Bellman residuals, as a share of the gain
_ROUNDING = 1e-13  # as a share of the numbers that are added up


def fits(model: Fleet, max_work: int = MAX_WORK) -> bool:
    """Say whether a fleet is small enough for this solver."""
    try:
        evaluation.check_size(model)
    except TooLargeError:
        return False
    mechanics = model.mechanics
    pattern_count = math.comb(mechanics.crews + mechanics.countdown, mechanics.crews)
    unit_options = (mechanics.levels + 1) * len(listed_rates(model))
    return pattern_count * unit_options**model.units <= max_work


def _evaluate_roughly(chain: JointChain, costs: Array, relative_values: Array) -> Array:
    """Move the values most of the way to a policy's solution of  g + h − Ph = costs.

    That leaves the level of h open. It is fixed by h[0] = g, which also removes g as an unknown.
    """

    def left_side(values: Array) -> Array:
        return np.asarray(values - chain.expect(values) + values[0])

    linalg = scipy.sparse.linalg
    operator = linalg.LinearOperator((len(costs), len(costs)), left_side, dtype=float)
    residuals = costs - left_side(relative_values)
    with np.errstate(all="ignore"):
        correction, status = linalg.bicgstab(operator, residuals, rtol=3e-3, maxiter=_MAX_EVALUATION_STEPS)
    if status == 0:
        return np.asarray(relative_values + correction)
    # The policy splits the states into classes, so its equations have no solution. Value iteration still helps.
    for _ in range(_MAX_EVALUATION_STEPS):
        relative_values = relative_values + _DAMPING * (costs - left_side(relative_values))
    return relative_values


def _act(states: JointStates, requests: Array, rate_indices: Array, observations: Array) -> Array:
    """Look up each fleet's decision, and hand its parts from the axes back to the units."""
    model = states.model
    levels, periods_left = model.mechanics.read(observations)
    rows = states.index(levels, periods_left)[:, None]
    axis_of_unit = np.argsort(states.unit_order(periods_left), axis=1)
    rates = listed_rates(model)[rate_indices[rows, axis_of_unit]]
    return model.action(rates, requests[rows, axis_of_unit])


def _describe(states: JointStates, requests: Array) -> tuple[str, dict[str, float]]:
    """Return the policy in words, and the two thresholds that those name."""
    model = states.model
    with_free_crews = requests[: states.block_size].reshape(*states.block_shape, -1)
    working_levels = np.arange(model.mechanics.levels)

    def threshold(others_levels: Array) -> float:
        """Return the first unit's lowest level at which any unit starts. A failure always does."""
        levels_by_unit = [working_levels] + [others_levels] * (model.units - 1)
        any_starts = with_free_crews[tuple(levels_by_unit)].any(axis=1)
        return model.level_step * int(np.append(any_starts, True).argmax())

    alone = threshold(np.zeros_like(working_levels))
    together = threshold(working_levels)
    description = (
        f"schedule maintenance at {alone:.6g} if the other units are new, and at {together:.6g} if all are as worn; "
        "each rate and each group depends on the whole fleet"
    )
    return description, {"threshold_alone": alone, "threshold_together": together}


@cache.kept
def _search(model: Fleet) -> cache.Data:
    states = JointStates(model, exchangeable=True)
    rounding = _ROUNDING * model.mechanics.largest_reward
    relative_values = np.zeros(states.size)
    for round_number in range(1, _MAX_ROUNDS + 1):
        progress.report(f"improving the policy on {states.size:,} states, round {round_number}")
        best = improve(states, relative_values)
        period = period_of(model, *states.list_all(), best.requests, listed_rates(model)[best.rate_indices])
        chain = JointChain(states, period)
        gains = best.costs - relative_values  # the optimal gain lies between the least and the greatest of these
        has_converged = np.ptp(gains) <= _GOAL * gains.max() + rounding
        if has_converged or round_number == _MAX_ROUNDS:
            break
        relative_values = _evaluate_roughly(chain, period.costs, relative_values)

    shares = chain.long_run_shares()
    value = float(shares @ period.costs / model.period)
    if has_free_rates(model):
        lower_bound = lagrangian.best_relaxation(model).bound
    else:
        lower_bound = (gains.min() - rounding - _ROUNDING * np.abs(best.costs).max()) / model.period
    return {
        "value": value,
        "bounds": (np.clip(lower_bound, 0, value), value * (1 + 1e-9)),
        "requests": best.requests,
        "rate_indices": best.rate_indices.astype(np.min_scalar_type(model.rate_steps)),
        "relative_values": relative_values,
        "metrics": evaluation.metrics_of(model, period, shares),
    }


def solve(model: Fleet) -> Solution:
    """Find the optimum and its bounds."""
    result = _search(model)
    states = JointStates(model, exchangeable=True)
    value = result["value"]
    bounds = tuple(result["bounds"])
    description, details = _describe(states, result["requests"])
    policy = Policy(model, partial(_act, states, result["requests"], result["rate_indices"]), description)
    regrets = evaluation.JointRegrets(states, value * model.period, result["relative_values"])
    return Solution(value, bounds, are_tight(model, bounds), policy, details, result["metrics"].copy, regrets)
