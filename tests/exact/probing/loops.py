"""Plain Gymnasium loops and simple rules, against which scores are held."""

import re

import gymnasium as gym
import numpy as np
from scipy import stats

NAME = "BufferPM-v0"
AGE_LIMIT = 4.5 / 22  # as the first feature of an observation shows it


def at_five(observation):
    """Maintain from the age of five."""
    return int(observation[0] > AGE_LIMIT)


def endless(name=NAME, **keywords):
    return gym.make(name, max_episode_steps=-1, **keywords)


def agrees_with_a_loop(result, env, act, steps=30_000):
    """Costs are read off the innermost environment, so that wrappers may skip steps or change rewards."""
    costs = []
    real_step = env.unwrapped.step

    def recorded_step(action):
        outcome = real_step(action)
        costs.append(-outcome[1])
        return outcome

    env.unwrapped.step = recorded_step
    observation, _ = env.reset(seed=1)
    while len(costs) < steps:
        observation, _, terminated, truncated, _ = env.step(act(observation))
        if terminated or truncated:
            observation, _ = env.reset()

    batch_means = np.reshape(costs[:steps], (20, -1)).mean(axis=1)
    half_width = stats.t.ppf(1 - 1e-5, 19) * stats.sem(batch_means)
    low, high = result.interval or (result.value, result.value)
    assert np.isfinite([low, high]).all()
    return low - half_width - 1e-9 <= batch_means.mean() <= high + half_width + 1e-9


def cures_in(message):
    """List the lines of code that a refusal or a warning offers."""
    return re.findall("`(.+?)`", str(message))
