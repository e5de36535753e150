"""The long run of a BufferPM policy."""

from functools import partial

import numpy as np

from cbm_envs import BufferPM
from cbm_envs.compiled import Array
from cbm_envs.maps import Decide
from exact.buffer.cycles import BACKORDERS, FAILURES, LOST, MAINTENANCE, STOCK, Cycles
from exact.results import Measurement, Solution


def _regrets(model: BufferPM, maintain: Array, starts: Array, best: Solution) -> tuple[Array, Array]:
    """Visit frequency times (optimal value of the action taken − optimal value of the state)."""
    values, visits = best._values, np.zeros(maintain.shape)
    grown = np.minimum(np.arange(model._levels) + model.production_rate - model.demand_rate, model._levels - 1)
    for age, hazard in enumerate(model.hazard):
        visits[age] = starts
        starts = np.bincount(grown, starts * ~maintain[age] * (1 - hazard), model._levels)
    taken = np.where(maintain, values.preventive, values.run_on)
    return model._running_observations(), (visits * (taken - np.minimum(values.preventive, values.run_on))).ravel()


def measure_table(cycles: Cycles, maintain: Array) -> Measurement:
    starts, totals = cycles.long_run(maintain)
    columns = {
        "lost_demand": LOST,
        "backorders": BACKORDERS,
        "mean_stock": STOCK,
        "maintenance_share": MAINTENANCE,
        "failure_rate": FAILURES,
    }
    metrics = {name: float(totals[column]) for name, column in columns.items()}
    return Measurement(metrics["lost_demand"], metrics, partial(_regrets, cycles.model, maintain, starts))


def measure(model: BufferPM, decide: Decide) -> Measurement:
    return measure_table(Cycles(model), decide(model._running_observations()).reshape(-1, model._levels) > 0)
