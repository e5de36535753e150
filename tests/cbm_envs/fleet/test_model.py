import gymnasium as gym
import numpy as np
import pytest

from cbm_envs import Fleet
from tests.cbm_envs.helpers import assert_refused, assert_starts_at


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"planning_time": 0}, "at least period=2 in a fleet"), ({"production_target": 1.1}, "production_target")],
)
def test_bad_parameters_are_refused_by_name(keywords, message):
    assert_refused("Fleet3-v0", keywords, message)


@pytest.mark.parametrize(("levels", "served"), [([8, 40, 20], [0, 1, 1]), ([20, 20, 40], [1, 0, 1])])
def test_crews_go_to_the_most_worn_units_and_ties_to_the_first(levels, served):
    env = gym.make("Fleet3-v0")
    env.reset(seed=0, options={"level": levels})
    observation, *_, info = env.step(env.unwrapped.model.action(schedule=True))
    assert observation[2::4].tolist() == served
    assert (info["started"], info["refused"], info["setup_cost"]) == (2, 1, 15)


def test_reset_options_set_the_start():
    options = {"level": [0, 40, 100], "periods_left": [0, 1, 0]}
    assert_starts_at("Fleet3-v0", options, [0, 0, 0, 0, 0.4, 0, 1, 0.5, 1, 1, 0, 0])
    with pytest.raises(ValueError, match="at most crews=2 units"):
        gym.make("Fleet3-v0").reset(options={"periods_left": 1})


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("units", [1, 3])
def test_an_action_is_that_of_the_like_units_one_after_another(units, continuous):
    model = Fleet(units=units, continuous=continuous)
    unit, number = model.mechanics.like_units
    rates = np.linspace(0, 1, units)
    assert number == units
    assert np.array_equal(model.action(rates), np.ravel([unit.action(rate) for rate in rates]))
    assert unit.mechanics.like_units is None
