"""Environments against CartPole, fleets, saved states, and start-up."""

import copy
import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import gymnasium as gym
from gymnasium.vector.utils import batch_space

from baselines.tables import Table
from scripts.speed.timing import Result, Work, faster, in_turn, peak_bytes, slower, times

_ROUNDS = 9
_STEPS = {1: 4000, 64: 1000, 4096: 100}
_MODELS = ("CBMP-v0", "CBMPContinuous-v0", "BufferPM-v0", "Inspection-v0", "CBOM-v0", "Fleet3-v0", "CBMPNoisy-v0")


def _player(name: str, count: int, length: int, **keywords: Any) -> Work:
    """Random actions, drawn beforehand. Resets are part of the work."""
    env: Any = gym.make(name) if count == 1 else gym.make_vec(name, count, **keywords)
    env.reset(seed=0)
    space = batch_space(env.action_space, 1) if count == 1 else env.action_space
    space.seed(0)
    actions = [space.sample()[0] if count == 1 else space.sample() for _ in range(length)]

    def play() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if count == 1 and (terminated or truncated):
                env.reset()

    return play


def steps() -> Table:
    rows = []
    for name in _MODELS:
        cells = [name]
        for count, length in _STEPS.items():
            ours, theirs = in_turn(_player(name, count, length), _player("CartPole-v1", count, length), _ROUNDS)
            cells.append(f"{count * length / ours / 1e6:.3g} ({times(theirs / ours)})")
        rows.append(cells)
    return Table("", ["Id", "One environment", "64 at once", "4,096 at once"], rows)


def fleets() -> Iterator[Result]:
    """Each piece of work has the same number of machine-steps."""
    hundred = _player("Fleet100-v0", 256, 100)
    for count in (256, 4096):
        ours, theirs = in_turn(hundred, _player("CBMP-v0", count, 2_560_000 // count), _ROUNDS)
        rates = (f"{2.56 / seconds:.3g}M/s" for seconds in (ours, theirs))
        ratio = f"{theirs / ours:.2f}x as fast"
        yield Result(
            "Machine-steps of 256 fleets of 100", f"steps of {count:,} CBMP-v0", next(rates), next(rates), ratio
        )
    seconds = in_turn(_player("Fleet100-v0", 256, 100, units=1000, crews=60), hundred, 2)
    large, usual = (peak_bytes(lambda n=n: _player("Fleet100-v0", 256, 1, units=n)()) for n in (1000, 100))  # type: ignore[misc]
    row = slower("100 steps of 256 fleets of 1,000", "fleets of 100", seconds)
    yield row._replace(memory=f"{large / 1e6:.3g} MB, {times(large / usual)} the peer's")


def planning() -> Iterator[Result]:
    for work, env in (("one environment", gym.make("CBMP-v0").unwrapped), ("64", gym.make_vec("CBMP-v0", 64))):
        env.reset(seed=0)

        def restore(env: Any = env) -> None:
            for _ in range(200):
                env.set_state(env.get_state())

        seconds = in_turn(restore, lambda env=env: [copy.deepcopy(env) for _ in range(200)], 5)  # type: ignore[misc]
        yield faster(f"Keep and restore a state 200 times, {work}", "deepcopy", seconds)


def start_up() -> Iterator[Result]:
    first_step = "import gymnasium as gym; env = gym.make('cbm_envs:CBMP-v0'); env.reset(); env.step(0)"
    bare = "import gymnasium, numba, scipy.special"
    with_bytecode = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # as in an installed package
    ours, theirs = in_turn(
        partial(subprocess.run, [sys.executable, "-c", first_step], check=True, env=with_bytecode),
        partial(subprocess.run, [sys.executable, "-c", bare], check=True, env=with_bytecode),
        rounds=_ROUNDS,
    )
    yield slower("Import to first step", "bare imports", (ours, theirs))
