"""The long run of a BufferPM policy."""

from functools import partial

import numpy as np

from cbm_envs import BufferPM
from cbm_envs.buffer.dynamics import Decision
from cbm_envs.core.pictures import Decide
from cbm_envs.engine.compiled import Array
from exact.buffer.cycles import BACKORDERS, FAILURES, LOST, MAINTENANCE, STOCK, Cycles
from exact.contract import ActionProbabilities
from exact.results import Measurement, Solution

_METRICS = {
    "lost_demand": LOST,
    "backorders": BACKORDERS,
    "mean_stock": STOCK,
    "maintenance_share": MAINTENANCE,
    "failure_rate": FAILURES,
}


def _losses(cycles: Cycles, maintain: Array, starts: Array, best: Solution) -> tuple[Array, Array]:
    assert best.regrets is not None
    visits, observations = np.zeros(maintain.shape), cycles.model.mechanics.running_observations()
    for age, hazard in enumerate(cycles.hazard):
        visits[age] = starts
        starts = np.bincount(cycles.grown, starts * ~maintain[age] * (1 - hazard), len(starts))
    return observations, visits.ravel() * best.regrets.of(observations, maintain.reshape(-1, 1))


def measure_table(cycles: Cycles, maintain: Array) -> Measurement:
    """Measure the policy that starts maintenance as this table [age, level] says, in booleans or in chances."""
    starts, totals = cycles.long_run(maintain)
    metrics = {name: float(totals[column]) for name, column in _METRICS.items()}
    losses = partial(_losses, cycles, maintain, starts) if maintain.dtype == bool else None
    return Measurement(metrics["lost_demand"], metrics, losses)


def measure(model: BufferPM, decide: Decide) -> Measurement:
    """Measure a deterministic policy."""
    cycles = Cycles(model)
    maintain = decide(model.mechanics.running_observations())[:, Decision.MAINTAIN] > 0
    return measure_table(cycles, maintain.reshape(-1, model.mechanics.levels))


def measure_mixed(model: BufferPM, chances_of: ActionProbabilities) -> Measurement:
    """Measure a policy that samples its actions."""
    cycles = Cycles(model)
    maintain = chances_of(model.mechanics.running_observations()) @ model.mechanics.decisions[:, Decision.MAINTAIN]
    return measure_table(cycles, maintain.reshape(-1, model.mechanics.levels))
