"""The lost demand per period of a BufferPM policy, and its other measures."""

from functools import partial

import numpy as np

from cbm_envs import BufferPM
from cbm_envs.buffer.dynamics import Decision
from cbm_envs.core.pictures import Decide
from cbm_envs.engine.compiled import Array
from exact.buffer.cycles import Cycles
from exact.buffer.repairs import BACKORDERS, FAILURES, LOST, MAINTENANCE, STOCK
from exact.contract import ActionProbabilities
from exact.results import Measurement, Solution

_METRIC_COLUMNS = {
    "lost_demand": LOST,
    "backorders": BACKORDERS,
    "mean_stock": STOCK,
    "maintenance_share": MAINTENANCE,
    "failure_rate": FAILURES,
}


def _losses(cycles: Cycles, maintain: Array, start_rates: Array, best: Solution) -> tuple[Array, Array]:
    """Return the observation of every running state, and the regret per period that the policy has there."""
    assert best.regrets is not None
    visits = np.zeros(maintain.shape)  # [age, level], per period
    visits[0] = start_rates
    for age in range(len(visits) - 1):
        running = np.where(maintain[age], 0.0, visits[age])
        surviving = running * (1 - cycles.hazard[age])
        visits[age + 1] = np.bincount(cycles.next_level, surviving, len(surviving))
    observations = cycles.model.mechanics.running_observations()
    regrets = best.regrets.of(observations, maintain.reshape(-1, 1))
    return observations, visits.ravel() * regrets


def measure_table(cycles: Cycles, maintain: Array) -> Measurement:
    """Measure the policy that starts maintenance as the table [age, level] says, in booleans or in probabilities."""
    start_rates, means = cycles.long_run(maintain)
    metrics = {name: float(means[column]) for name, column in _METRIC_COLUMNS.items()}
    deterministic = maintain.dtype == bool
    losses = partial(_losses, cycles, maintain, start_rates) if deterministic else None
    return Measurement(metrics["lost_demand"], metrics, losses)


def measure(model: BufferPM, decide: Decide) -> Measurement:
    """Measure a deterministic policy."""
    cycles = Cycles(model)  # refuses a model that is too large, before the policy is asked
    decisions = decide(model.mechanics.running_observations())
    maintain = decisions[:, Decision.MAINTAIN] > 0
    return measure_table(cycles, maintain.reshape(-1, model.mechanics.levels))


def measure_mixed(model: BufferPM, probabilities_of: ActionProbabilities) -> Measurement:
    """Measure a policy that samples its actions."""
    cycles = Cycles(model)
    probabilities = probabilities_of(model.mechanics.running_observations())
    p_maintain = probabilities @ model.mechanics.decisions[:, Decision.MAINTAIN]
    return measure_table(cycles, p_maintain.reshape(-1, model.mechanics.levels))
