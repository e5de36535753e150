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
_COPIES = 200
_STEPS = {1: 4000, 64: 1000, 4096: 100}
_MODELS = (
    "CBMP-v0",
    "CBMPContinuous-v0",
    "BufferPM-v0",
    "Inspection-v0",
    "CBOM-v0",
    "CBOMLine-v0",
    "Fleet3-v0",
    "CBMPNoisy-v0",
)


def _single_player(name: str, length: int) -> Work:
    """Random actions, drawn beforehand. Resets are part of the work."""
    env = gym.make(name)
    env.reset(seed=0)
    space = batch_space(env.action_space, 1)
    space.seed(0)
    actions = [space.sample()[0] for _ in range(length)]

    def play() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return play


def player(name: str, count: int, length: int, **keywords: Any) -> Work:
    """The same for `count` environments at once."""
    if count == 1:
        return _single_player(name, length)
    envs = gym.make_vec(name, count, **keywords)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    batches = [envs.action_space.sample() for _ in range(length)]

    def play() -> None:
        for actions in batches:
            envs.step(actions)

    return play


def steps() -> Table:
    rows = []
    for name in _MODELS:
        cells = [name]
        for count, length in _STEPS.items():
            ours, theirs = in_turn(player(name, count, length), player("CartPole-v1", count, length), _ROUNDS)
            cells.append(f"{count * length / ours / 1e6:.3g} ({times(theirs / ours)})")
        rows.append(cells)
    return Table("", ["Id", "One environment", "64 at once", "4,096 at once"], rows)


def against_cartpole(name: str, counted: str = "Steps", per_step: int = 1) -> Result:
    """Time 4,096 environments. Each of their steps counts as `per_step` of the things that are `counted`."""
    count = 4096
    length = _STEPS[count]
    ours, theirs = in_turn(player(name, count, length), player("CartPole-v1", count, length), _ROUNDS)
    millions = count * length / 1e6
    return Result(
        work=f"{counted} of {count:,} {name}",
        peer="steps of CartPole-v1",
        ours=f"{per_step * millions / ours:.3g}M/s",
        theirs=f"{millions / theirs:.3g}M/s",
        ratio=f"{per_step * theirs / ours:.2f}x as fast",
    )


def _fleet_memory(units: int) -> int:
    return peak_bytes(lambda: player("Fleet100-v0", 256, 1, units=units)())


def fleets() -> Iterator[Result]:
    """Each piece of work has the same number of machine-steps."""
    hundreds = player("Fleet100-v0", 256, 100)
    machine_steps = 256 * 100 * 100
    for count in (256, 4096):
        ours, theirs = in_turn(hundreds, player("CBMP-v0", count, machine_steps // count), _ROUNDS)
        yield Result(
            work="Machine-steps of 256 fleets of 100",
            peer=f"steps of {count:,} CBMP-v0",
            ours=f"{machine_steps / ours / 1e6:.3g}M/s",
            theirs=f"{machine_steps / theirs / 1e6:.3g}M/s",
            ratio=f"{theirs / ours:.2f}x as fast",
        )
    thousands = player("Fleet100-v0", 256, 100, units=1000, crews=60)
    row = slower("100 steps of 256 fleets of 1,000", "fleets of 100", in_turn(thousands, hundreds, 2))
    memory = _fleet_memory(1000)
    yield row._replace(memory=f"{memory / 1e6:.3g} MB, {times(memory / _fleet_memory(100))} the peer's")


def _restore(env: Any) -> None:
    for _ in range(_COPIES):
        env.set_state(env.get_state())


def _deep_copy(env: Any) -> None:
    for _ in range(_COPIES):
        copy.deepcopy(env)


def planning() -> Iterator[Result]:
    for name, env in (("one environment", gym.make("CBMP-v0").unwrapped), ("64", gym.make_vec("CBMP-v0", 64))):
        env.reset(seed=0)
        seconds = in_turn(partial(_restore, env), partial(_deep_copy, env), 5)
        yield faster(f"Keep and restore a state {_COPIES} times, {name}", "deepcopy", seconds)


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
