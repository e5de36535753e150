from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from scipy import integrate, stats

from cbm_envs import Ageing
from cbm_envs.ageing.dynamics import State
from exact.ageing import export, passes, wear
from tests.exact.ageing.examples import ODD, SMALL

for_odd_models = pytest.mark.parametrize("model", ODD.values(), ids=ODD)


def matrices_of(model):
    """The solver's probabilities as [age, level, next level]."""
    transitions = wear.transitions_of(model)
    size = model.mechanics.levels + 1
    rows = model.mechanics.max_age + 2
    columns = [passes.one_period_later(transitions, np.tile(target, (rows, 1))) for target in np.eye(size)]
    return np.stack(columns, axis=-1)


EXTREMES = [
    replace(SMALL, wear_std=0.002, unit_spread=1e-3),
    replace(SMALL, wear_std=300),
    replace(SMALL, age_exponent=10, max_wear=0.3),
    replace(SMALL, age_exponent=0.1, max_wear=500, wear_std=100),
    replace(SMALL, age_exponent=4, max_wear=4000, wear_std=3.9e6),  # a mean wear of some 10¹⁵ grid steps
    replace(SMALL, unit_spread=100),
    replace(SMALL, unit_spread=1e-6),
]


@pytest.mark.parametrize("model", [*ODD.values(), *EXTREMES])
def test_the_probabilities_are_those_of_scipys_functions(model):
    matrices = matrices_of(model)
    assert matrices.min() >= 0
    np.testing.assert_allclose(matrices.sum(axis=-1), 1, atol=1e-14)
    for age, matrix in enumerate(matrices):
        np.testing.assert_allclose(matrix, export.transition_matrix(model, age), atol=1e-9)


def test_a_step_is_the_gamma_wear_averaged_over_what_is_known_of_the_scale():
    # With μ = σ = 1.5 and b = 1, α(t) = t. The spread of 0.5 gives k = 6 and c = 7.5.
    age, level, steps = 4, 5, 2
    inverse_scale = stats.gamma(6 + age, scale=1 / (7.5 + level))

    def density(wear_of_period, rate):
        share_that_lands = 1 - abs(wear_of_period - steps)
        return share_that_lands * rate * np.exp(-rate * wear_of_period)

    def given(rate):
        return integrate.quad(density, steps - 1, steps + 1, args=(rate,), points=[steps])[0]

    assert matrices_of(SMALL)[age, level, level + steps] == pytest.approx(inverse_scale.expect(given), rel=1e-7)


def test_rounding_keeps_the_mean_of_a_young_units_tiny_wear():
    model = Ageing(age_exponent=2, unit_spread=0, max_age=1)
    mean_life = 100 / 1.5
    assert matrices_of(model)[0, 0] @ np.arange(101) == pytest.approx(100 / mean_life**2)


@for_odd_models
@pytest.mark.parametrize("oldest", [False, True])
def test_the_kernel_draws_with_the_solvers_probabilities(model, oldest):
    mechanics = model.mechanics
    age = mechanics.max_age if oldest else 0
    level = 1 if oldest else 0
    expected = matrices_of(model)[age, level]
    if oldest and mechanics.countdown == 0:  # the unit is replaced first
        expected = matrices_of(model)[0, 0]
    if oldest and mechanics.countdown == 1:  # the unit is replaced at the end of this period
        expected = np.eye(mechanics.levels + 1)[0]

    count = 200_000
    envs = gym.make_vec("CBMAgeing-v0", count, **model.__getstate__())
    envs.reset(seed=0)
    envs.runner.states[:] = level, 0, age
    envs.step(np.zeros(count, int))
    seen = np.bincount(envs.runner.states[:, State.LEVEL].astype(int), minlength=len(expected))
    low, high = stats.binom.interval(1 - 1e-6, count, expected.clip(0, 1))
    assert ((low <= seen) & (seen <= high)).all()


@pytest.mark.parametrize("keywords", [{"level_step": 0.01}, {"max_age": 100_000}, {"planning_time": 5000}])
def test_a_grid_past_the_limits_is_refused(keywords):
    with pytest.raises(ValueError, match=r"too large to solve.*level_step"):
        wear.transitions_of(Ageing(**keywords))
