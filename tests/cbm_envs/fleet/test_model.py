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


@pytest.mark.parametrize(("units", "crews"), [(2, 1), (10, 4), (11, 4), (40, 40), (150, 9)])
def test_crews_are_given_out_as_sorting_would_do_it(units, crews):
    envs = gym.make_vec("Fleet3-v0", 30, units=units, crews=crews, planning_time=6, level_step=25, max_wear=12)
    mechanics = envs.model.mechanics
    observations, _ = envs.reset(seed=0)
    rng = np.random.default_rng(0)
    for _ in range(12):
        levels, periods_left = mechanics.read(observations)
        requests = rng.random(levels.shape) < rng.random((30, 1)) ** 3
        observations, *_ = envs.step(envs.model.action(1, requests))
        has_started = mechanics.read(observations)[1] == 2
        for fleet in range(30):
            asking = np.flatnonzero((periods_left[fleet] == 0) & (requests[fleet] | (levels[fleet] == 4)))
            most_worn_first = asking[np.argsort(-levels[fleet, asking], kind="stable")]
            free_crews = crews - np.count_nonzero(periods_left[fleet])
            assert set(np.flatnonzero(has_started[fleet])) == set(most_worn_first[:free_crews])
