"""The compiled loops that run any model's dynamics over a batch of environments."""

import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from cbm_envs import compiled, draws, simd
from cbm_envs.compiled import Array, inline
from cbm_envs.simd import DECISION, INFO, LUCK, OUTCOME, STATE, TILE, column

ENDED = -1  # in `Batch.elapsed`: the episode is over, and the environment waits for a reset


class Batch(NamedTuple):
    """What the kernel keeps between steps."""

    states: Array  # a column an environment
    streams: Array
    elapsed: Array
    actions: Array
    choices: Array  # the decision of each discrete action; empty when actions are continuous
    start: Array
    tile: Array
    draws: int  # uniform draws a step
    time_limit: int  # 0 for none


class Kernel(NamedTuple):
    step: Any
    observe: Any
    decode: Any


@inline
def _all_legal(actions: Array, choices: int) -> bool:
    """Check the actions before any state changes, and clip continuous ones."""
    legal = True
    flat = actions.flat
    if choices:
        for i in range(actions.size):
            legal &= (flat[i] >= 0) & (flat[i] < choices) & (flat[i] == np.floor(flat[i]))
    else:
        for i in range(actions.size):
            legal &= flat[i] == flat[i]
            flat[i] = min(max(flat[i], -1.0), 1.0)
    return legal


@inline
def _copy(target: Array, source: Array, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@inline
def _fill_ended(row: Array, value: float, elapsed: Array) -> None:
    for i in range(len(elapsed)):
        row[i] = value if elapsed[i] == ENDED else row[i]


@inline
def _load(batch: Batch, first: int, elapsed: Array) -> None:
    """Fill the tile with states and uniform draws."""
    for j in range(len(batch.start)):
        _copy(batch.tile[j, STATE], batch.states[j][first:], len(elapsed))
    streams = batch.streams[first:].flat
    for j in range(batch.draws):
        row = batch.tile[j, LUCK]
        for i in range(len(elapsed)):
            streams[i], row[i] = draws.split_mix(streams[i])


@inline
def _restart_ended(batch: Batch, elapsed: Array) -> None:
    for j in range(len(batch.start)):
        _fill_ended(batch.tile[j, STATE], batch.start[j], elapsed)


@inline
def _keep_time(elapsed: Array, limit: int, terminated: Array, truncated: Array, stepped: Array) -> int:
    ending = 0
    for i in range(len(elapsed)):
        now = elapsed[i] + 1
        late = (now == limit) & (now > 0)
        ends = terminated[i] | late
        truncated[i], stepped[i], elapsed[i] = late, now > 0, ENDED if ends else now
        ending += ends
    return ending


@functools.cache
def build(dynamics: ModuleType) -> Kernel:
    """Put the four functions of a model's `dynamics` module, each written for one environment, into loops.

    `decode(constants, action, decision)` turns a clipped continuous action into a decision.
    `draw(constants, state, decision, stream, luck)` turns the uniform draws in `luck` into what the model needs.
    `advance(constants, state, decision, luck, info)` makes the step, and returns (reward, terminated).
    `observe(constants, state, observation)` encodes what the agent sees.

    Each gets a loop of its own: without calls and branches, `advance` then runs on many environments at once.
    """
    decode, draw, advance, observe = dynamics.decode, dynamics.draw, dynamics.advance, dynamics.observe

    def step_all(c: Any, batch: Batch, observations: Array, rewards: Array, flags: Array, info: Array) -> int:
        """Step each running environment and restart each ended one. Returns how many end, or -1 for a bad action."""
        if not _all_legal(batch.actions, len(batch.choices)):
            return -1
        tile, choices, ending = batch.tile, batch.choices, 0
        for first in range(0, len(rewards), TILE):
            count = min(TILE, len(rewards) - first)
            actions, streams, elapsed = batch.actions[first:], batch.streams[first:], batch.elapsed[first:][:count]
            restarting = 0
            for i in range(count):
                restarting += elapsed[i] == ENDED
            _load(batch, first, elapsed)
            if restarting:  # a state past the end of an episode may lie outside the model's tables
                _restart_ended(batch, elapsed)

            if len(choices):
                for j in range(choices.shape[1]):
                    row, listed = tile[j, DECISION], choices[:, j]
                    for i in range(count):
                        row[i] = listed[np.uint32(actions.flat[i])]
            else:
                for i in range(count):
                    decode(c, actions[i], column(tile, DECISION, i))
            for i in range(count):
                draw(c, column(tile, STATE, i), column(tile, DECISION, i), streams[i], column(tile, LUCK, i))
            for i in range(count):
                state, decision, outcome = column(tile, STATE, i), column(tile, DECISION, i), column(tile, OUTCOME, i)
                outcome[0], outcome[1] = advance(c, state, decision, column(tile, LUCK, i), column(tile, INFO, i))

            if restarting:  # these environments took a step only because that is faster than leaving them out
                _restart_ended(batch, elapsed)
                for j in range(len(info)):
                    _fill_ended(tile[j, INFO], 0.0, elapsed)
                    _fill_ended(tile[j, OUTCOME], 0.0, elapsed)
            seen = observations[first:]
            for i in range(count):
                observe(c, column(tile, STATE, i), seen[i])
            for j in range(len(batch.start)):
                _copy(batch.states[j][first:], tile[j, STATE], count)
            for j in range(len(info)):
                _copy(info[j][first:], tile[j, INFO], count)
            _copy(rewards[first:], tile[0, OUTCOME], count)
            _copy(flags[0][first:], tile[1, OUTCOME], count)
            ending += _keep_time(elapsed, batch.time_limit, flags[0][first:], flags[1][first:], flags[2][first:])
        return ending

    def observe_all(c: Any, states: Array, observations: Array) -> None:
        for i in range(len(states)):
            observe(c, states[i], observations[i])

    def decode_all(c: Any, actions: Array, decisions: Array) -> None:
        for i in range(len(actions)):
            decode(c, actions[i], decisions[i])

    # numba's cache watches one file only. Naming each loop after all of its sources makes any edit recompile it.
    sources = b"".join(Path(inspect.getfile(module)).read_bytes() for module in (dynamics, draws, simd, compiled))
    digest = hashlib.sha256(sources).hexdigest()[:12]

    def compile_loop(loop: Callable[..., Any]) -> Any:
        loop.__qualname__ = f"{loop.__name__}_{digest}"
        return compiled.kernel_loop(loop)

    return Kernel(compile_loop(step_all), compile_loop(observe_all), compile_loop(decode_all))
