"""CBOM as sparse arrays. The batch is part of the state, and one last state absorbs with no reward."""

import functools
import math
from typing import Any

import numpy as np
import scipy

from cbm_envs import CBOM
from cbm_envs.engine.compiled import Array
from exact import mdp
from exact.cbom import grid


def _check_size(model: CBOM, state_count: int) -> None:
    # A machine of N states can end a batch in (N + 1) / 2 of them, on average.
    outcomes = math.prod((model.mechanics.state_counts + 1).tolist()) // 2 ** len(model.machines)
    mdp.check_size(state_count * len(model.mechanics.decisions) * outcomes)


def _all_places(shape: tuple[int, ...]) -> Array:
    return np.indices(shape).reshape(len(shape), -1).T


def _batch_transitions(model: CBOM, batch: int) -> Any:
    """Return the sparse matrix of a batch, from and to the places of the next. The last leads to the final state."""
    if batch + 1 == model.batches:
        size = math.prod(grid.shape_before_break(model, batch + 1))
        return scipy.sparse.csr_matrix(np.ones((size, 1)))
    matrices = []
    for machine in range(len(model.machines)):
        by_repairs = grid.wear_transitions(model, machine)[: batch + 2]
        blocks = [scipy.sparse.coo_matrix(block) for block in by_repairs]
        matrices.append(scipy.sparse.block_diag(blocks))
    return functools.reduce(scipy.sparse.kron, matrices).tocsr()


def export(model: CBOM) -> mdp.MDP:
    """Write out every state before every batch."""
    shapes = [grid.shape_before_break(model, batch) for batch in range(model.batches)]
    sizes = [math.prod(shape) for shape in shapes]
    _check_size(model, sum(sizes))
    first_states = np.cumsum([0, *sizes])

    places_by_batch = [_all_places(shape) for shape in shapes]
    observations = [grid.observe(model, places, batch) for batch, places in enumerate(places_by_batch)]
    new_line = places_by_batch[0][:1]
    observations.append(grid.observe(model, new_line, model.batches))  # stands for the final state
    builder = mdp.Builder(np.concatenate(observations))

    for batch, places in enumerate(places_by_batch):
        states = first_states[batch] + np.arange(len(places))
        transitions = _batch_transitions(model, batch)
        next_shape = grid.shape_before_break(model, batch + 1)
        for action, (*plan, mission) in enumerate(model.mechanics.decisions.astype(int)):
            new_places = grid.after_work(model, places, np.array(plan))
            rewards = grid.mission_rewards(model, new_places)[:, mission]
            rows = np.ravel_multi_index(tuple(new_places.T), next_shape)
            builder.add(states, action, rewards, transitions[rows], first_states[batch + 1])
    final_state = first_states[-1]
    builder.add(np.array([final_state]), action=0, rewards=0.0, transitions=np.ones((1, 1)), first_target=final_state)
    return builder.finish(start=0)
