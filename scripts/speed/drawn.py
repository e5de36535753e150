"""What it costs to draw the parameters anew for each episode."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

import baselines
from baselines.learning.random_vector import RandomVectorEnv
from cbm_envs import RandomParameters
from scripts.speed.timing import Result, in_turn, slower

_RANGES = {"preventive_cost": (10, 30), "corrective_cost": (60, 200), "max_wear": (1, 2), "wear_std": (2, 4)}
_EPISODE_STEPS = 1000
_TRAINING_ENVS = 1024
_STEPPING_ENVS = 4096


def _run_episode(envs: Any) -> None:
    envs.reset(seed=0)
    full_rate = np.full(envs.num_envs, 50)
    for _ in range(_EPISODE_STEPS):
        envs.step(full_rate)


def drawn_parameters() -> Iterator[Result]:
    """Each piece of work lasts a whole episode, so that the draws count with their true share."""
    source = RandomParameters(gym.make("CBMP-v0"), _RANGES, observe=True)
    train = partial(baselines.train, envs=_TRAINING_ENVS, steps=_TRAINING_ENVS * _EPISODE_STEPS)
    seconds = in_turn(partial(train, source), partial(train, "CBMP-v0"), rounds=2)
    yield slower("Train PPO on CBMP-v0, told four drawn parameters", "fixed parameters", seconds)

    drawn = RandomVectorEnv(source, _STEPPING_ENVS)
    native = gym.make_vec("CBMP-v0", _STEPPING_ENVS)
    seconds = in_turn(partial(_run_episode, drawn), partial(_run_episode, native), rounds=2)
    yield slower(f"Only step {_STEPPING_ENVS:,} such environments", "the native vector environment", seconds)
