"""Regret on every step."""

import gymnasium as gym
import numpy as np
import pytest

import exact
from tests.examples import arbitrary_policy


@pytest.mark.parametrize("name", ["CBMP-v0", "BufferPM-v0", "Inspection-v0", "CBOM-v0"])
def test_recorded_regrets_average_to_the_excess(name):
    envs = exact.RecordRegret(gym.make_vec(name, 256, max_episode_steps=-1, autoreset_mode="SameStep"))
    model = envs.unwrapped.model
    policy = arbitrary_policy(model, 0)

    regret = 0.0
    time = 0.0
    observations, _ = envs.reset(seed=0)
    for step in range(900):
        observations, _, terminated, _, info = envs.step(policy(observations))
        if step < 300:  # the machines are still young
            continue
        regret += info["regret"].sum()
        if model.maximise:  # its value is that of an episode
            time += terminated.sum()
        else:
            time += info.get("duration", np.ones(256)).sum()
    assert regret / time == pytest.approx(exact.evaluate(name, policy).excess, rel=0.03)


def test_the_wrapper_reports_the_solutions_regret():
    env = exact.RecordRegret(gym.make("BufferPM-v0"))
    best = exact.solve("BufferPM-v0")
    observation, _ = env.reset(seed=0)
    total = 0.0
    for step in range(60):
        action = int(step % 7 == 0)
        expected = best.regret(observation, action)
        assert best.regret(observation, best.policy(observation)) == pytest.approx(0, abs=1e-9)
        observation, *_, info = env.step(action)
        assert info["regret"] == pytest.approx(expected, abs=1e-12)
        total += info["regret"]
    assert total > 0
