"""Schedules with free inspection times, by local search. They are the best known, and not certified."""

import functools
import math
import operator
from collections.abc import Callable, Iterator

import numpy as np
import scipy

from cbm_envs import Inspection, checks, ids
from cbm_envs.compiled import Array
from cbm_envs.inspection.dynamics import EARLIEST
from exact.inspection.periodic import best_on_grid, best_periodic
from exact.inspection.schedules import Schedule, cycle, objective, periods_of, schedule

MAX_COUNT = 40
_OPTIONS = {"eps": 1e-5, "ftol": 1e-10, "maxiter": 100}  # the step is well above the quadrature's noise
_PROMISING = 6

Found = tuple[float, Array]
_value = operator.itemgetter(0)


def _polish(model: Inspection, under_limit: bool, cuts: Array) -> Found:
    """The best times near `cuts`. The variables are the logs of the intervals, which keeps the times in order."""

    @functools.cache
    def rates(logs: tuple[float, ...]) -> tuple[float, float]:
        """The value, and the slack in the one constraint: the failure limit, or else the age cap."""
        totals = cycle(model, np.cumsum(np.exp(logs)))
        if not under_limit:
            return totals.objective(model)[-1], math.log(model._max_age / np.exp(logs).sum())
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
        options=_OPTIONS,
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
    """The best known schedule with any inspection times.

    It has the least penalised cost within the age cap or, `under_limit`, the least cost within `max_failure_rate`.
    """
    model = ids.as_model_of(Inspection, env)
    if checks.flag("under_limit", under_limit):
        periodic = best_periodic(model)
        start = np.array([*periodic.inspections, periodic.replacement])
    else:
        start = best_on_grid(model)
    return schedule(model, _over_counts(functools.partial(_polish, model, under_limit), start)[0][1])


def _within_periods(model: Inspection, periods: Array, cuts: Array) -> Found:
    """The best times when each event keeps to its own period."""
    if periods[0] < 0 or periods[-1] >= model.max_periods:
        return math.inf, cuts
    scale = objective(model, cuts) / 100 or 1.0
    found = scipy.optimize.minimize(
        lambda shares: objective(model, (periods + shares) * model.period) / scale,
        (cuts / model.period - periods).clip(EARLIEST, 1),
        method="L-BFGS-B",
        bounds=[(EARLIEST, 1)] * len(cuts),
        options={**_OPTIONS, "eps": 1e-4},
    )
    return found.fun * scale, (periods + found.x) * model.period


def best_playable(model: Inspection, grid_cuts: Array) -> Array:
    """The best known cuts for the continuous environment, which allows one event a period."""
    candidates = [(objective(model, grid_cuts), grid_cuts)]
    free = _over_counts(functools.partial(_polish, model, False), grid_cuts, min(model.max_periods + 1, MAX_COUNT))
    for cuts in (grid_cuts, *(cuts for _, cuts in free[:3])):
        order = np.arange(len(cuts))
        pushed_later = np.maximum.accumulate(periods_of(model, cuts) - order) + order
        pushed_earlier = np.minimum.accumulate((periods_of(model, cuts) - order)[::-1])[::-1] + order
        for periods in {tuple(pushed_later), tuple(pushed_earlier), tuple(pushed_later + 1)}:
            candidates.append(_within_periods(model, np.array(periods), cuts))
    # The age cap replaces the unit by itself, which leaves the last period free for an inspection.
    candidates.append(_with_cap(model, free[0][1]))
    best = min(candidates, key=_value)
    while best[0] > free[0][0] * (1 + 1e-6):  # the periods are in the way, so try the events in others
        promising = sorted(_rearranged(model, best[1]), key=functools.partial(objective, model))[:_PROMISING]
        found = min(
            (_within_periods(model, periods_of(model, cuts), cuts) for cuts in promising), key=_value, default=best
        )
        if found[0] > best[0] * (1 - 1e-6):
            break
        best = found
    return best[1]


def _rearranged(model: Inspection, cuts: Array) -> Iterator[Array]:
    """Playable cuts with one event dropped, added or moved next door, or with the last few dropped."""
    used = periods_of(model, cuts)
    trials = [part for i in range(len(cuts)) for part in (np.delete(cuts, i), cuts[:i])]
    for period in set(range(min(used[-1] + 3, model.max_periods))) - set(used):
        kept = [cuts, *(np.delete(cuts, i) for i in np.flatnonzero(np.abs(used - period) == 1))]
        trials += [np.sort(np.append(own, (period + share) * model.period)) for own in kept for share in (EARLIEST, 1)]
    return (trial for trial in trials if len(trial) and np.diff(periods_of(model, trial)).all())


def _with_cap(model: Inspection, cuts: Array) -> Found:
    capped = np.append(cuts[:-1], model._max_age)
    playable = (np.diff(periods_of(model, cuts[:-1])) > 0).all() and (np.diff(capped) > 0).all()
    return objective(model, capped) if playable else math.inf, capped
