"""Other libraries, used as their own manuals say."""

import gymnasium as gym
import minari
import numpy as np
import pytest
import torch

from cbm_envs import CBMP


@pytest.mark.parametrize("name", ["CBMP-v0", "InspectionContinuous-v0", "CBOM-v0", "Fleet3-v0"])
def test_torchrl_rolls_out(name):
    from torchrl.envs import GymEnv

    env = GymEnv(name)
    env.set_seed(0)
    assert torch.isfinite(env.rollout(20, break_when_any_done=False)["next", "reward"]).sum() == 20


@pytest.mark.parametrize("name", ["CBMP-v0", "CBOMContinuous-v0", "Fleet3-v0"])
@pytest.mark.parametrize("mode", ["Disabled", "SameStep"])
def test_torchrl_wraps_the_native_vector_environment(name, mode):
    from torchrl.envs import GymWrapper

    env = GymWrapper(gym.make_vec(name, 3, max_episode_steps=2, autoreset_mode=mode))
    env.set_seed(0)
    rollout = env.rollout(6, break_when_any_done=False)
    assert rollout["next", "done"].squeeze(-1).tolist() == [[False, True] * 3] * 3
    # Each episode begins at the start, and TorchRL sees its true last observation.
    start = rollout["observation"][0, 0]
    assert (rollout["observation"][:, ::2] == start).all()
    assert (rollout["next", "observation"][:, 1::2] != start).any()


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
    config = tmp_path / "machine.toml"
    config.write_text("revenue = 2")
    sources = {"model": CBMP(revenue=2), "config": config}
    env = gym.make("CBMP-v0", max_episode_steps=5, **{source: sources[source]})
    env = minari.DataCollector(env, record_infos=True)
    env.reset(seed=0)
    for _ in range(5):
        env.step(50)
    env.create_dataset("cbmp/test-v0", description="a test", algorithm_name="full rate")
    config.write_text("revenue = 3")
    dataset = minari.load_dataset("cbmp/test-v0")
    assert dataset[0].infos["rate"].tolist() == [0, 1, 1, 1, 1, 1]
    assert dataset.recover_environment().unwrapped.model == CBMP(revenue=2)
