"""The general methods that the solvers are timed against."""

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
    laws = np.empty((len(model.mechanics.rates), model.mechanics.levels + 1, model.mechanics.levels + 1))
    for law, rate in zip(laws, model.mechanics.rates, strict=True):
        law[:] = transition_matrix(model, rate)
    working = np.arange(model.mechanics.levels + 1) < model.mechanics.levels
    losses = (1 - np.outer(model.mechanics.rates, working)) * model.revenue * model.period

    def back_up(values: Array) -> Array:
        return np.asarray((losses + laws @ values).min(axis=0))

    # The countdown is solved once; a sweep then charges its periods at the current estimate of the gain.
    scheduled = np.where(working, model.preventive_cost, model.corrective_cost)
    for _ in range(model.mechanics.timing.countdown):
        scheduled = back_up(scheduled)
    values, earlier = np.zeros(len(working)), [0.0] * model.mechanics.timing.countdown
    while True:
        earlier = [*earlier[1:], values[0]]
        change = np.minimum(np.where(working, back_up(values), np.inf), scheduled + earlier[0]) - values
        values += change
        if np.ptp(change) < tolerance:
            return float(change.mean()) / model.period


def loaded_mdpsolver(mdp: MDP) -> Callable[[], Any]:
    """A way to make fresh solvers that hold the model already, so that loading is not timed."""
    import mdpsolver

    rows, firsts = mdp.transitions, np.flatnonzero(np.diff(mdp.state_indices, prepend=-1, append=-1))

    def by_state(items: list[Any]) -> list[Any]:
        return [items[first:last] for first, last in itertools.pairwise(firsts)]

    chances, columns = (
        [part.tolist() for part in np.split(own, rows.indptr[1:-1])] for own in (rows.data, rows.indices)
    )
    tables = {"rewards": mdp.rewards.tolist(), "tranMatProbs": chances, "tranMatColumns": columns}

    def load() -> Any:
        solver = mdpsolver.model()
        solver.mdp(**{name: by_state(table) for name, table in tables.items()})
        return solver

    return load


def periodic_by_quadrature(model: Inspection, count: int, interval: float, accuracy: float) -> tuple[float, float]:
    """The cost rate and failure rate of (M, T), by `dblquad` over the event paths of the Inspection paper."""

    def density(law: Any, time: float) -> float:
        hazard = (time / law.scale) ** law.shape
        return float(law.shape * hazard / time * math.exp(-hazard))

    def missed(x: float, h: float, inspection: int) -> float:
        odds = math.exp(model.detection_offset) * ((inspection * interval - x) / h) ** model.detection_slope
        return float(model.false_negative_base + (1 - model.false_negative_base) / (1 + odds))

    def path(first: int, cut: int, ending: str, timed: bool = False) -> float:
        """A defect before cut `first` that is missed until `cut`, and fails before it or is found or replaced there."""

        def integrand(h: float, x: float) -> float:
            chance = density(model.mechanics.defect, x) * density(model.mechanics.delay, h)
            for inspection in range(first, cut):
                chance *= missed(x, h, inspection)
            return chance * (1 - missed(x, h, cut) if ending == "found" else 1) * (x + h if timed else 1)

        ages = ((cut - 1) * interval, cut * interval) if ending == "fails" else (cut * interval, math.inf)
        delays = (lambda x: max(ages[0] - x, 0), lambda x: ages[1] - x)
        return float(
            integrate.dblquad(integrand, (first - 1) * interval, first * interval, *delays, (), 0, accuracy)[0]
        )

    cleared, inspections, length, failures = 1.0, 0.0, 0.0, 0.0
    for first in range(1, count + 1):
        for cut in range(first, count + 1):
            failing = cleared * path(first, cut, "fails")
            ending = cleared * path(first, cut, "found" if cut < count else "replaced")
            failures += failing
            inspections += failing * (cut - 1) + ending * min(cut, count - 1)
            length += cleared * path(first, cut, "fails", timed=True) + ending * cut * interval
        alarm = model.mechanics.false_positive(first * interval) if first < count else 1
        sound = (
            cleared
            * alarm
            * math.exp(-((first * interval / model.mechanics.defect.scale) ** model.mechanics.defect.shape))
        )
        inspections, length = inspections + sound * min(first, count - 1), length + sound * first * interval
        cleared *= 1 - alarm
    cost = (
        model.inspection_cost * inspections + model.preventive_cost * (1 - failures) + model.corrective_cost * failures
    )
    return cost / length, failures / length


def _outer_product(*factors: Any) -> Any:
    return functools.reduce(np.multiply.outer, factors)


def numpy_backward_induction(model: CBOM) -> float:
    """One machine's transition at a time, on arrays with a (repairs, state) pair of axes for each machine."""
    count, values = len(model.machines), None
    for batch in range(model.batches - 1, -1, -1):
        size = batch + 2  # repair counts after this break
        tables = [table[:size] for table in model.mechanics.completion]
        rewards = (
            _outer_product(mission.weight / model.batches, *(table[..., i] for table in tables))
            for i, mission in enumerate(model.missions)
        )
        after = functools.reduce(np.maximum, rewards)
        if values is not None:
            for m, chances in enumerate(model.mechanics.transitions):
                stacked = values.reshape(math.prod(after.shape[: 2 * m]), size, chances.shape[1], -1)
                values = chances[:size] @ stacked
            after += values.reshape(after.shape)
        choices = [(slice(-1), slice(None)), (slice(1, None), slice(-1, None)), (slice(1), slice(-1, None))]
        values = after[choices[0] * count].copy()
        for plan in model.mechanics.plans[1:]:
            np.maximum(values, after[sum((choices[work] for work in plan), ())], out=values)
    return float(np.ravel(values)[-1])  # type: ignore[arg-type]
