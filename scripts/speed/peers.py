"""The general methods that the solvers are timed against."""

import collections
import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate

from cbm_envs import CBMP, CBOM, Inspection
from cbm_envs.engine.compiled import Array
from exact.cbmp.export import transition_matrix
from exact.mdp import MDP


def dense_value_iteration(model: CBMP, tolerance: float = 1e-6) -> float:
    """The CBMP paper's method: a dense matrix a rate, and sweeps until the span of the change is small."""
    mechanics = model.mechanics
    size = mechanics.levels + 1
    transitions = np.empty((len(mechanics.rates), size, size))
    for i, rate in enumerate(mechanics.rates):
        transitions[i] = transition_matrix(model, rate)
    working = np.arange(size) < mechanics.levels
    lost_production = (1 - np.outer(mechanics.rates, working)) * model.revenue * model.period

    def back_up(values: Array) -> Array:
        return np.asarray((lost_production + transitions @ values).min(axis=0))

    # The countdown is solved once. It ends in a new unit, whose value is that of as many sweeps ago.
    countdown = mechanics.timing.countdown
    scheduled = np.where(working, model.preventive_cost, model.corrective_cost)
    for _ in range(countdown):
        scheduled = back_up(scheduled)
    values = np.zeros(size)
    new_unit_values = collections.deque([0.0] * countdown, maxlen=countdown)
    while True:
        new_unit_values.append(values[0])
        running = np.where(working, back_up(values), np.inf)
        change = np.minimum(running, scheduled + new_unit_values[0]) - values
        values += change
        if np.ptp(change) < tolerance:
            return float(change.mean()) / model.period


def loaded_mdpsolver(mdp: MDP) -> Callable[[], Any]:
    """A way to make fresh solvers that hold the model already, so that loading is not timed."""
    import mdpsolver

    first_pairs = np.flatnonzero(np.diff(mdp.state_indices, prepend=-1, append=-1))

    def by_state(items: list[Any]) -> list[Any]:
        return [items[first:last] for first, last in itertools.pairwise(first_pairs)]

    def by_pair(entries: Array) -> list[Any]:
        return [row.tolist() for row in np.split(entries, mdp.transitions.indptr[1:-1])]

    tables = {
        "rewards": mdp.rewards.tolist(),
        "tranMatProbs": by_pair(mdp.transitions.data),
        "tranMatColumns": by_pair(mdp.transitions.indices),
    }

    def load() -> Any:
        solver = mdpsolver.model()
        solver.mdp(**{name: by_state(table) for name, table in tables.items()})
        return solver

    return load


def periodic_by_quadrature(model: Inspection, count: int, interval: float, accuracy: float) -> tuple[float, float]:
    """The cost rate and failure rate of (M, T), by `dblquad` over the event paths of the Inspection paper."""

    defect = model.mechanics.defect
    delay = model.mechanics.delay

    def density(weibull: Any, time: float) -> float:
        hazard = (time / weibull.scale) ** weibull.shape
        return float(weibull.shape * hazard / time * math.exp(-hazard))

    def missed(x: float, h: float, inspection: int) -> float:
        odds = math.exp(model.detection_offset) * ((inspection * interval - x) / h) ** model.detection_slope
        return float(model.false_negative_base + (1 - model.false_negative_base) / (1 + odds))

    def path(first: int, cut: int, ending: str, timed: bool = False) -> float:
        """A defect before cut `first` that is missed until `cut`, and fails before it or is found or replaced there."""

        def integrand(h: float, x: float) -> float:
            weight = density(defect, x) * density(delay, h)
            for inspection in range(first, cut):
                weight *= missed(x, h, inspection)
            if ending == "found":
                weight *= 1 - missed(x, h, cut)
            if timed:
                weight *= x + h
            return weight

        # The ages at which the unit fails, or would have failed.
        earliest = (cut - 1) * interval if ending == "fails" else cut * interval
        latest = cut * interval if ending == "fails" else math.inf
        defect_ages = ((first - 1) * interval, first * interval)
        delays = (lambda x: max(earliest - x, 0), lambda x: latest - x)
        integral, _ = integrate.dblquad(integrand, *defect_ages, *delays, epsabs=0, epsrel=accuracy)
        return float(integral)

    no_alarm = 1.0
    inspections = length = failures = 0.0
    for first in range(1, count + 1):
        for cut in range(first, count + 1):
            failing = no_alarm * path(first, cut, "fails")
            replaced = no_alarm * path(first, cut, "found" if cut < count else "replaced")
            failures += failing
            inspections += failing * (cut - 1) + replaced * min(cut, count - 1)
            length += no_alarm * path(first, cut, "fails", timed=True) + replaced * cut * interval
        # A sound unit leaves by a false positive, or at the last cut.
        age = first * interval
        alarm = model.mechanics.false_positive(age) if first < count else 1
        replaced_sound = no_alarm * alarm * math.exp(-((age / defect.scale) ** defect.shape))
        inspections += replaced_sound * min(first, count - 1)
        length += replaced_sound * age
        no_alarm *= 1 - alarm
    renewal_cost = model.preventive_cost * (1 - failures) + model.corrective_cost * failures
    return (model.inspection_cost * inspections + renewal_cost) / length, failures / length


def _outer_product(*factors: Any) -> Any:
    return functools.reduce(np.multiply.outer, factors)


# For nothing, a repair and a replacement: a machine's repair counts and states after the break.
_AFTER_WORK = [(slice(-1), slice(None)), (slice(1, None), slice(-1, None)), (slice(1), slice(-1, None))]


def numpy_backward_induction(model: CBOM) -> float:
    """One machine's transition at a time, on arrays with a (repairs, state) pair of axes for each machine."""
    mechanics = model.mechanics
    values: Any = None
    for batch in reversed(range(model.batches)):
        counts = batch + 2  # of repairs, after this break
        completion = [table[:counts] for table in mechanics.completion]
        rewards = (
            _outer_product(mission.weight / model.batches, *(table[..., i] for table in completion))
            for i, mission in enumerate(model.missions)
        )
        after_break = functools.reduce(np.maximum, rewards)
        if values is not None:
            for machine, transitions in enumerate(mechanics.transitions):
                earlier_axes = math.prod(after_break.shape[: 2 * machine])
                values = transitions[:counts] @ values.reshape(earlier_axes, counts, transitions.shape[1], -1)
            after_break += values.reshape(after_break.shape)

        values = after_break[_AFTER_WORK[0] * len(model.machines)].copy()
        for plan in mechanics.plans[1:]:
            index = tuple(axis for work in plan for axis in _AFTER_WORK[work])
            np.maximum(values, after_break[index], out=values)
    return float(np.ravel(values)[-1])
