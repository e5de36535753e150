"""The rules of a period, in the environment and as the solvers state them."""

import gymnasium as gym
import numpy as np
import pytest

from cbm_envs import CBMP, Fleet
from exact.fleet.periods import period_of
from tests.exact.fleet.examples import INDEPENDENT


def test_crews_go_to_the_most_worn_and_then_to_the_first():
    model = Fleet(units=5, crews=3, max_wear=1e-3, idle_wear=0, wear_std=1e-3)
    env = gym.make("Fleet3-v0", model=model)
    start, _ = env.reset(seed=0, options={"level": [40, 8, 40, 100, 40], "periods_left": [0, 1, 0, 0, 0]})
    requests = np.array([True, True, True, False, True])
    cost = model.setup_cost + model.preventive_cost + model.revenue * model.period  # the failed unit stands still

    observation, reward, _, _, info = env.step(model.action(1, requests))
    assert observation[2::4].tolist() == [1, 0, 0, 1, 0]
    assert (info["started"], info["refused"], reward) == (2, 2, -cost)

    levels, periods_left = model.mechanics.read(start[None])
    period = period_of(model, levels, periods_left, requests[None], np.ones((1, 5)))
    assert period.periods_left.tolist() == [[2, 1, 0, 2, 0]]
    assert period.costs == pytest.approx([cost])


def test_one_unit_steps_as_cbmp_does():
    fleet = gym.make("Fleet3-v0", units=1, **INDEPENDENT)
    single = gym.make("CBMP-v0", model=CBMP(period=2, level_step=4, rate_steps=4))
    fleet.reset(seed=0)
    single.reset(seed=0)
    mostly_full_rate = [0.02] * 4 + [0.87] + [0.01] * 5
    for action in np.random.default_rng(0).choice(10, 500, p=mostly_full_rate):
        fleet_observation, fleet_reward, *_ = fleet.step([action])
        observation, reward, *_ = single.step(action)
        assert fleet_observation.tolist() == observation.tolist()
        assert fleet_reward == reward


def test_a_fleet_past_its_limits_is_refused():
    with pytest.raises(ValueError, match="units must be a whole number from 1 to 1,000"):
        Fleet(units=1001)
    with pytest.raises(ValueError, match="planning_time must be at least period=2"):
        Fleet(planning_time=0)
