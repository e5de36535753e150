"""An ageing unit as sparse arrays, from SciPy's beta and gamma functions. It shares no code with the solver."""

from typing import Any

import numpy as np
import scipy

from cbm_envs import Ageing
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from exact import mdp

_RUN_ON = 0
_REQUEST = 1
_NEGLIGIBLE = 1e-18  # so many steps that they are less likely than this are left out
_ALIKE = 1e-8  # below this spread, the beta distribution cannot be told from its limit


def _expected_excess(model: Ageing, age: int, levels: Array, wear: Array) -> Array:
    """Return E[max(W − wear, 0)], for a period's wear W from each of these levels. All are in the model's units.

    Only its differences are used. They would lose their digits beside a huge E[W], so such a mean is left out.
    """
    mean_life = model.failure_level / model.max_wear
    ages = np.array([age, age + 1]) * model.period
    shape_of_a_life = (model.max_wear / model.wear_std) ** 2 * mean_life
    shape_now, shape_next = shape_of_a_life * (ages / mean_life) ** model.age_exponent
    a = max(shape_next - shape_now, 1e-200)
    mean_scale = model.wear_std**2 / model.max_wear
    by_probability: tuple[Any, ...]
    by_size: tuple[Any, ...]
    if model.unit_spread < _ALIKE:
        mean = np.full(len(wear), a * mean_scale)
        p_below = scipy.special.gammainc
        p_above = scipy.special.gammaincc
        by_probability = (a, wear / mean_scale)
        by_size = (a + 1, wear / mean_scale)  # each outcome is weighted by its size
    else:
        k = 2 + model.unit_spread**-2
        q = k + shape_now
        rate = (k - 1) * mean_scale + levels
        mean = rate * a / (q - 1)
        p_below = scipy.special.betainc
        p_above = scipy.special.betaincc
        by_probability = (a, q, wear / (wear + rate))
        by_size = (a + 1, q - 1, wear / (wear + rate))

    excess = mean * p_above(*by_size) - wear * p_above(*by_probability)
    excess_less_mean = -mean * p_below(*by_size) - wear * (1 - p_below(*by_probability))
    return np.where(mean > model.failure_level, excess_less_mean, excess)


def transition_matrix(model: Ageing, age: int) -> Array:
    """Return the dense matrix [level, next level] of one period from this age, which is in periods."""
    size = model.mechanics.levels + 1
    step = model.level_step
    levels, targets = np.triu_indices(size)
    excess = np.zeros((size, size))
    excess[levels, targets] = _expected_excess(model, age, levels * step, (targets - levels) * step)

    # The probability of each next level or a higher one. It is 1 up to the present level.
    p_reached = np.ones((size, size))
    above = np.triu(np.ones((size, size - 1), bool))
    p_reached[:, 1:] = np.where(above, -np.diff(excess) / step, 1.0)
    p_reached = np.minimum.accumulate(p_reached, axis=1)  # against rounding errors
    p_reached[p_reached < _NEGLIGIBLE] = 0
    return -np.diff(p_reached, append=0)


def _first_state(model: Ageing, periods_left: int, age: int) -> int:
    """Return the index of level 0."""
    return int(np.ravel_multi_index((periods_left, age, 0), model.mechanics.observed_grid))


def _add_age(builder: mdp.Builder, model: Ageing, age: int, new_unit: Array) -> None:
    """Add the actions of every state with this age. `new_unit` has the probabilities of the level at age 1."""
    mechanics = model.mechanics
    levels = np.arange(mechanics.levels + 1)
    maintenance_costs = mechanics.unit.mechanics.maintenance_costs
    losses = np.where(levels == mechanics.levels, model.revenue * model.period, 0.0)
    transitions = scipy.sparse.csr_matrix(transition_matrix(model, age))
    next_age = min(age + 1, mechanics.max_age)
    unscheduled = _first_state(model, 0, age) + levels

    if age < mechanics.max_age:
        builder.add(unscheduled[:-1], _RUN_ON, 0.0, transitions[:-1], _first_state(model, 0, next_age))

    # With no planning time, a request replaces the unit, and the new one runs the period.
    if mechanics.countdown == 0:
        restarts = np.tile(new_unit, (len(levels), 1))
        builder.add(unscheduled, _REQUEST, -maintenance_costs, restarts, _first_state(model, 0, 1))

    for periods_left in range(1, mechanics.countdown + 1):
        if periods_left == mechanics.countdown:  # the period of the request itself
            states = unscheduled
            action = _REQUEST
        else:
            states = _first_state(model, periods_left, age) + levels
            action = _RUN_ON
        if periods_left > 1:
            builder.add(states, action, -losses, transitions, _first_state(model, periods_left - 1, next_age))
        else:
            costs = losses + transitions @ maintenance_costs
            builder.add(states, action, -costs, np.ones((len(levels), 1)))


def export(model: Ageing) -> mdp.MDP:
    """Write out every level at every age, in every layer of the countdown."""
    if not model.observe_age:
        raise checks.refuse("observe_age", False, "True to export the states, as the age is otherwise hidden")
    mechanics = model.mechanics
    layers, ages, size = mechanics.observed_grid
    matrices_per_age = layers if mechanics.countdown > 0 else 3  # the rows of a restart are full, and count twice
    mdp.check_size(matrices_per_age * ages * size * (size + 1) // 2)
    builder = mdp.Builder(mechanics.all_observations())
    new_unit = transition_matrix(model, 0)[0]
    for age in range(ages):
        _add_age(builder, model, age, new_unit)
    return builder.finish(start=0)
