"""Schedules with free inspection times, by local search. They are the best known, and not certified."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from cbm_envs import Inspection, ids
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from exact import progress
from exact.inspection.periodic import best_on_grid, best_periodic
from exact.inspection.schedules import Schedule, cycle, schedule

MAX_COUNT = 40  # cuts
DIFFERENCE_STEP = 1e-5  # of the optimiser's gradients; it is well above the quadrature's noise
_LOG_RANGE = 5  # by which the log of an interval may move


class Candidate(NamedTuple):
    """A schedule in a search. Its value is infinite if it is not allowed."""

    value: float
    cuts: Array


def value_of(candidate: Candidate) -> float:
    """The key by which candidates are compared."""
    return candidate.value


def polish(model: Inspection, under_limit: bool, refinement: float, cuts: Array) -> Candidate:
    """Find the best times near `cuts`. The variables are the logs of the intervals, which keeps the times in order."""
    progress.report(f"placing {len(cuts) - 1} inspections")

    @functools.cache
    def value_and_slack(logs: tuple[float, ...]) -> tuple[float, float]:
        """The one constraint is the failure limit, or else the age cap."""
        intervals = np.exp(logs)
        totals = cycle(model, np.cumsum(intervals), refinement)
        if not under_limit:
            return totals.objective(model)[-1], math.log(model.mechanics.max_age / intervals.sum())
        failure_rate = max(totals.failures[-1] / totals.length[-1], 1e-300)
        return totals.cost[-1] / totals.length[-1], math.log(model.max_failure_rate / failure_rate)

    def value(logs: Array) -> float:
        return value_and_slack(tuple(logs))[0]

    def slack(logs: Array) -> float:
        return value_and_slack(tuple(logs))[1]

    start = np.log(np.diff(cuts, prepend=0))
    scale = value(start) / 10 or 1.0  # SLSQP's tolerances are absolute
    result = scipy.optimize.minimize(
        lambda logs: value(logs) / scale,
        start,
        method="SLSQP",
        bounds=[(log - _LOG_RANGE, log + _LOG_RANGE) for log in start],
        constraints={"type": "ineq", "fun": lambda logs: slack(logs) - 1e-8},
        options={"eps": DIFFERENCE_STEP, "ftol": 1e-10 if refinement == 1 else 1e-6, "maxiter": 100},
    )
    feasible = [logs for logs in (start, result.x) if slack(logs) >= -1e-9]
    if not feasible:
        return Candidate(math.inf, cuts)
    best = min(feasible, key=value)
    return Candidate(value(best), np.cumsum(np.exp(best)))


def _respaced(cuts: Array, count: int) -> Array:
    """Return `count` cuts that are spaced like these, and end at the same age."""
    ages = cuts if len(cuts) > 1 else cuts[-1] * np.array([0.6, 1])
    places = np.linspace(1, 0, count)[::-1]  # a single place is the last one
    return np.interp(places, np.linspace(0, 1, len(ages)), ages)


def over_counts(improve: Callable[[Array], Candidate], cuts: Array, most: int = MAX_COUNT) -> list[Candidate]:
    """Improve `cuts`, then add and remove inspections for as long as that helps. Return all tried, the best first."""
    first = improve(cuts)
    candidates = [first]
    for step in (1, -1):
        current = first
        while 1 <= len(current.cuts) + step <= most:
            trial = improve(_respaced(current.cuts, len(current.cuts) + step))
            candidates.append(trial)
            if trial.value >= current.value * (1 - 1e-6):
                break
            current = trial
    return sorted(candidates, key=value_of)


def best_free(env: ids.Target, under_limit: bool = False) -> Schedule:
    """Search for the best schedule with any inspection times. The result is not certified.

    Args:
        env: An Inspection id, environment or model.
        under_limit: Whether to minimise the cost within `max_failure_rate`. If not, the cost with the failure
            penalty is minimised, within the age cap.

    Returns:
        The best schedule found.

    Raises:
        ValueError: If no periodic schedule meets the limit, so that the search has nowhere to start.
    """
    model = ids.as_model_of(Inspection, env)
    if checks.flag("under_limit", under_limit):
        periodic = best_periodic(model)
        start = np.array([*periodic.inspections, periodic.replacement])
    else:
        start = best_on_grid(model)
    candidates = over_counts(functools.partial(polish, model, under_limit, 1), start)
    return schedule(model, candidates[0].cuts)
