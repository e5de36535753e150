"""The probabilities and costs of a system, worked out from its parameters."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from cbm_envs import KOutOfN
from cbm_envs.engine.compiled import Array
from cbm_envs.k_out_of_n.dynamics import INSPECT, KINDS_OF_WORK, NOTHING, REPLACE
from cbm_envs.k_out_of_n.records import Component, normalised
from exact.k_out_of_n import splits
from exact.k_out_of_n.splits import Grid


class Filter:
    """Bayes' rule for one component. An *outcome* is a kind of work together with what is seen after it.

    Attributes:
        states: The number of states.
        start: The belief at the start.
        costs: The cost of each kind of work.
        moves: The probabilities [work, state, next state].
        work: The work of each outcome.
        corners: The grid that holds only the beliefs at which the state is known.
    """

    def __init__(self, component: Component, start: Array, failures_announced: bool) -> None:
        self.states = len(start)
        self.start = start
        self.costs = np.array([0.0, component.replacement_cost, component.inspection_cost])
        self.corners = Grid.of(np.eye(self.states))

        wear = normalised(component.wear)
        replacement = (1 - component.replacement_success) * np.eye(self.states)
        replacement[:, 0] += component.replacement_success
        self.moves = np.array([wear, replacement @ wear, wear])

        uninspected = np.ones((1, self.states))
        if failures_announced:
            has_failed = np.eye(self.states)[-1]
            uninspected = np.array([1 - has_failed, has_failed])
        readings = normalised(component.readings).T
        self._likelihoods = np.concatenate([uninspected, uninspected, readings])  # [outcome, next state]
        self.work = np.repeat([NOTHING, REPLACE, INSPECT], [len(uninspected), len(uninspected), len(readings)])

    def successors(self, beliefs: Array, is_done: Array | None = None) -> tuple[Array, Array, Array, Array]:
        """List what can follow some beliefs, under all work or only that marked in `is_done` [belief, work].

        Returns:
            For each successor: the row that it follows, the work, its probability given those, and its belief.
        """
        predicted = np.einsum("bs,wst->bwt", beliefs, self.moves)[:, self.work]
        probabilities = np.einsum("bot,ot->bo", predicted, self._likelihoods)
        if is_done is not None:
            probabilities *= is_done[:, self.work]
        rows, outcomes = np.nonzero(probabilities)
        probabilities = probabilities[rows, outcomes]
        posteriors = predicted[rows, outcomes] * self._likelihoods[outcomes] / probabilities[:, None]
        return rows, self.work[outcomes], probabilities, posteriors

    def outcome_counts(self, exposure: Array) -> Array:
        """Return the expected number of each outcome, given how often each work is done in each state."""
        predicted = np.einsum("ws,wst->wt", exposure, self.moves)[self.work]
        return np.asarray((predicted * self._likelihoods).sum(axis=1))

    def transitions(self, beliefs: Array, grid: Grid, is_done: Array | None = None) -> sparse.csr_array:
        """Return the probabilities [(work, belief), point] of a step that ends with a split into the grid."""
        rows, work, probabilities, posteriors = self.successors(beliefs, is_done)
        parts = splits.split(grid, posteriors)
        weighted = parts._replace(weights=parts.weights * probabilities[:, None])
        return splits.as_matrix(weighted, work * len(beliefs) + rows, (KINDS_OF_WORK * len(beliefs), grid.size))


class System:
    """A filter for each component, and the costs of a step.

    Attributes:
        model: The parameters.
        filters: One for each component.
    """

    def __init__(self, model: KOutOfN) -> None:
        self.model = model
        starts = model.mechanics.initial_beliefs
        self.filters = [
            Filter(component, start, model.failures_announced)
            for component, start in zip(model.components, starts, strict=True)
        ]

    @property
    def start(self) -> list[Array]:
        """The beliefs at the start, as a batch of one system."""
        return [component.start[None] for component in self.filters]

    @cached_property
    def joint_work(self) -> Array:
        """The work [joint action, component] of all joint actions, in lexicographic order."""
        count = len(self.filters)
        return np.indices([KINDS_OF_WORK] * count).reshape(count, -1).T

    @cached_property
    def joint_costs(self) -> Array:
        """The cost of each joint action."""
        return self.work_costs(self.joint_work)

    def work_costs(self, work: Array) -> Array:
        """Return the cost of each row of work, with that of mobilisation."""
        costs = self.model.mobilisation_cost * (work != NOTHING).any(axis=1)
        for c, component in enumerate(self.filters):
            costs = costs + component.costs[work[:, c]]
        return np.asarray(costs, float)

    def failure_chance(self, failed: Sequence[Array]) -> Array:
        """Return the chance that too few components work, from each one's chance of having failed. These broadcast."""
        # Entry j is the probability that exactly j of the components so far work.
        working: list[Array] = [np.ones(())]
        for chance in failed:
            stays = [probability * chance for probability in working]
            rises = [probability * (1 - chance) for probability in working[: self.model.required - 1]]
            both = [stay + rise for stay, rise in zip(stays[1:], rises, strict=False)]
            working = [stays[0], *both, *rises[len(both) :]]
        return np.asarray(sum(working))

    def failure_costs(self, beliefs: Sequence[Array]) -> Array:
        """Return the expected cost of failure in one step, for a batch of systems."""
        return self.model.failure_cost * self.failure_chance([belief[:, -1].astype(float) for belief in beliefs])

    def info(self, beliefs: list[Array], work: Array) -> dict[str, Array]:
        """Return the entries of a step's `info`, for a batch of systems."""
        model = self.model
        chances = self.failure_chance([belief[:, -1] for belief in beliefs])
        costs = np.array([component.costs for component in self.filters])
        return {
            "failure_cost": model.failure_cost * chances,
            "replacement_cost": (work == REPLACE) @ costs[:, REPLACE],
            "inspection_cost": (work == INSPECT) @ costs[:, INSPECT],
            "mobilisation_cost": model.mobilisation_cost * (work != NOTHING).any(axis=1),
            "failure_chance": chances,
            "replacements": (work == REPLACE).sum(axis=1),
            "inspections": (work == INSPECT).sum(axis=1),
        }
