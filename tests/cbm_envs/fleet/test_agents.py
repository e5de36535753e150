import gymnasium as gym
import numpy as np
import pytest

import cbm_envs


@pytest.mark.parametrize("keywords", [{}, {"units": 1}, {"continuous": True}])
def test_pettingzoos_own_tests(keywords):
    from pettingzoo.test import parallel_api_test, parallel_seed_test

    parallel_api_test(cbm_envs.parallel_env("Fleet3-v0", max_cycles=50, **keywords), num_cycles=120)
    parallel_seed_test(lambda: cbm_envs.parallel_env("Fleet3-v0", **keywords), num_cycles=50)


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("kind", ["action_space", "observation_space"])
def test_seeding_one_agents_space_leaves_the_others_alone(kind, continuous):
    def samples_of_unit_0(seeds):
        space_of = getattr(cbm_envs.parallel_env("Fleet3-v0", continuous=continuous), kind)
        for agent, seed in seeds.items():
            space_of(agent).seed(seed)
        return [space_of("unit_0").sample() for _ in range(20)]

    assert np.array_equal(samples_of_unit_0({"unit_0": 0, "unit_1": 1}), samples_of_unit_0({"unit_0": 0}))


def test_the_team_plays_as_the_gymnasium_environment_does():
    team = cbm_envs.parallel_env("Fleet20-v0", crews=2)
    single = gym.make("Fleet20-v0", crews=2)
    space_in_a_larger_fleet = cbm_envs.parallel_env("Fleet100-v0").observation_space("unit_0")
    team.reset(seed=3)
    single.reset(seed=3)
    single.action_space.seed(0)
    for _ in range(50):
        action = single.action_space.sample()
        observations, rewards, *_ = team.step(dict(zip(team.agents, action, strict=True)))
        observation, reward, *_ = single.step(action)
        assert set(rewards.values()) == {reward}
        assert np.array_equal(team.state(), observation)
        assert np.array_equal(observations["unit_7"][:4], observation[28:32])
        assert observations["unit_7"] in space_in_a_larger_fleet


def test_an_agent_sees_the_stated_summary_of_the_fleet():
    team = cbm_envs.parallel_env("Fleet3-v0", units=4)
    observations, _ = team.reset(options={"level": [8, 48, 100, 44], "periods_left": [0, 0, 1, 0]})
    summary = {"mean": 0.5, "highest unscheduled": 0.48, "failed": 1 / 4, "busy crews": 1 / 2, "more worn": 2 / 4}
    bands = [1 / 4, 0, 2 / 4, 0, 0]
    np.testing.assert_allclose(observations["unit_0"][4:], [*summary.values(), *bands])
