"""The long run of an Inspection policy. A positive result ends the cycle, so a policy is the schedule it follows."""

from functools import partial

import numpy as np

from cbm_envs import Inspection
from cbm_envs.core.pictures import Decide
from cbm_envs.engine.compiled import Array
from exact.inspection.regrets import InspectionRegrets
from exact.inspection.schedules import cycle, periods_of, schedule
from exact.results import Measurement, Solution


def _losses(model: Inspection, seen: Array, cuts: Array, best: Solution) -> tuple[Array, Array]:
    """What each step adds to the cost of following the policy so far, and the best known continuation after that."""
    reference = np.array([*best.details["inspections"], best.details["replacement"]])
    excess = []
    for steps in range(len(seen) + 1):
        done = cuts[:-1][periods_of(model, cuts[:-1]) < steps]
        if steps == len(seen):
            completed = cuts
        elif steps and isinstance(best.regrets, InspectionRegrets):
            completed = best.regrets.search.complete(periods_of(model, done) + 1, steps)
        else:
            rest = reference[periods_of(model, reference) >= steps]
            completed = np.append(done, rest if len(rest) else (steps + 1) * model.period)
        totals = cycle(model, completed)
        excess.append((totals.objective(model)[-1] - best.value) * totals.length[-1])
    return seen, np.diff(excess) / totals.length[-1]


def measure(model: Inspection, decide: Decide) -> Measurement:
    """Measure a deterministic policy."""
    seen, cuts = model.mechanics.roll_out(decide)
    followed = schedule(model, cuts)
    return Measurement(followed.value, followed.metrics, partial(_losses, model, seen, cuts))
