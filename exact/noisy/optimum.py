"""The bracket around the optimum under noisy readings.

The lower end is the bound of `bound`, and never less than the optimum with the level in sight. For continuous rates
only the latter holds. The upper end is the cost of the best plan of `alpha_vectors`. The policy filters the readings,
and follows the plan that is best for its belief at each step; its value is simulated.
"""

import dataclasses
from functools import partial

import numpy as np

from cbm_envs import CBMPNoisy
from cbm_envs.cbmp.dynamics import Observation
from cbm_envs.engine.compiled import Array
from exact import cache, progress
from exact.cbmp import optimum as cbmp_optimum
from exact.noisy import beliefs, bound, point_based
from exact.noisy.alpha_vectors import AlphaVectors, Plans
from exact.noisy.regrets import BeliefRegrets
from exact.noisy.tables import USUAL_LEVELS, Tables, check_size
from exact.policies import Policy
from exact.results import TOLERANCE, Solution, are_tight
from exact.simulation import estimates

_SEED = 7_000_003  # far from the seeds that users score with
_STEPS = 600_000  # on the usual number of levels; a finer grid gets fewer
_ROUNDING = 1e-12
_DESCRIPTION = "keep the chance of each level, given all readings since the last renewal, and act on that"


def _act_on_reading(policy: Policy, observations: Array) -> Array:
    return policy.rule(observations[:, : len(Observation)])


def trusting(model: CBMPNoisy, policy: Policy) -> Policy:
    """Apply a CBMP policy to the readings, as if they were exact."""
    return dataclasses.replace(policy, model=model, rule=partial(_act_on_reading, policy))


def _rest(rate_index: int, beliefs: Array, periods_left: Array) -> tuple[Array, Array]:
    return np.zeros(len(beliefs), bool), np.full(len(beliefs), rate_index)


def _bounds(tables: Tables, alpha_vectors: AlphaVectors, in_sight: Solution) -> tuple[float, float]:
    """Return the bounds on the optimal cost per time unit."""
    model = tables.model
    low = in_sight.bounds[0]
    high = min(alpha_vectors.gain, tables.resting_cost) / model.period
    has_free_rates = model.continuous and model.adjustable_rate
    if not has_free_rates and not are_tight(model, (low, high)):
        enough_to_certify = high * model.period * (1 - TOLERANCE / 2)
        low = max(low, bound.lower_bound(tables, alpha_vectors, enough_to_certify) / model.period)
    return min(low, high), high * (1 + _ROUNDING)


def _simulate(policy: Policy, regrets: BeliefRegrets, bounds: tuple[float, float]) -> tuple[float, dict[str, float]]:
    """Return the policy's value, which is kept within the bounds, and its long-run measures."""
    progress.report("simulating the policy")
    model = regrets.model
    steps = int(_STEPS * min(USUAL_LEVELS / model.mechanics.levels, 1) ** 2)
    estimate = estimates.of_policy(policy, _SEED, steps, regrets=regrets, patient=False)
    metrics = {
        "production": estimate.metrics["rate"] * model.period,
        "failure_rate": estimate.metrics["failure"],
        "maintenance_rate": estimate.metrics["maintenance"],
    }
    if estimate.warning:  # the run was too short, and the cost of the best plan says more
        return bounds[1], metrics
    return float(np.clip(estimate.value, *bounds)), metrics


def _resting_is_best(tables: Tables, alpha_vectors: AlphaVectors) -> bool:
    return tables.resting_cost < alpha_vectors.gain


def _resting_rate(tables: Tables) -> float:
    return float(tables.model.mechanics.rates[tables.resting_rate])


def _policy(tables: Tables, alpha_vectors: AlphaVectors) -> Policy:
    if not _resting_is_best(tables, alpha_vectors):
        return beliefs.filtering(tables.model, alpha_vectors.decide, _DESCRIPTION)
    assert tables.resting_rate is not None
    description = f"always run at {_resting_rate(tables):.0%}, which causes no wear"
    return beliefs.filtering(tables.model, partial(_rest, tables.resting_rate), description)


@cache.kept
def _search(model: CBMPNoisy) -> cache.Data:
    in_sight = cbmp_optimum.solve(model.as_cbmp())
    tables = Tables(model)
    alpha_vectors = point_based.solve(tables)
    bounds = _bounds(tables, alpha_vectors, in_sight)
    if _resting_is_best(tables, alpha_vectors):
        # A unit that never wears has no cycles to simulate, and its value is known.
        value = tables.resting_cost / model.period
        metrics = {"production": _resting_rate(tables), "failure_rate": 0.0, "maintenance_rate": 0.0}
    else:
        value, metrics = _simulate(_policy(tables, alpha_vectors), BeliefRegrets(model, in_sight), bounds)
    return {"value": value, "bounds": bounds, "metrics": metrics, "plans": list(alpha_vectors.plans.items())}


def solve(model: CBMPNoisy) -> Solution:
    """Find a lower bound, and a policy that filters the readings."""
    if model.reading_std > 0:
        check_size(model)
    in_sight = cbmp_optimum.solve(model.as_cbmp())
    regrets = BeliefRegrets(model, in_sight)
    if model.reading_std == 0:
        return dataclasses.replace(in_sight, policy=trusting(model, in_sight.policy), regrets=regrets)

    result = _search(model)
    tables = Tables(model)
    plans = {periods_left: Plans(*fields) for periods_left, fields in result["plans"]}
    alpha_vectors = AlphaVectors(tables, plans)
    policy = _policy(tables, alpha_vectors)
    bounds = tuple(result["bounds"])
    details = {"with_true_level": in_sight.value}
    simulated = () if _resting_is_best(tables, alpha_vectors) else ("value", "metrics")
    certified = are_tight(model, bounds)
    return Solution(result["value"], bounds, certified, policy, details, result["metrics"].copy, regrets, simulated)
