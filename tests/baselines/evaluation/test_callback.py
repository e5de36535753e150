"""The gap during training."""

import pytest
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import baselines
import cbm_envs  # noqa: F401 - registers the ids

NAME = "BufferPM-v0"
SETTINGS = {PPO: {"n_steps": 64, "n_epochs": 2}, DQN: {"buffer_size": 1000}}


def make_model(algorithm, normalised=True, **keywords):
    envs = make_vec_env(NAME, 2, seed=0)
    if normalised:
        envs = VecNormalize(envs)
    return algorithm("MlpPolicy", envs, seed=0, policy_kwargs={"net_arch": [8]}, **SETTINGS[algorithm], **keywords)


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_the_callback_reaches_tensorboard_and_changes_no_weight(algorithm, tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    watched = make_model(algorithm, tensorboard_log=tmp_path)
    watched.learn(512, baselines.GapCallback(watched.get_env(), every=200))
    alone = make_model(algorithm).learn(512)
    assert all(map(torch.equal, watched.policy.parameters(), alone.policy.parameters()))

    (folder,) = tmp_path.iterdir()
    logged = EventAccumulator(str(folder)).Reload().Scalars("eval/gap")
    assert [event.step for event in logged] == [0, 200, 400, 512]
    assert logged[-1].value == pytest.approx(baselines.score(NAME, alone).gap, rel=1e-6)


@pytest.mark.parametrize("normalised", [False, True])
def test_an_evaluation_environment_and_an_adapter_get_the_models_statistics(normalised):
    model = make_model(DQN, normalised)
    evaluation_env = make_vec_env(NAME)
    if normalised:
        evaluation_env = VecNormalize(evaluation_env)
    adapter = baselines.PolicyAdapter(lambda observations: model.q_net(observations), output="scores")
    callbacks = [baselines.GapCallback(evaluation_env, every=100), baselines.GapCallback(NAME, 100, policy=adapter)]
    model.learn(200, callbacks)

    for callback in callbacks:
        _, last_score = callback.history[-1]
        assert last_score.value == baselines.score(NAME, model).value
    if normalised:
        assert evaluation_env.obs_rms.count < 1
