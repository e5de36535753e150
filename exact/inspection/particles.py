"""The defective units that the branch and bound follows.

Each quadrature node is a *particle*: a unit with known ages of defect and failure, and a weight. A particle is listed
anew at each age, in periods, at which it is still working.
"""

from typing import NamedTuple

import numpy as np

from cbm_envs import Inspection
from cbm_envs.engine.compiled import Array
from exact.inspection import integrals

MAX_PARTICLES = 10_000_000  # summed over the ages
_NEGLIGIBLE = 1e-13  # of a cycle's cost

# The rows of the particles of one age.
_DEFECT_AGE, _FAILURE_AGE, _WEIGHT, _FAILURE_PERIOD = range(4)


class Particles(NamedTuple):
    """The particles in service at age k are those from `first[k]` to `first[k + 1]`, the newly defective ones last."""

    first: Array  # [age]
    carried: Array  # [age]: how many come from the age before
    early_failure: Array  # [age]: the probability of both a defect and its failure within the period before
    early_failure_age: Array  # [age]: E[age at failure; such a failure]
    source: Array  # a carried particle's place among those of the age before
    weight: Array  # on becoming defective
    miss: Array  # the probability that an inspection at this age misses its defect
    failure_age: Array
    failure_period: Array  # counted from 1


def _new_in_period(model: Inspection, quadrature: integrals.Quadrature, period: int) -> Array:
    """Return a column for each particle whose defect arises in one period."""
    cuts = np.arange(period, model.max_periods + 1) * model.period
    nodes = integrals.empty_delay_nodes(quadrature, len(cuts))
    ends = np.empty(len(cuts), np.intp)
    parts = [np.empty((4, 0))]
    for x, probability in integrals.defect_nodes(quadrature, (period - 1) * model.period, cuts[0]):
        count = integrals.fill_delay_nodes(quadrature, cuts - x, nodes, ends)
        part = np.empty((4, count))
        part[_DEFECT_AGE] = x
        part[_FAILURE_AGE] = x + nodes[integrals.DELAY, :count]
        part[_WEIGHT] = probability * nodes[integrals.PROBABILITY, :count]
        part[_FAILURE_PERIOD] = period + np.searchsorted(ends, np.arange(count), side="right")
        parts.append(part)
    return np.concatenate(parts, axis=1)


def _least_weight(model: Inspection) -> float:
    """A lighter particle cannot matter, even if it meets the highest cost."""
    highest_cost = max(model.corrective_cost + model.failure_penalty, model.preventive_cost, 1e-300)
    return _NEGLIGIBLE * min(model.preventive_cost, model.corrective_cost) / highest_cost


def of(model: Inspection) -> Particles | None:
    """Return a model's particles, or None if they would take too much memory."""
    quadrature = integrals.quadrature(model)
    least_weight = _least_weight(model)
    first = np.zeros(model.max_periods + 2, np.intp)
    carried = np.zeros(model.max_periods + 1, np.intp)
    early_failure = np.zeros(model.max_periods + 1)
    early_failure_age = np.zeros(model.max_periods + 1)
    by_age = []
    working = np.empty((4, 0))
    for age in range(1, model.max_periods + 1):
        new = _new_in_period(model, quadrature, age)
        fails_early = new[_FAILURE_PERIOD] == age
        early_failure[age] = new[_WEIGHT, fails_early].sum()
        early_failure_age[age] = new[_WEIGHT, fails_early] @ new[_FAILURE_AGE, fails_early]

        survivors = np.flatnonzero(working[_FAILURE_PERIOD] > age)
        newcomers = ~fails_early & (new[_WEIGHT] > least_weight)
        working = np.concatenate([working[:, survivors], new[:, newcomers]], axis=1)
        carried[age] = len(survivors)
        first[age + 1] = first[age] + working.shape[1]
        if first[age + 1] > MAX_PARTICLES:
            return None

        defect_age, failure_age, weight, failure_period = working
        share_of_delay = (age * model.period - defect_age) / (failure_age - defect_age)
        miss = model.mechanics.false_negative(share_of_delay)
        source = np.pad(survivors, (0, newcomers.sum())).astype(np.uint32)
        by_age.append((source, weight, miss, failure_age, failure_period))
    columns = [np.concatenate(arrays) for arrays in zip(*by_age, strict=True)]
    return Particles(first, carried, early_failure, early_failure_age, *columns)
