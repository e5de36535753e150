"""Environments against CartPole, training through the adapter, and start-up."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import gymnasium as gym
from gymnasium.vector.utils import batch_space

from cbm_envs.ids import TASKS
from scripts.speed.timing import Result, Work, duration, in_turn, once, times

_ROUNDS = 15
_STEPS = {1: 4000, 64: 1000, 4096: 100}


def _player(name: str, count: int) -> Work:
    """Random actions, drawn beforehand. Resets are part of the work."""
    env: Any = gym.make(name) if count == 1 else gym.make_vec(name, count)
    env.reset(seed=0)
    space = batch_space(env.action_space, 1) if count == 1 else env.action_space
    space.seed(0)
    actions = [space.sample()[0] if count == 1 else space.sample() for _ in range(_STEPS[count])]

    def play() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if count == 1 and (terminated or truncated):
                env.reset()

    return play


def _target(name: str, count: int) -> float:
    if count == 1:
        return 1 if "CBOM" in name else 1.5
    if count == 64:
        return 3
    return 1 if "CBOM" in name or "Continuous" in name else 2 if "Inspection" in name else 3


def steps() -> Iterator[Result]:
    for count, length in _STEPS.items():
        for name in TASKS:
            ours, theirs = in_turn(_player(name, count), _player("CartPole-v1", count), _ROUNDS)
            rates = [f"{count * length / seconds / 1e6:.3g}M/s" for seconds in (ours, theirs)]
            work, target = name if count == 1 else f"{name}, {count} at once", _target(name, count)
            yield Result(
                work, "CartPole-v1", rates[0], rates[1], times(theirs / ours), f"{target}x", theirs / ours >= target
            )


def _train(envs: Any) -> tuple[float, float]:
    """The seconds of one PPO run, and those spent in the environment."""
    from stable_baselines3 import PPO

    inside, step = [0.0], envs.step

    def timed_step(actions: Any) -> Any:
        start = time.perf_counter()
        outcome = step(actions)
        inside[0] += time.perf_counter() - start
        return outcome

    envs.step = timed_step
    learner = PPO("MlpPolicy", envs, n_steps=32, batch_size=4096, n_epochs=2, device="cpu", seed=0)
    return once(partial(learner.learn, 2**18)), inside[0]


def training() -> Iterator[Result]:
    import torch
    from stable_baselines3.common.vec_env import DummyVecEnv

    import baselines

    torch.set_num_threads(1)
    for name in ("CBMP-v0", "BufferPM-v0", "Inspection-v0", "CBOMLine-v0"):
        ours, inside = min(_train(baselines.VecEnvAdapter(gym.make_vec(name, 1024), step_info=False)) for _ in range(2))
        theirs, _ = _train(DummyVecEnv([partial(gym.make, name)] * 1024))
        ratio = f"{times(theirs / ours)}; environment {inside / ours:.1%}"
        yield Result(
            f"PPO on {name}", "DummyVecEnv", duration(ours), duration(theirs), ratio, "under 10%", inside < ours / 10
        )


def start_up() -> Iterator[Result]:
    first_step = "import gymnasium as gym; env = gym.make('cbm_envs:CBMP-v0'); env.reset(); env.step(0)"
    bare = "import gymnasium, numba, scipy.special"
    with_bytecode = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # as in an installed package
    ours, theirs = in_turn(
        partial(subprocess.run, [sys.executable, "-c", first_step], check=True, env=with_bytecode),
        partial(subprocess.run, [sys.executable, "-c", bare], check=True, env=with_bytecode),
        rounds=_ROUNDS,
    )
    ratio = f"{ours / theirs:.2f}x the time"
    yield Result(
        "Import to first step",
        "bare imports",
        duration(ours),
        duration(theirs),
        ratio,
        "2x at most",
        ours <= 2 * theirs,
    )
