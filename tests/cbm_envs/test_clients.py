"""Other libraries, used as their own manuals say."""

import gymnasium as gym
import minari
import numpy as np
import pytest
import torch
from gymnasium.envs.registration import EnvSpec

import cbm_envs
from cbm_envs import CBMP, CBOM


@pytest.mark.parametrize("name", ["CBMP-v0", "InspectionContinuous-v0", "CBOM-v0", "Fleet3-v0"])
def test_torchrl_rolls_out(name):
    from torchrl.envs import GymEnv

    env = GymEnv(name)
    env.set_seed(0)
    assert torch.isfinite(env.rollout(20, break_when_any_done=False)["next", "reward"]).sum() == 20


def test_an_unknown_keyword_is_both_kinds_of_error():
    for kind in (TypeError, ValueError):
        with pytest.raises(kind, match="unexpected keyword argument 'from_pixels'"):
            gym.make("CBMP-v0", from_pixels=False)


@pytest.mark.parametrize("name", ["CBMP-v0", "CBOMContinuous-v0"])
@pytest.mark.parametrize("count", [None, 4])
def test_skrl_wraps_and_steps(name, count):
    from skrl.envs.wrappers.torch import wrap_env

    plain = gym.make_vec(name, count) if count else gym.make(name)
    env = wrap_env(plain, verbose=False)
    observations, _ = env.reset()
    actions = torch.as_tensor(np.reshape(plain.action_space.sample(), (env.num_envs, -1)))
    following, rewards, *_ = env.step(actions)
    assert following.shape == observations.shape
    assert rewards.shape == (count or 1, 1)


@pytest.mark.filterwarnings("ignore:.*is set to None")
@pytest.mark.parametrize("source", ["model", "config"])
def test_minari_records_infos_and_recovers_the_same_model(source, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    (config := tmp_path / "machine.toml").write_text("revenue = 2")
    env = gym.make("CBMP-v0", max_episode_steps=5, **{source: config if source == "config" else CBMP(revenue=2)})
    env = minari.DataCollector(env, record_infos=True)
    env.reset(seed=0)
    for _ in range(5):
        env.step(50)
    env.create_dataset("cbmp/test-v0", description="a test", algorithm_name="full rate")
    config.write_text("revenue = 3")
    dataset = minari.load_dataset("cbmp/test-v0")
    assert dataset[0].infos["rate"].tolist() == [0, 1, 1, 1, 1, 1]
    assert dataset.recover_environment().unwrapped.model == CBMP(revenue=2)


def test_a_spec_with_nested_records_survives_json():
    model = CBOM(batches=5)
    assert gym.make(EnvSpec.from_json(gym.make("CBOM-v0", model=model).spec.to_json())).unwrapped.model == model


@pytest.mark.parametrize("keywords", [{}, {"units": 1}, {"continuous": True}])
def test_pettingzoos_own_tests(keywords):
    from pettingzoo.test import parallel_api_test, parallel_seed_test

    parallel_api_test(cbm_envs.parallel_env("Fleet3-v0", max_cycles=50, **keywords), num_cycles=120)
    parallel_seed_test(lambda: cbm_envs.parallel_env("Fleet3-v0", **keywords), num_cycles=50)


def test_the_team_plays_as_the_gymnasium_environment_does():
    team, single = cbm_envs.parallel_env("Fleet20-v0", crews=2), gym.make("Fleet20-v0", crews=2)
    team.reset(seed=3), single.reset(seed=3), single.action_space.seed(0)
    for _ in range(50):
        action = single.action_space.sample()
        seen, rewards, *_ = team.step(dict(zip(team.agents, action, strict=True)))
        observation, reward, *_ = single.step(action)
        assert set(rewards.values()) == {reward}
        assert np.array_equal(team.state(), observation)
        assert np.array_equal(seen["unit_7"][:4], observation[28:32])
        assert seen["unit_7"] in cbm_envs.parallel_env("Fleet100-v0").observation_space("unit_0")
