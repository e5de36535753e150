"""The exact cost of a policy whose own tree is small, as that of doing nothing is.

All beliefs that the policy can reach are followed forwards, with their probabilities. Those that give the same
observation are merged.
"""

import math

import numpy as np

from cbm_envs import KOutOfN
from cbm_envs.core.pictures import Decide
from cbm_envs.engine.compiled import Array
from cbm_envs.k_out_of_n.dynamics import KINDS_OF_WORK
from exact.contract import NotExactError
from exact.k_out_of_n import splits
from exact.k_out_of_n.system import System
from exact.results import Measurement

MOST_DECISIONS = 100_000
_STEP_OVERHEAD = 5  # for each component: a step takes as long as so many decisions
_MOST_NUMBERS = 10_000_000  # in the beliefs of one step, before they are merged
_NEGLIGIBLE = 1e-13  # the discount of the first step that is left out
_TINY = 1e-150  # a probability that has not yet lost any digits
_TOO_MANY = "the policy reaches too many combinations of beliefs to list them"


def steps_that_count(model: KOutOfN, negligible: float = _NEGLIGIBLE) -> int:
    """Return the steps up to the horizon, or until the discount has become negligible."""
    if model.discount == 1:
        return model.horizon or 0
    steps = math.ceil(math.log(negligible) / math.log(model.discount))
    return min(steps, model.horizon or steps)


def _following(system: System, beliefs: list[Array], probabilities: Array, work: Array) -> tuple[list[Array], Array]:
    """Return the beliefs after one step, and their probabilities. The tree branches for one component at a time."""
    most_rows = _MOST_NUMBERS // system.model.mechanics.sizes.observation
    parents = np.arange(len(probabilities))
    branches: list[Array] = []  # for each component so far, the successor that each row has taken
    posteriors_by_component = []
    for c, component in enumerate(system.filters):
        if len(beliefs[c]) * len(component.work) * component.states > _MOST_NUMBERS:
            raise NotExactError(_TOO_MANY)
        is_done = work[:, c, None] == np.arange(KINDS_OF_WORK)
        rows, _, likelihoods, posteriors = component.successors(beliefs[c], is_done)
        counts = np.bincount(rows)
        repeats = counts[parents]
        if repeats.sum() > most_rows:
            raise NotExactError(_TOO_MANY)
        first_successors = (counts.cumsum() - counts)[parents]
        first_rows = repeats.cumsum() - repeats
        successors = np.arange(repeats.sum()) + (first_successors - first_rows).repeat(repeats)

        parents = parents.repeat(repeats)
        probabilities = probabilities.repeat(repeats) * likelihoods[successors]
        branches = [*(branch.repeat(repeats) for branch in branches), successors]
        posteriors_by_component.append(posteriors)
    return [rows[branch] for rows, branch in zip(posteriors_by_component, branches, strict=True)], probabilities


def merged(beliefs: Array, probabilities: Array, sets: Array) -> tuple[Array, Array]:
    """Return the mean belief of each set of rows, which is the belief given only the set, and its probability."""
    weights = np.maximum(probabilities, _TINY)
    totals = np.bincount(sets, weights)
    sums = np.column_stack([np.bincount(sets, weights * column) for column in beliefs.T])
    return sums / totals[:, None], totals


def measure(model: KOutOfN, decide: Decide, most_decisions: int = MOST_DECISIONS) -> Measurement:
    """Measure a deterministic policy. The metrics are the expected discounted totals of the entries of `info`."""
    mechanics = model.mechanics
    system = System(model)
    steps = steps_that_count(model)
    beliefs = system.start
    probabilities = np.ones(1)
    value = 0.0
    metrics = dict.fromkeys(mechanics.dynamics.info_keys, 0.0)
    decisions_left = most_decisions
    for step in range(steps):
        # A tree seldom narrows, so it is given up as soon as its present width would use up the decisions.
        width = len(probabilities) + _STEP_OVERHEAD * len(beliefs)
        if width * (steps - step) > decisions_left:
            raise NotExactError(_TOO_MANY)
        decisions_left -= width

        work = decide(mechanics.observe(mechanics.states_of(beliefs, step))).astype(np.intp)
        weights = model.discount**step * probabilities
        value += float(weights @ (system.failure_costs(beliefs) + system.work_costs(work)))
        for name, amounts in system.info(beliefs, work).items():
            metrics[name] += float(weights @ amounts)
        if step < steps - 1:
            beliefs, probabilities = _following(system, beliefs, probabilities, work)
            rows = np.hstack(beliefs)
            rows, probabilities = merged(rows, probabilities, splits.distinct(rows)[1])
            beliefs = np.hsplit(rows, mechanics.first_fields[1:-1])
    return Measurement(value, metrics)
