"""CBMP as sparse arrays, straight from the paper's transition law."""

import numpy as np
from scipy import linalg, special

from cbm_envs import CBMP
from cbm_envs.engine.compiled import Array
from exact import mdp


def transition_matrix(model: CBMP, rate: float) -> Array:
    """Return the dense matrix of one period at this rate."""
    levels, scale = model.mechanics.levels, max(model.mechanics.mean_steps(rate), 1e-100) / model.mechanics.wear_shape
    exceeding = special.gammaincc(model.mechanics.wear_shape, (np.arange(levels) + 0.5) / scale)
    matrix = np.eye(levels + 1)
    matrix[:-1, :-1] = np.triu(linalg.toeplitz(-np.diff(exceeding, prepend=1)))
    matrix[:-1, -1] = exceeding[::-1]
    return matrix


def export(model: CBMP) -> mdp.MDP:
    """Write out every level in every layer of the countdown."""
    size, timing = model.mechanics.levels + 1, model.mechanics.timing
    countdown, first_layer = timing.countdown, timing.layers[0]
    mdp.check_size(len(model.mechanics.rates) * max(countdown, 2) * size * size // 2)
    builder, level = mdp.Builder(model.mechanics.all_observations()), np.arange(size)
    maintenance = model.mechanics.maintenance_costs
    start = (timing.restart - first_layer) * size
    for index, rate in enumerate(model.mechanics.rates):
        chances = transition_matrix(model, rate)
        losses = (1 - rate * (level < size - 1)) * model.revenue * model.period
        listed = slice(size if index == 0 else size - 1)  # a failed unit has no choice of rate
        for left in range(1, countdown + 1):
            scheduling = left == countdown and timing.on_request
            states = (level + (0 if scheduling else left - first_layer) * size)[listed]
            action = index + scheduling * len(model.mechanics.rates)
            if left == 1:
                builder.add(states, action, -(losses + chances @ maintenance)[listed], np.ones((len(states), 1)), start)
            else:
                builder.add(states, action, -losses[listed], chances[listed], (left - 1 - first_layer) * size)
        if countdown == 0:
            builder.add(level, index + len(model.mechanics.rates), -losses[0] - maintenance, chances[0 * level])
        if timing.on_request:
            builder.add(level[:-1], index, -losses[:-1], chances[:-1])
    return builder.finish(start)
