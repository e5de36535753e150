"""CBMP as sparse arrays, straight from the paper's transition probabilities. It shares no code with the solver."""

import numpy as np
from scipy import linalg, special

from cbm_envs import CBMP
from cbm_envs.engine.compiled import Array
from exact import mdp


def transition_matrix(model: CBMP, rate: float) -> Array:
    """Return the dense matrix [level, next level] of one period at this rate."""
    levels = model.mechanics.levels
    shape = model.mechanics.wear_shape
    scale = max(model.mechanics.mean_steps(rate), 1e-100) / shape
    upper_edges = np.arange(levels) + 0.5
    survival = special.gammaincc(shape, upper_edges / scale)
    pmf = -np.diff(survival, prepend=1)

    matrix = np.eye(levels + 1)
    matrix[:-1, :-1] = np.triu(linalg.toeplitz(pmf))
    matrix[:-1, -1] = survival[::-1]
    return matrix


def _first_state(model: CBMP, periods_left: int) -> int:
    """Return the index of the new unit with this number of periods left."""
    layer = periods_left - model.mechanics.timing.layers[0]
    return layer * (model.mechanics.levels + 1)


def _add_rate(builder: mdp.Builder, model: CBMP, rate_index: int) -> None:
    """Add the actions with one of the rates, in every state."""
    mechanics = model.mechanics
    timing = mechanics.timing
    failed = mechanics.levels
    levels = np.arange(failed + 1)
    rate = mechanics.rates[rate_index]
    plain_action = rate_index
    request_action = rate_index + len(mechanics.rates)
    transitions = transition_matrix(model, rate)
    production = np.where(levels < failed, rate, 0.0)
    losses = (1 - production) * model.revenue * model.period

    # With nothing scheduled, a working unit may run on.
    if timing.on_request:
        builder.add(levels[:failed], plain_action, -losses[:failed], transitions[:failed])

    # With no planning time, a request replaces the unit, and the new one runs the period.
    if timing.countdown == 0:
        costs = losses[0] + mechanics.maintenance_costs
        builder.add(levels, request_action, -costs, np.tile(transitions[0], (len(levels), 1)))

    # The periods of the countdown. In these a failed unit has no choice of rate, so it is listed with the first only.
    listed = levels if rate_index == 0 else levels[:failed]
    for periods_left in range(1, timing.countdown + 1):
        if timing.on_request and periods_left == timing.countdown:  # the period of the request itself
            states = _first_state(model, 0) + listed
            action = request_action
        else:
            states = _first_state(model, periods_left) + listed
            action = plain_action
        if periods_left > 1:
            builder.add(states, action, -losses[listed], transitions[listed], _first_state(model, periods_left - 1))
        else:
            costs = losses + transitions @ mechanics.maintenance_costs
            renewal = np.ones((len(states), 1))
            builder.add(states, action, -costs[listed], renewal, _first_state(model, timing.restart))


def export(model: CBMP) -> mdp.MDP:
    """Write out every level in every layer of the countdown."""
    mechanics = model.mechanics
    size = mechanics.levels + 1
    triangular_matrices = len(mechanics.rates) * max(mechanics.timing.countdown, 2)
    mdp.check_size(triangular_matrices * size * size // 2)
    builder = mdp.Builder(mechanics.all_observations())
    for rate_index in range(len(mechanics.rates)):
        _add_rate(builder, model, rate_index)
    return builder.finish(start=_first_state(model, mechanics.timing.restart))
