"""CBMP as sparse arrays, straight from the paper's transition law."""

import numpy as np
from scipy import linalg, special

from cbm_envs import CBMP
from cbm_envs.compiled import Array
from exact import mdp


def transition_matrix(model: CBMP, rate: float) -> Array:
    levels, scale = model._levels, max(model._mean_steps(rate), 1e-100) / model._shape
    exceeding = special.gammaincc(model._shape, (np.arange(levels) + 0.5) / scale)
    matrix = np.eye(levels + 1)
    matrix[:-1, :-1] = np.triu(linalg.toeplitz(-np.diff(exceeding, prepend=1)))
    matrix[:-1, -1] = exceeding[::-1]
    return matrix


def export(model: CBMP) -> mdp.MDP:
    size, countdown, block = model._levels + 1, model._countdown, model.block_length is not None
    mdp.check_size(len(model._rates) * max(countdown, 2) * size * size // 2)
    builder, level = mdp.Builder(model._all_observations()), np.arange(size)
    maintenance = model._maintenance_costs
    start = (countdown - 1) * size if block else 0
    for index, rate in enumerate(model._rates):
        chances = transition_matrix(model, rate)
        losses = (1 - rate * (level < size - 1)) * model.revenue * model.period
        listed = slice(size if index == 0 else size - 1)  # a failed unit has no choice of rate
        for left in range(1, countdown + 1):
            scheduling = left == countdown and not block
            states = (level + (0 if scheduling else left - block) * size)[listed]
            action = index + scheduling * len(model._rates)
            if left == 1:
                builder.add(states, action, -(losses + chances @ maintenance)[listed], np.ones((len(states), 1)), start)
            else:
                builder.add(states, action, -losses[listed], chances[listed], (left - 1 - block) * size)
        if countdown == 0:
            builder.add(level, index + len(model._rates), -losses[0] - maintenance, chances[0 * level])
        if not block:
            builder.add(level[:-1], index, -losses[:-1], chances[:-1])
    return builder.finish(start)
