from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np

import cbm_envs  # noqa: F401 - registers the ids
from cbm_envs.core import metering


def play(steps):
    env = gym.make("BufferPM-v0").unwrapped
    env.reset(seed=0)
    for _ in range(steps):
        env.step(0)


def test_a_step_that_only_restarts_is_not_counted():
    with metering.counting() as count:
        envs = gym.make_vec("BufferPM-v0", 5, max_episode_steps=2)
        envs.reset(seed=0)
        for _ in range(4):  # the third restarts
            envs.step(np.zeros(5, int))
        assert count() == 5 * 3


def test_environments_made_in_a_pause_are_not_counted():
    with metering.counting() as count:
        play(3)
        with metering.paused():
            play(10)
        play(4)
        assert count() == 7


def test_the_steps_of_all_threads_are_counted():
    with metering.counting() as count, ThreadPoolExecutor(4) as threads:
        list(threads.map(play, [5000] * 4))
        assert count() == 20_000
