"""Regret on every step, and the gap during training."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import baselines
import exact
from tests.examples import arbitrary_policy

NAME = "BufferPM-v0"


@pytest.mark.parametrize("name", ["CBMP-v0", NAME, "Inspection-v0", "CBOM-v0"])
def test_recorded_regrets_average_to_the_excess(name):
    envs, best = (
        exact.RecordRegret(gym.make_vec(name, 256, max_episode_steps=-1, autoreset_mode="SameStep")),
        exact.solve(name),
    )
    policy, totals = arbitrary_policy(best.model, 0), np.zeros((2, 256))
    seen, _ = envs.reset(seed=0)
    for step in range(900):
        seen, _, ended, _, info = envs.step(policy(seen))
        totals += (step >= 300) * np.array(
            [info["regret"], info.get("duration", ended if best.model.maximise else ended | True)]
        )
    assert totals[0].sum() / totals[1].sum() == pytest.approx(exact.evaluate(name, policy).excess, rel=0.03)


def test_the_wrapper_reports_the_solutions_regret():
    env, best = exact.RecordRegret(gym.make(NAME)), exact.solve(NAME)
    seen, _ = env.reset(seed=0)
    for step in range(60):
        expected = best.regret(seen, step % 7 == 0)
        assert best.regret(seen, best.policy(seen)) == pytest.approx(0, abs=1e-9)
        seen, *_, info = env.step(int(step % 7 == 0))
        assert info["regret"] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_the_callback_reaches_tensorboard_and_changes_no_weight(algorithm, tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    def trained(callback):
        options = {"n_steps": 64} if algorithm is PPO else {"buffer_size": 1000}
        envs = VecNormalize(make_vec_env(NAME, 2, seed=0))
        return algorithm("MlpPolicy", envs, seed=0, tensorboard_log=tmp_path, **options).learn(
            512, callback and callback(envs, 200)
        )

    watched, alone = trained(baselines.GapCallback), trained(None)
    assert all(map(torch.equal, watched.policy.parameters(), alone.policy.parameters()))
    logged = EventAccumulator(str(min(tmp_path.iterdir()))).Reload().Scalars("eval/gap")
    assert [own.step for own in logged] == [0, 200, 400, 512]
    assert logged[-1].value == pytest.approx(baselines.score(NAME, alone).gap, rel=1e-6)
