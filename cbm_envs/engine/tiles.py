"""The step loop for short states. It works on tiles of environments, so that one instruction serves several."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cbm_envs.engine import draws
from cbm_envs.engine.batch import ENDED, Batch, Dynamics, Outcome, all_legal, copy, keep_time
from cbm_envs.engine.compiled import Array, inline
from cbm_envs.engine.simd import DECISION, INFO, LUCK, OUTCOME, PARTS, STATE, TILE, column


def room(rows: int) -> Array:
    """Return the working room for states, decisions, draws and info of at most this length."""
    return np.zeros((max(rows, len(Outcome)), PARTS, TILE))


@inline
def _fill_ended(row: Array, value: float, elapsed: Array) -> None:
    for i in range(len(elapsed)):
        row[i] = value if elapsed[i] == ENDED else row[i]


@inline
def _load(batch: Batch, first: int, elapsed: Array) -> None:
    """Fill the tile with states and uniform draws."""
    for j in range(len(batch.start)):
        copy(batch.tile[j, STATE], batch.states[j][first:], len(elapsed))
    streams = batch.streams[first:].flat
    for j in range(batch.draws):
        row = batch.tile[j, LUCK]
        for i in range(len(elapsed)):
            streams[i], row[i] = draws.split_mix(streams[i])


@inline
def _restart_ended(batch: Batch, elapsed: Array) -> None:
    for j in range(len(batch.start)):
        _fill_ended(batch.tile[j, STATE], batch.start[j], elapsed)


def step_loop(dynamics: Dynamics[Any]) -> Callable[..., int]:
    """Put each of a model's functions into a loop of its own over a tile."""
    decode, draw = inline(dynamics.decode), inline(dynamics.draw)
    advance, observe, note = inline(dynamics.advance), inline(dynamics.observe), inline(dynamics.note)

    def step_all(c: Any, batch: Batch, observations: Array, rewards: Array, flags: Array, info: Array) -> int:
        """Step each running environment and restart each ended one. Returns how many end, or -1 for a bad action."""
        if not all_legal(batch.actions, len(batch.choices)):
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
                copy(batch.states[j][first:], tile[j, STATE], count)
            for j in range(len(info)):
                copy(info[j][first:], tile[j, INFO], count)
            copy(rewards[first:], tile[Outcome.REWARD.value, OUTCOME], count)
            copy(terminated[first:], tile[Outcome.TERMINATED.value, OUTCOME], count)
            ending += keep_time(elapsed, batch.time_limit, terminated[first:], truncated[first:], present[first:])
        return ending

    return step_all
