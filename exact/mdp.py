"""A model as plain arrays, for outside solvers."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from cbm_envs.core.checks import TooLargeError
from cbm_envs.engine.compiled import Array

MAX_ENTRIES = 50_000_000


class MDP(NamedTuple):
    """A row of `rewards` and `transitions` for each (state, action) pair, sorted by state and then by action.

    Actions are the environment's own; of those with the same effect in a state, only the first is listed.
    """

    rewards: Array  # for one step
    transitions: Any  # sparse, pairs by states
    state_indices: Array
    action_indices: Array
    observations: Array  # a row a state
    start: int


def check_size(entries: int) -> None:
    """Refuse an export with too many transition probabilities."""
    if entries > MAX_ENTRIES:
        raise TooLargeError(
            f"the export would hold about 10^{len(str(entries)) - 1} transition probabilities or more, and at most "
            f"{MAX_ENTRIES:,} are allowed; use a coarser or smaller model"
        )


class Builder:
    """Collects groups of pairs in any order."""

    def __init__(self, observations: Array) -> None:
        self._observations = observations
        self._groups: list[tuple[Any, ...]] = []

    def add(self, states: Array, action: int, rewards: Any, chances: Any, first_target: int = 0) -> None:
        """`chances` has a row for each of `states`; its columns are the states from `first_target` on."""
        rows = scipy.sparse.csr_matrix(chances)
        rows.eliminate_zeros()
        shape = (len(states), len(self._observations))
        placed = scipy.sparse.csr_matrix((rows.data, rows.indices + first_target, rows.indptr), shape)
        self._groups.append((states, np.full(len(states), action), np.broadcast_to(rewards, len(states)), placed))

    def finish(self, start: int) -> MDP:
        """Sort the pairs, and join them."""
        *columns, blocks = zip(*self._groups, strict=True)
        states, actions, rewards = map(np.concatenate, columns)
        order = np.lexsort((actions, states))
        transitions = scipy.sparse.vstack(blocks, format="csr")[order]
        return MDP(rewards[order] + 0.0, transitions, states[order], actions[order], self._observations, start)
