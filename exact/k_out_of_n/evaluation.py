"""The exact cost of a policy whose own tree is small, as that of doing nothing is.

All beliefs that the policy can reach are followed forwards, with their probabilities. Those that give the same
observation are merged. Without a horizon, a policy may only ever return to the same few beliefs. Their discounted
numbers of visits then solve  visits = start + discount · Pᵀ visits.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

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
_MOST_IN_CHAIN = 4096  # combinations of beliefs
_DEPTHS = (32, 2000)  # the least and the most steps within which a chain must close
_SAME_BITS = 40  # of a probability; a belief that drifts more slowly than this has come to rest
_TOO_MANY = "the policy reaches too many combinations of beliefs to list them"


def steps_that_count(model: KOutOfN, negligible: float = _NEGLIGIBLE) -> int:
    """Return the steps up to the horizon, or until the discount has become negligible."""
    if model.discount == 1:
        return model.horizon or 0
    steps = math.ceil(math.log(negligible) / math.log(model.discount))
    return min(steps, model.horizon or steps)


def _following(system: System, beliefs: list[Array], probabilities: Array, work: Array) -> tuple[Array, Array, Array]:
    """Return the rows of beliefs after one step, their probabilities, and the row that each follows.

    The tree branches for one component at a time.
    """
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
    next_beliefs = [rows[branch] for rows, branch in zip(posteriors_by_component, branches, strict=True)]
    return np.hstack(next_beliefs), probabilities, parents


def merged(beliefs: Array, probabilities: Array, sets: Array) -> tuple[Array, Array]:
    """Return the mean belief of each set of rows, which is the belief given only the set, and its probability."""
    weights = np.maximum(probabilities, _TINY)
    totals = np.bincount(sets, weights)
    sums = np.column_stack([np.bincount(sets, weights * column) for column in beliefs.T])
    return sums / totals[:, None], totals


class Chain(NamedTuple):
    """All combinations of beliefs that a policy can reach, beginning with the start.

    Attributes:
        beliefs: For each component, its belief in each combination.
        work: The policy's work [combination, component].
        transitions: The probabilities [combination, next combination].
    """

    beliefs: list[Array]
    work: Array
    transitions: scipy.sparse.csr_array


def _numbered(rows: Array, numbers: dict[bytes, int]) -> Array:
    """Return the number of each row. A row that is not yet in `numbers` gets the next one there."""
    mantissas, exponents = np.frexp(rows)
    rounded = np.ldexp(np.rint(mantissas * 2.0**_SAME_BITS), exponents)
    return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rounded])


def closed_chain(system: System, decide: Decide, most_combinations: int) -> Chain | None:
    """List what a policy reaches in a model without a horizon, or return None if the list does not end soon."""
    mechanics = system.model.mechanics
    splits_at = mechanics.first_fields[1:-1]
    depth = int(np.clip(steps_that_count(system.model) // 10, *_DEPTHS))  # so a search in vain wastes little
    numbers: dict[bytes, int] = {}
    newest = np.hstack(system.start)
    _numbered(newest, numbers)
    all_rows = []
    all_work = []
    moves = []
    for _ in range(depth):
        known = len(numbers)
        beliefs = np.hsplit(newest, splits_at)
        work = decide(mechanics.observe(mechanics.states_of(beliefs))).astype(np.intp)
        all_rows.append(newest)
        all_work.append(work)

        try:
            rows, probabilities, parents = _following(system, beliefs, np.ones(len(newest)), work)
        except NotExactError:
            return None
        targets = _numbered(rows, numbers)
        moves.append((probabilities, known - len(newest) + parents, targets))
        if len(numbers) == known:
            probabilities, sources, targets = map(np.concatenate, zip(*moves, strict=True))
            transitions = scipy.sparse.csr_array((probabilities, (sources, targets)), shape=(known, known))
            return Chain(np.hsplit(np.concatenate(all_rows), splits_at), np.concatenate(all_work), transitions)
        if len(numbers) > most_combinations:
            return None
        distinct_targets, firsts = np.unique(targets, return_index=True)
        newest = rows[firsts[distinct_targets >= known]]
    return None


def measure_chain(system: System, chain: Chain) -> Measurement:
    """Measure the policy of a closed chain."""
    count = len(chain.work)
    equations = scipy.sparse.identity(count) - system.model.discount * chain.transitions.T
    start = np.eye(1, count)[0]
    visits = np.atleast_1d(scipy.sparse.linalg.spsolve(equations.tocsc(), start))
    costs = system.failure_costs(chain.beliefs) + system.work_costs(chain.work)
    metrics = {name: float(visits @ amounts) for name, amounts in system.info(chain.beliefs, chain.work).items()}
    return Measurement(float(visits @ costs), metrics)


def measure(model: KOutOfN, decide: Decide, most_decisions: int = MOST_DECISIONS) -> Measurement:
    """Measure a deterministic policy. The metrics are the expected discounted totals of the entries of `info`."""
    system = System(model)
    if model.horizon is None:
        chain = closed_chain(system, decide, min(most_decisions, _MOST_IN_CHAIN))
        if chain is not None:
            return measure_chain(system, chain)
    return _measure_tree(system, decide, most_decisions)


def _measure_tree(system: System, decide: Decide, most_decisions: int) -> Measurement:
    model = system.model
    mechanics = model.mechanics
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
            rows, probabilities, _ = _following(system, beliefs, probabilities, work)
            rows, probabilities = merged(rows, probabilities, splits.distinct(rows)[1])
            beliefs = np.hsplit(rows, mechanics.first_fields[1:-1])
    return Measurement(value, metrics)
