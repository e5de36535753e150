"""The long run of an Inspection policy. A positive result ends the cycle, so a policy is the schedule it follows."""

from functools import partial

import numpy as np

from cbm_envs import Inspection
from cbm_envs.core.pictures import Decide
from cbm_envs.engine.compiled import Array
from exact.inspection.regrets import InspectionRegrets
from exact.inspection.schedules import cycle, periods_of, schedule
from exact.results import Measurement, Solution


def _best_continuation(model: Inspection, cuts: Array, steps: int, best: Solution) -> Array:
    """Return the cuts of following a schedule for some steps, and the best known policy after that."""
    inspections = cuts[:-1]
    done = inspections[periods_of(model, inspections) < steps]
    if steps and isinstance(best.regrets, InspectionRegrets):
        return best.regrets.search.complete(periods_of(model, done) + 1, steps)
    best_cuts = np.array([*best.details["inspections"], best.details["replacement"]])
    remaining = best_cuts[periods_of(model, best_cuts) >= steps]
    if not len(remaining):  # the best schedule has ended, so replace as soon as possible
        return np.append(done, (steps + 1) * model.period)
    return np.append(done, remaining)


def _losses(model: Inspection, observations: Array, cuts: Array, best: Solution) -> tuple[Array, Array]:
    """Return what each step adds to the excess cost of a cycle, per time unit."""
    schedules = [_best_continuation(model, cuts, steps, best) for steps in range(len(observations))]
    cycles = [cycle(model, mixed_cuts) for mixed_cuts in [*schedules, cuts]]
    excess_costs = [(totals.objective(model)[-1] - best.value) * totals.length[-1] for totals in cycles]
    cycle_length = cycles[-1].length[-1]
    return observations, np.diff(excess_costs) / cycle_length


def measure(model: Inspection, decide: Decide) -> Measurement:
    """Measure a deterministic policy."""
    observations, cuts = model.mechanics.roll_out(decide)
    followed = schedule(model, cuts)
    return Measurement(followed.value, followed.metrics, partial(_losses, model, observations, cuts))
