"""Seeded streams and stored specs, against files that release 1.0 wrote."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from cbm_envs import CBMP

FORMATS = Path(__file__).parents[1] / "formats"
STREAMS = json.loads((FORMATS / "streams-1.0.json").read_text())


def random_actions(rng, space, count):
    return rng.uniform(-1, 1, (count, *space.shape)) if space.shape else rng.integers(space.n, size=count)


def single_totals(name, rng):
    env, totals = gym.make(name, max_episode_steps=40), np.zeros(2)
    env.reset(seed=1)
    for action in random_actions(rng, env.action_space, 200):
        observation, reward, terminated, truncated, _ = env.step(action)
        totals += observation.sum(dtype=float), reward
        if terminated or truncated:
            env.reset()
    return totals


def vector_totals(name, rng, mode, seed):
    envs, totals = gym.make_vec(name, 70, max_episode_steps=40, autoreset_mode=mode), np.zeros(2)
    envs.reset(seed=seed)
    for step in range(100):
        if step == 50:
            envs.reset()
        observations, rewards, *_ = envs.step(random_actions(rng, envs.single_action_space, 70))
        totals += observations.sum(dtype=float), rewards.sum()
    return totals


@pytest.mark.parametrize("name", STREAMS)
def test_seeded_streams_are_the_released_ones(name):
    rng = np.random.default_rng(0)
    found = {"single": single_totals(name, rng)}
    for mode in ("NextStep", "SameStep"):
        found[mode] = vector_totals(name, rng, mode, 1)
        found[f"{mode} seeds"] = vector_totals(name, rng, mode, list(range(70)))
    for case, totals in found.items():
        assert totals == pytest.approx(STREAMS[name][case], rel=1e-6), case


def test_a_released_spec_rebuilds_its_environment_and_wrapper():
    env = gym.make(EnvSpec.from_json((FORMATS / "spec-1.0.json").read_text()))
    drawn = env.reset(seed=0)[1]["parameters"]
    assert drawn == pytest.approx({"max_wear": 1.6369616873214543})
    assert env.unwrapped.model == CBMP(adjustable_rate=False, corrective_cost=250, **drawn)
