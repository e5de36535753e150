"""The compiled loops that run any model's dynamics over a batch of environments."""

import functools
import hashlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from cbm_envs.engine import compiled, draws, simd
from cbm_envs.engine.compiled import Array, inline
from cbm_envs.engine.simd import DECISION, INFO, LUCK, OUTCOME, STATE, TILE, column

ENDED = -1  # in `Batch.elapsed`: the episode is over, and the environment waits for a reset
C = TypeVar("C")


def _note_nothing(c: Any, state: Array, notes: Array) -> None:
    pass


@dataclass(frozen=True, kw_only=True)
class Dynamics(Generic[C]):
    """One step of a model, as functions that are each written for one environment.

    Each takes the model's constants first, and writes into its last argument. They are compiled by numba and may not
    allocate arrays. Without calls and branches, `advance` runs on several environments per instruction.

    Attributes:
        decode: `(constants, action, decision)` turns a clipped continuous action into a decision.
        draw: `(constants, state, decision, stream, luck)` turns the uniform draws in `luck` into what the step needs.
        advance: `(constants, state, decision, luck, info)` changes the state, and returns (reward, terminated).
        observe: `(constants, state, observation)` encodes what the agent sees.
        info: The entries of `info`. Their names, in lower case, are its keys.
        note: `(constants, state, notes)` keeps, after a step, what the agent has seen and no later step needs.
    """

    decode: Callable[[C, Array, Array], None]
    draw: Callable[[C, Array, Array, Array, Array], None]
    advance: Callable[[C, Array, Array, Array, Array], tuple[float, bool]]
    observe: Callable[[C, Array, Array], None]
    info: type[IntEnum]
    note: Callable[[C, Array, Array], None] = _note_nothing

    @property
    def info_keys(self) -> tuple[str, ...]:
        """The keys of `info`, in the order of their entries."""
        return tuple(entry.name.lower() for entry in sorted(self.info))


class Outcome(IntEnum):
    """What `advance` returns."""

    REWARD = 0
    TERMINATED = 1


class Batch(NamedTuple):
    """What the kernel keeps between steps."""

    states: Array  # a column an environment
    notes: Array  # a row an environment
    streams: Array
    elapsed: Array
    actions: Array
    choices: Array  # the decision of each discrete action; empty when actions are continuous
    start: Array
    tile: Array
    draws: int  # uniform draws a step
    time_limit: int  # 0 for none


class Kernel(NamedTuple):
    """The compiled loops of one model."""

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
def _keep_time(elapsed: Array, limit: int, terminated: Array, truncated: Array, present: Array) -> int:
    ending = 0
    for i in range(len(elapsed)):
        now = elapsed[i] + 1
        late = (now == limit) & (now > 0)
        ends = terminated[i] | late
        truncated[i], present[i], elapsed[i] = late, True, ENDED if ends else now
        ending += ends
    return ending


def _digest(*sources: Any) -> str | None:
    """A digest of the files that hold these functions or modules; None if one has no file, as in a notebook."""
    try:
        return hashlib.sha256(b"".join(Path(inspect.getfile(own)).read_bytes() for own in sources)).hexdigest()[:12]
    except OSError:
        return None


@functools.cache
def build(dynamics: Dynamics[Any]) -> Kernel:
    """Put each of a model's functions into a loop of its own over many environments."""
    decode, draw = inline(dynamics.decode), inline(dynamics.draw)
    advance, observe, note = inline(dynamics.advance), inline(dynamics.observe), inline(dynamics.note)

    def step_all(c: Any, batch: Batch, observations: Array, rewards: Array, flags: Array, info: Array) -> int:
        """Step each running environment and restart each ended one. Returns how many end, or -1 for a bad action."""
        if not _all_legal(batch.actions, len(batch.choices)):
            return -1
        tile, choices, ending = batch.tile, batch.choices, 0
        terminated, truncated, present = flags[0], flags[1], flags[2]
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
                reward, ends = advance(c, state, decision, column(tile, LUCK, i), column(tile, INFO, i))
                outcome[Outcome.REWARD], outcome[Outcome.TERMINATED] = reward, ends

            if restarting:  # these environments took a step only because that is faster than leaving them out
                _restart_ended(batch, elapsed)
                for j in range(len(info)):
                    _fill_ended(tile[j, INFO], 0.0, elapsed)
                for j in range(2):
                    _fill_ended(tile[j, OUTCOME], 0.0, elapsed)
            seen = observations[first:]
            for i in range(count):
                observe(c, column(tile, STATE, i), seen[i])
            for i in range(count):
                note(c, column(tile, STATE, i), batch.notes[first + i])
            for j in range(len(batch.start)):
                _copy(batch.states[j][first:], tile[j, STATE], count)
            for j in range(len(info)):
                _copy(info[j][first:], tile[j, INFO], count)
            _copy(rewards[first:], tile[Outcome.REWARD.value, OUTCOME], count)
            _copy(terminated[first:], tile[Outcome.TERMINATED.value, OUTCOME], count)
            ending += _keep_time(elapsed, batch.time_limit, terminated[first:], truncated[first:], present[first:])
        return ending

    def observe_all(c: Any, states: Array, observations: Array) -> None:
        for i in range(len(states)):
            observe(c, states[i], observations[i])

    def decode_all(c: Any, actions: Array, decisions: Array) -> None:
        for i in range(len(actions)):
            decode(c, actions[i], decisions[i])

    # numba's cache watches one file only. Naming each loop after all of its sources makes any edit recompile it.
    digest = _digest(decode, draw, advance, observe, note, draws, simd, compiled)

    def compile_loop(loop: Callable[..., Any]) -> Any:
        loop.__qualname__ = f"{loop.__name__}_{digest}"
        return compiled.kernel_loop(loop, cache=digest is not None)

    return Kernel(compile_loop(step_all), compile_loop(observe_all), compile_loop(decode_all))
