"""A model as plain arrays, for outside solvers."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from cbm_envs.core.checks import TooLargeError
from cbm_envs.engine.compiled import Array

MAX_ENTRIES = 50_000_000


class MDP(NamedTuple):
    """A finite model, with a row for each (state, action) pair. The pairs are sorted by state and then by action.

    Actions are the environment's own. Of those with the same effect in a state, only the first is listed.

    Attributes:
        rewards: Each pair's expected reward for one step.
        transitions: A sparse matrix of probabilities, pairs by next states.
        state_indices: Each pair's state.
        action_indices: Each pair's action.
        observations: A row for each state.
        start: The state in which the environment starts.
    """

    rewards: Array
    transitions: Any
    state_indices: Array
    action_indices: Array
    observations: Array
    start: int


def check_size(entries: int) -> None:
    """Refuse an export with too many transition probabilities."""
    if entries > MAX_ENTRIES:
        power = len(str(entries)) - 1  # the count may be too large for a float
        raise TooLargeError(
            f"the export would hold about 10^{power} transition probabilities or more, and at most "
            f"{MAX_ENTRIES:,} are allowed; use a coarser or smaller model"
        )


class Builder:
    """Collects the (state, action) pairs of an `MDP`, in any order."""

    def __init__(self, observations: Array) -> None:
        self._observations = observations
        self._states: list[Array] = []
        self._actions: list[Array] = []
        self._rewards: list[Array] = []
        self._transitions: list[Any] = []

    def add(self, states: Array, action: int, rewards: Any, transitions: Any, first_target: int = 0) -> None:
        """Add one action in several states.

        Args:
            states: The states' indices.
            action: The action.
            rewards: A reward for each of the states, or one for all.
            transitions: A dense or sparse matrix of probabilities, with a row for each of the states.
            first_target: The state that its first column stands for.
        """
        rows = scipy.sparse.csr_matrix(transitions)
        rows.eliminate_zeros()
        shape = (len(states), len(self._observations))
        full_rows = scipy.sparse.csr_matrix((rows.data, rows.indices + first_target, rows.indptr), shape)
        self._states.append(states)
        self._actions.append(np.full(len(states), action))
        self._rewards.append(np.broadcast_to(rewards, len(states)))
        self._transitions.append(full_rows)

    def finish(self, start: int) -> MDP:
        """Sort the pairs, and join them."""
        states = np.concatenate(self._states)
        actions = np.concatenate(self._actions)
        rewards = np.concatenate(self._rewards) + 0.0  # makes floats of integers, and 0.0 of -0.0
        transitions = scipy.sparse.vstack(self._transitions, format="csr")
        order = np.lexsort((actions, states))
        return MDP(rewards[order], transitions[order], states[order], actions[order], self._observations, start)
