"""Seeded streams and stored specs, against files that the releases wrote."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from cbm_envs import CBMP, ids

FORMATS = Path(__file__).parents[1] / "formats"
COPIES = 70  # more than one tile of the kernel

# For each case and each way to run it: the sum of all observations, and the sum of all rewards.
STREAMS = {}
for file in sorted(FORMATS.glob("streams-*.json")):
    STREAMS |= json.loads(file.read_text())


def random_actions(rng, space, count):
    if isinstance(space, gym.spaces.Discrete):
        return rng.integers(space.n, size=count)
    if isinstance(space, gym.spaces.MultiDiscrete):
        return rng.integers(space.nvec, size=(count, *space.shape))
    return rng.uniform(-1, 1, (count, *space.shape))


def single_totals(name, keywords, rng):
    env = gym.make(name, max_episode_steps=40, **keywords)
    env.reset(seed=1)
    totals = np.zeros(2)
    for action in random_actions(rng, env.action_space, 200):
        observation, reward, terminated, truncated, _ = env.step(action)
        totals += observation.sum(dtype=float), reward
        if terminated or truncated:
            env.reset()
    return totals


def vector_totals(name, keywords, rng, mode, seed):
    envs = gym.make_vec(name, COPIES, max_episode_steps=40, autoreset_mode=mode, **keywords)
    envs.reset(seed=seed)
    totals = np.zeros(2)
    for step in range(100):
        if step == 50:
            envs.reset()
        observations, rewards, *_ = envs.step(random_actions(rng, envs.single_action_space, COPIES))
        totals += observations.sum(dtype=float), rewards.sum()
    return totals


def all_totals(case):
    """A case is an id, and then the names of any keywords that are set to True."""
    name, *flags = case.split()
    keywords = dict.fromkeys(flags, True)
    rng = np.random.default_rng(0)
    totals = {"single": single_totals(name, keywords, rng)}
    for mode in ("NextStep", "SameStep"):
        totals[mode] = vector_totals(name, keywords, rng, mode, seed=1)
        totals[f"{mode} seeds"] = vector_totals(name, keywords, rng, mode, seed=list(range(COPIES)))
    return totals


def test_every_id_has_its_streams_pinned():
    assert set(ids.PUBLISHED) <= set(STREAMS)


@pytest.mark.parametrize("case", STREAMS)
def test_seeded_streams_are_the_released_ones(case):
    for way, totals in all_totals(case).items():
        assert totals == pytest.approx(STREAMS[case][way], rel=1e-6), way


def test_a_released_spec_rebuilds_its_environment_and_wrapper():
    env = gym.make(EnvSpec.from_json((FORMATS / "spec-1.0.json").read_text()))
    drawn = env.reset(seed=0)[1]["parameters"]
    assert drawn == pytest.approx({"max_wear": 1.6369616873214543})
    assert env.unwrapped.model == CBMP(adjustable_rate=False, corrective_cost=250, **drawn)
