"""The best known schedule that the continuous environment can play. It allows one event in each period."""

import functools
import math
from collections.abc import Iterator

import numpy as np
import scipy

from cbm_envs import Inspection
from cbm_envs.engine.compiled import Array
from cbm_envs.inspection.dynamics import EARLIEST
from exact import progress
from exact.inspection import free
from exact.inspection.free import Candidate, value_of
from exact.inspection.schedules import objective, periods_of

_ROUGH = 0.45  # the quadrature's refinement while candidates are screened: about four digits
_FREE_STARTS = 3  # schedules with free times, from which the search starts
_PROMISING = 6  # rearrangements that are optimised in each round
_GAIN = 1e-6  # of the value; a smaller gain does not count

Periods = tuple[int, ...]  # the period of each event


def _within_periods(model: Inspection, periods: Array, cuts: Array, refinement: float = _ROUGH) -> Candidate:
    """Find the best times when each event keeps to its own period. Their value has full accuracy."""
    if periods[0] < 0 or periods[-1] >= model.max_periods:
        return Candidate(math.inf, cuts)
    progress.report(f"fitting {len(cuts) - 1} inspections into their periods")

    def cuts_at(shares: Array) -> Array:
        return np.asarray((periods + shares) * model.period)

    scale = objective(model, cuts, refinement) / 100 or 1.0  # SLSQP's tolerances are absolute
    result = scipy.optimize.minimize(
        lambda shares: objective(model, cuts_at(shares), refinement) / scale,
        (cuts / model.period - periods).clip(EARLIEST, 1),
        method="SLSQP",
        bounds=[(EARLIEST, 1)] * len(cuts),
        options={"eps": free.DIFFERENCE_STEP, "ftol": 1e-7 if refinement == 1 else 1e-5, "maxiter": 100},
    )
    best_cuts = cuts_at(result.x.clip(EARLIEST, 1))
    return Candidate(objective(model, best_cuts), best_cuts)


def _separations(model: Inspection, cuts: Array) -> list[Array]:
    """Return ways to give each event a period of its own, by pushing crowded events later or earlier."""
    order = np.arange(len(cuts))
    gaps = periods_of(model, cuts) - order  # these never fall if the periods are distinct
    later = np.maximum.accumulate(gaps) + order
    earlier = np.minimum.accumulate(gaps[::-1])[::-1] + order
    return [later, earlier, later + 1]


def _rearrangements(model: Inspection, cuts: Array) -> Iterator[Array]:
    """Yield playable cuts with one event dropped, added or moved next door, or with the last few dropped."""
    used = periods_of(model, cuts)
    trials = []
    for i in range(len(cuts)):
        trials += [np.delete(cuts, i), cuts[:i]]
    nearby = range(min(used[-1] + 3, model.max_periods))
    for period in sorted(set(nearby) - set(used)):
        neighbours = np.flatnonzero(np.abs(used - period) == 1)
        for kept in [cuts, *(np.delete(cuts, i) for i in neighbours)]:
            for share in (EARLIEST, 1):
                trials.append(np.sort(np.append(kept, (period + share) * model.period)))
    for trial in trials:
        if len(trial) and np.diff(periods_of(model, trial)).all():
            yield trial


def _ending_at_cap(model: Inspection, cuts: Array) -> Candidate:
    """The age cap replaces the unit by itself, which leaves the last period free for an inspection."""
    inspections = cuts[:-1]
    capped = np.append(inspections, model.mechanics.max_age)
    in_own_periods = (np.diff(periods_of(model, inspections)) > 0).all()
    if in_own_periods and (np.diff(capped) > 0).all():
        return Candidate(objective(model, capped), capped)
    return Candidate(math.inf, capped)


def _try_other_periods(model: Inspection, best: Candidate, tried: dict[Periods, Candidate]) -> Candidate:
    """Optimise the most promising rearrangements of the best schedule, and return the best of all that were tried."""
    trials = sorted(_rearrangements(model, best.cuts), key=lambda cuts: objective(model, cuts, _ROUGH))
    for cuts in trials[:_PROMISING]:
        periods = periods_of(model, cuts)
        if tuple(periods) not in tried:
            tried[tuple(periods)] = _within_periods(model, periods, cuts)
    return min(tried.values(), key=value_of)


def best_playable(model: Inspection, grid_cuts: Array) -> Array:
    """Return the best known cuts. The search starts from the grid's optimum, and from schedules with free times."""
    polish = functools.partial(free.polish, model, False, _ROUGH)
    free_schedules = free.over_counts(polish, grid_cuts, min(model.max_periods + 1, free.MAX_COUNT))
    starts: dict[Periods, Array] = {}
    for cuts in [grid_cuts, *(candidate.cuts for candidate in free_schedules[:_FREE_STARTS])]:
        for periods in _separations(model, cuts):
            starts[tuple(periods)] = cuts
    tried = {periods: _within_periods(model, np.array(periods), cuts) for periods, cuts in starts.items()}
    on_grid = Candidate(objective(model, grid_cuts), grid_cuts)
    best = min(on_grid, *tried.values(), key=value_of)

    # While free times do better, the periods are in the way.
    best_free_cuts = free_schedules[0].cuts
    free_value = objective(model, best_free_cuts)
    while best.value > free_value * (1 + _GAIN):
        trial = _try_other_periods(model, best, tried)
        if trial.value > best.value * (1 - _GAIN):
            break
        best = trial

    finished = _within_periods(model, periods_of(model, best.cuts), best.cuts, refinement=1)
    return min(best, finished, _ending_at_cap(model, best_free_cuts), key=value_of).cuts
