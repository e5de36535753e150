import copy

import gymnasium as gym
import numpy as np
import pytest

import cbm_envs
from cbm_envs import Fleet
from exact.wrapping import copies


def test_each_unit_pays_its_share_of_the_set_up_and_of_the_shortfall():
    env = gym.make("Fleet3-v0", units=4, crews=3, production_target=0.75, unit_costs=True)
    _, info = env.reset(seed=0, options={"level": [0, 8, 4, 100], "periods_left": [0, 0, 0, 1]})
    assert info["unit_costs"].tolist() == info["marginal_costs"].tolist() == [0] * 4
    _, reward, _, _, info = env.step(env.unwrapped.model.action([1, 0.75, 0.25, 1], [True, True, True, False]))

    # The failed unit is replaced, and produces nothing. Two crews are free, and production is one unit short.
    direct_costs = np.array([0, 0.5, 1.5, 2 + 100])
    assert info["unit_costs"] == pytest.approx(direct_costs + np.array([0, 7.5 + 1.25, 7.5 + 3.75, 5]))
    assert info["marginal_costs"] == pytest.approx(direct_costs + np.array([0, 2.5, 7.5, 10]))
    assert info["unit_costs"].sum() == pytest.approx(-reward)


def test_a_marginal_cost_is_what_the_fleet_saves_if_that_unit_runs_in_full_and_does_not_ask():
    env = gym.make("Fleet3-v0", unit_costs=True).unwrapped
    env.action_space.seed(0)
    env.reset(seed=0)
    start = env.get_state()
    for _ in range(30):
        action = env.action_space.sample()
        env.set_state(start)
        _, reward, _, _, info = env.step(action)
        for unit, marginal_cost in enumerate(info["marginal_costs"]):
            env.set_state(start)
            _, better_reward, *_ = env.step(np.where(np.arange(3) == unit, env.model.action()[0], action))
            assert marginal_cost == pytest.approx(better_reward - reward)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("keywords", [{}, {"units": 20, "continuous": True, "planning_time": 2, "max_wear": 20}])
def test_the_costs_sum_to_the_fleets_and_change_nothing_else(mode, keywords):
    plain, with_costs = (
        gym.make_vec("Fleet3-v0", 50, max_episode_steps=7, autoreset_mode=mode, unit_costs=flag, **keywords)
        for flag in (False, True)
    )
    plain.reset(seed=0)
    _, info = with_costs.reset(seed=0)
    assert not info["unit_costs"].any()
    plain.action_space.seed(0)
    for _ in range(20):
        actions = plain.action_space.sample()
        *expected, plain_info = plain.step(actions)
        *outcome, info = with_costs.step(actions)
        np.testing.assert_equal(outcome, expected)
        assert info.keys() - plain_info.keys() == {"unit_costs", "_unit_costs", "marginal_costs", "_marginal_costs"}
        costs = info.get("final_info", info)["unit_costs"]  # all copies end at once
        np.testing.assert_allclose(costs.sum(axis=1), -outcome[1], atol=1e-9)


def test_the_keyword_is_no_parameter_and_survives_specs_and_copies():
    env = gym.make("Fleet3-v0", model=Fleet(), unit_costs=True)
    assert env.unwrapped.model == Fleet()
    assert "unit_costs" not in gym.make("Fleet3-v0").spec.to_json()
    for twin in (gym.make(env.spec), copy.deepcopy(env), copies._recording_twin(env.unwrapped, None)):
        twin.reset(seed=0)
        _, reward, _, _, info = twin.step([0, 5, 9])
        assert info["unit_costs"].sum() == pytest.approx(-reward)
    with pytest.raises(ValueError, match="unit_costs"):
        gym.make("Fleet3-v0", unit_costs="no")


def test_pettingzoo_agents_get_their_own_costs_as_rewards():
    outcomes = []
    for flag in (False, True):
        env = cbm_envs.parallel_env("Fleet3-v0", unit_costs=flag)
        env.reset(seed=0)
        outcomes.append(env.step({"unit_0": 4, "unit_1": 9, "unit_2": 0}))
    (_, shared_rewards, _, _, plain_infos), (_, rewards, _, _, infos) = outcomes
    assert rewards == pytest.approx({"unit_0": 0, "unit_1": -15, "unit_2": -6})
    assert sum(rewards.values()) == pytest.approx(shared_rewards["unit_0"])
    assert infos["unit_2"] == pytest.approx(plain_infos["unit_2"] | {"unit_cost": 6, "marginal_cost": 6})
