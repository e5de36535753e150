import math

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from cbm_envs import CBMP
from tests.cbm_envs.helpers import assert_refused, assert_starts_at

FULL_RATE = 50  # as an action, without a request for maintenance


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"preventive_cost": -1}, "preventive_cost must be a finite number of at least 0, got -1"),
        ({"wear_std": math.nan}, "wear_std must be .* got nan"),
        ({"revenue": "1"}, "revenue must be"),
        ({"revenue": True}, "revenue must be"),
        ({"revenue": 10**400}, "revenue must be"),
        ({"planning_time": 2.5}, "planning_time must be a whole multiple of period=1, got 2.5"),
        ({"failure_level": 100.02}, "failure_level must be a whole multiple of level_step"),
        ({"corective_cost": 1}, "did you mean 'corrective_cost'"),
        ({"level_step": 1e-9}, "too large"),
        ({"new_level": 100}, "the distance from new_level to failure_level"),
    ],
)
def test_bad_parameters_are_refused_by_name(keywords, message):
    assert_refused("CBMP-v0", keywords, message)


@pytest.mark.parametrize(("name", "actions"), [("CBMP-v0", 102), ("CBM-v0", 2), ("CBP-v0", 51)])
def test_a_choice_that_the_settings_remove_leaves_the_action(name, actions):
    assert gym.make(name).action_space.n == actions


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({}, "schedule maintenance, run at 80%"),
        ({"adjustable_rate": False}, "schedule maintenance, run at 100%"),
        ({"block_length": 60}, "run at 80%"),
        ({"adjustable_rate": False, "block_length": 60}, "run at 100%"),
    ],
)
def test_a_built_action_means_what_was_asked_for(continuous, keywords, words):
    model = CBMP(continuous=continuous, **keywords)
    action = model.action(rate=0.8, schedule=True)
    assert action in model.action_space
    assert model.describe_action(action) == words


@pytest.mark.parametrize("wear_std", [12, 3, 1.5, 0.2])
def test_wear_is_a_rounded_gamma_increment(wear_std):
    envs = gym.make_vec("CBMP-v0", 400_000, wear_std=wear_std)
    envs.reset(seed=0)
    observations, *_ = envs.step(np.full(envs.num_envs, 32))  # the rate 0.64
    grid_steps = np.rint(observations[:, 0] * 2000).astype(int)
    observed = np.cumsum(np.bincount(grid_steps, minlength=2001))[:-1] / envs.num_envs

    shape = (1.5 / wear_std) ** 2
    mean = 0.1 + 1.4 * 0.64**1.5
    expected = stats.gamma.cdf((np.arange(2000) + 0.5) * 0.05, shape, scale=mean / shape)
    assert np.abs(observed - expected).max() < stats.kstwobign.isf(0.001) / math.sqrt(envs.num_envs)


def test_a_failure_starts_the_countdown_and_stops_production():
    env = gym.make("CBMP-v0")
    assert env.reset(options={"level": 100})[0].tolist() == [1, 1, 0, 0]
    steps = [env.step(FULL_RATE) for _ in range(4)]
    assert [step[1] for step in steps] == [-1, -1, -1, -101]
    assert [step[0].tolist() for step in steps] == [[1, 1, 1, 0.75], [1, 1, 1, 0.5], [1, 1, 1, 0.25], [0, 0, 0, 0]]


def test_with_no_planning_time_the_new_unit_runs_the_period():
    env = gym.make("CBMP-v0", planning_time=0)
    env.reset(seed=0, options={"level": 100})
    _, reward, _, _, info = env.step(FULL_RATE)
    assert (reward, info["rate"], info["maintenance"]) == (-100, 1, 1)


def test_reset_options_set_the_start():
    assert_starts_at("CBMP-v0", {"level": 60, "periods_left": 2}, [0.6, 0, 1, 0.5])


@pytest.mark.parametrize(("new_level", "failure_level"), [(0.1, 0.4), (100, 99.7)])
def test_a_gauge_that_rises_or_falls_gives_the_wear_from_new(new_level, failure_level):
    env = gym.make("CBMP-v0", new_level=new_level, failure_level=failure_level, level_step=0.11, planning_time=2.2)
    assert env.unwrapped.model == CBMP(failure_level=0.3, level_step=0.1, planning_time=3)
    assert gym.make(env.spec).unwrapped.model == env.unwrapped.model


def test_the_planning_time_follows_a_change_of_the_period():
    assert CBMP().changes_for("period", 3) == {"period": 3, "planning_time": 6}
    assert CBMP().changes_for("revenue", 3) == {"revenue": 3}
