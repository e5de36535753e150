"""CBOM as sparse arrays. The batch is part of the state, and one last state absorbs with no reward."""

import functools
import math

import numpy as np
import scipy

from cbm_envs import CBOM
from exact import mdp
from exact.cbom import grid


def export(model: CBOM) -> mdp.MDP:
    """Write out every state before every batch."""
    shapes = [(model.mechanics.state_counts * (batch + 1)).tolist() for batch in range(model.batches + 1)]
    sizes = [math.prod(shape) for shape in shapes[:-1]]
    outcomes = math.prod((model.mechanics.state_counts + 1).tolist()) // 2 ** len(model.machines)
    mdp.check_size(sum(sizes) * model.mechanics.decisions.shape[0] * outcomes)
    places = [np.indices(shape).reshape(len(shape), -1).T for shape in shapes[:-1]]
    observations = [grid.observe(model, at, batch) for batch, at in enumerate([*places, places[0][:1]])]
    builder, first = mdp.Builder(np.concatenate(observations)), np.cumsum([0, *sizes])
    for batch, at in enumerate(places):
        joint = scipy.sparse.csr_matrix(np.ones((math.prod(shapes[batch + 1]), 1)))
        if batch + 1 < model.batches:
            laws = (
                map(scipy.sparse.coo_matrix, chances[: batch + 2, ::-1, ::-1])
                for chances in model.mechanics.transitions
            )
            blocks = [scipy.sparse.block_diag(list(by_repairs)) for by_repairs in laws]
            joint = functools.reduce(scipy.sparse.kron, blocks).tocsr()
        for action, (*plan, mission) in enumerate(model.mechanics.decisions.astype(int)):
            maintained = grid.maintained(model, at, np.array(plan))
            rewards = grid.completion(model, maintained)[:, mission] * grid.weights(model)[mission]
            rows = joint[np.ravel_multi_index(tuple(maintained.T), shapes[batch + 1])]
            builder.add(first[batch] + np.arange(len(at)), action, rewards, rows, first[batch + 1])
    builder.add(first[-1:], 0, 0.0, np.ones((1, 1)), first[-1])
    return builder.finish(0)
