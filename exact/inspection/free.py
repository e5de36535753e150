"""Schedules with free inspection times, by local search. They are the best known, and not certified."""

import functools
import math
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy

from cbm_envs import Inspection, ids
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from cbm_envs.inspection.dynamics import EARLIEST
from exact import progress
from exact.inspection.periodic import best_on_grid, best_periodic
from exact.inspection.schedules import Schedule, cycle, objective, periods_of, schedule

MAX_COUNT = 40
_OPTIONS = {"eps": 1e-5, "ftol": 1e-10, "maxiter": 100}  # the step is well above the quadrature's noise
_ROUGH = 0.45  # the quadrature's refinement while candidates are screened: about four digits
_ROUGH_OPTIONS = {"eps": 1e-5, "ftol": 1e-6, "maxiter": 100}
_PROMISING = 6

Found = tuple[float, Array]
_value = operator.itemgetter(0)


def _polish(model: Inspection, under_limit: bool, refinement: float, cuts: Array) -> Found:
    """The best times near `cuts`. The variables are the logs of the intervals, which keeps the times in order."""
    progress.report(f"placing {len(cuts) - 1} inspections")

    @functools.cache
    def rates(logs: tuple[float, ...]) -> tuple[float, float]:
        """The value, and the slack in the one constraint: the failure limit, or else the age cap."""
        totals = cycle(model, np.cumsum(np.exp(logs)), refinement)
        if not under_limit:
            return totals.objective(model)[-1], math.log(model.mechanics.max_age / np.exp(logs).sum())
        rate = max(totals.failures[-1] / totals.length[-1], 1e-300)
        return totals.cost[-1] / totals.length[-1], math.log(model.max_failure_rate / rate)

    start = np.log(np.diff(cuts, prepend=0))
    scale = rates(tuple(start))[0] / 10 or 1.0
    found = scipy.optimize.minimize(
        lambda logs: rates(tuple(logs))[0] / scale,
        start,
        method="SLSQP",
        bounds=[(log - 5, log + 5) for log in start],
        constraints={"type": "ineq", "fun": lambda logs: rates(tuple(logs))[1] - 1e-8},
        options=_OPTIONS if refinement == 1 else _ROUGH_OPTIONS,
    ).x
    feasible = [(rates(tuple(logs))[0], tuple(logs)) for logs in (start, found) if rates(tuple(logs))[1] >= -1e-9]
    value, logs = min(feasible, default=(math.inf, tuple(start)))
    return value, np.cumsum(np.exp(logs))


def _over_counts(polish: Callable[[Array], Found], cuts: Array, most: int = MAX_COUNT) -> list[Found]:
    """Polish `cuts`, then add and remove inspections for as long as that helps."""
    found = [polish(cuts)]
    for step in (1, -1):
        value, cuts = found[0]
        while 1 <= len(cuts) + step <= most:
            ages = cuts if len(cuts) > 1 else cuts[-1] * np.array([0.6, 1])
            found.append(
                polish(np.interp(np.linspace(1, 0, len(cuts) + step), np.linspace(0, 1, len(ages)), ages)[::-1])
            )
            if found[-1][0] >= value * (1 - 1e-6):
                break
            value, cuts = found[-1]
    return sorted(found, key=_value)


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
    return schedule(model, _over_counts(functools.partial(_polish, model, under_limit, 1), start)[0][1])


def _within_periods(model: Inspection, periods: Array, cuts: Array, refinement: float = _ROUGH) -> Found:
    """The best times when each event keeps to its own period, and their value at full accuracy."""
    if periods[0] < 0 or periods[-1] >= model.max_periods:
        return math.inf, cuts
    progress.report(f"fitting {len(cuts) - 1} inspections into their periods")
    scale = objective(model, cuts, refinement) / 100 or 1.0
    shares = scipy.optimize.minimize(
        lambda shares: objective(model, (periods + shares) * model.period, refinement) / scale,
        (cuts / model.period - periods).clip(EARLIEST, 1),
        method="SLSQP",
        bounds=[(EARLIEST, 1)] * len(cuts),
        options={"eps": 1e-5, "ftol": 1e-7 if refinement == 1 else 1e-5, "maxiter": 100},
    ).x
    cuts = (periods + shares.clip(EARLIEST, 1)) * model.period
    return objective(model, cuts), cuts


def best_playable(model: Inspection, grid_cuts: Array) -> Array:
    """Return the best known cuts for the continuous environment, which allows one event a period."""
    polish = functools.partial(_polish, model, False, _ROUGH)
    free = _over_counts(polish, grid_cuts, min(model.max_periods + 1, MAX_COUNT))
    starts = dict[Any, Array]()
    for cuts in (grid_cuts, *(cuts for _, cuts in free[:3])):
        order = np.arange(len(cuts))
        pushed_later = np.maximum.accumulate(periods_of(model, cuts) - order) + order
        pushed_earlier = np.minimum.accumulate((periods_of(model, cuts) - order)[::-1])[::-1] + order
        starts |= dict.fromkeys(map(tuple, (pushed_later, pushed_earlier, pushed_later + 1)), cuts)
    tried = {periods: _within_periods(model, np.array(periods), cuts) for periods, cuts in starts.items()}
    best, unhindered = min((objective(model, grid_cuts), grid_cuts), *tried.values(), key=_value), free[0][1]
    while best[0] > objective(model, unhindered) * (1 + 1e-6):  # the periods are in the way, so try other periods
        for cuts in sorted(_rearranged(model, best[1]), key=lambda cuts: objective(model, cuts, _ROUGH))[:_PROMISING]:
            if (periods := tuple(periods_of(model, cuts))) not in tried:
                tried[periods] = _within_periods(model, np.array(periods), cuts)
        if (found := min(tried.values(), key=_value))[0] > best[0] * (1 - 1e-6):
            break
        best = found
    finished = _within_periods(model, periods_of(model, best[1]), best[1], refinement=1)
    # The age cap replaces the unit by itself, which leaves the last period free for an inspection.
    return min(best, finished, _with_cap(model, unhindered), key=_value)[1]


def _rearranged(model: Inspection, cuts: Array) -> Iterator[Array]:
    """Playable cuts with one event dropped, added or moved next door, or with the last few dropped."""
    used = periods_of(model, cuts)
    trials = [part for i in range(len(cuts)) for part in (np.delete(cuts, i), cuts[:i])]
    for period in set(range(min(used[-1] + 3, model.max_periods))) - set(used):
        kept = [cuts, *(np.delete(cuts, i) for i in np.flatnonzero(np.abs(used - period) == 1))]
        trials += [np.sort(np.append(own, (period + share) * model.period)) for own in kept for share in (EARLIEST, 1)]
    return (trial for trial in trials if len(trial) and np.diff(periods_of(model, trial)).all())


def _with_cap(model: Inspection, cuts: Array) -> Found:
    capped = np.append(cuts[:-1], model.mechanics.max_age)
    playable = (np.diff(periods_of(model, cuts[:-1])) > 0).all() and (np.diff(capped) > 0).all()
    return objective(model, capped) if playable else math.inf, capped
