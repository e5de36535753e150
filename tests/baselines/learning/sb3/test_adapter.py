import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import A2C

import baselines


def test_the_adapter_resets_in_the_same_step():
    envs = baselines.VecEnvAdapter(gym.make_vec("Inspection-v0", 3, max_episode_steps=1))
    start = envs.reset()
    observations, _, dones, infos = envs.step(np.zeros(3, int))
    assert dones.all()
    assert np.array_equal(observations, start)
    assert [(info["terminal_observation"][0], info["TimeLimit.truncated"]) for info in infos] == [(1 / 32, True)] * 3


def test_the_end_of_a_horizon_is_no_truncation():
    envs = baselines.VecEnvAdapter(gym.make_vec("CBOM-v0", 1, batches=1))
    envs.reset()
    _, _, dones, infos = envs.step(np.zeros(1, int))
    assert dones[0]
    assert infos[0]["TimeLimit.truncated"] is False


def test_the_adapter_logs_episodes():
    envs = baselines.VecEnvAdapter(gym.make_vec("CBM-v0", 4, max_episode_steps=4))
    envs.reset()
    infos = [envs.step(np.ones(4, int))[3] for _ in range(4)][-1]
    assert (infos[0]["preventive_cost"], infos[0]["episode"]["r"], infos[0]["episode"]["l"]) == (20, -20, 4)
    assert {episode["l"] for episode in A2C("MlpPolicy", envs).learn(40).ep_info_buffer} == {4}


def test_options_serve_one_reset():
    envs = baselines.VecEnvAdapter(gym.make_vec("CBM-v0", 2))
    envs.set_options([{"level": 50}, {"level": 25}])
    assert envs.reset()[:, 0].tolist() == [0.5, 0.25]
    envs.set_options({"level": 50})
    assert envs.reset()[:, 0].tolist() == [0.5, 0.5]
    assert envs.reset()[:, 0].tolist() == [0, 0]


def test_the_adapter_refuses_attributes_without_effect():
    envs = baselines.VecEnvAdapter(gym.make_vec("CBM-v0", 4))
    for name in ("corrective_cost", "model"):
        with pytest.raises(ValueError, match="no effect"):
            envs.set_attr(name, 1)
    envs.set_attr("label", "mine")
    assert envs.get_attr("label") == ["mine"] * 4
    assert envs.get_attr("label", 2) == ["mine"]
