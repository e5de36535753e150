"""The step loop for short states. It works on tiles of environments, so that one instruction serves several.

A tile is the workspace of `TILE` environments, with the shape [field, part, environment]. So `tile[j, STATE]` is field
j of all their states, side by side in memory, and `column(tile, STATE, i)` is the whole state of environment i.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from cbm_envs.engine import draws, numba_internals
from cbm_envs.engine.batch import ENDED, ILLEGAL_ACTION, Batch, Dynamics, all_legal, begin_as_given, copy, keep_time
from cbm_envs.engine.compiled import INTERPRETED, Array, inline

TILE = 64
PARTS = 6
STATE, DECISION, SAMPLES, INFO, OUTCOME, SPARE = range(PARTS)
_OUTCOME_FIELDS = 2
_REWARD, _TERMINATED = range(_OUTCOME_FIELDS)
_OFFSET = 0  # a field of the spare part: where each action's decision begins in the table of all decisions
_EARLIER_STREAM = 1  # another: each stream as it was before the step


def workspace(length: int) -> Array:
    """Return a tile for states, decisions, samples and info of at most this length."""
    return np.zeros((max(length, _OUTCOME_FIELDS), PARTS, TILE))


def _slice_column(tile: Array, part: int, i: int) -> Array:
    return tile[:, part, i]


def column_reader(parts: int, width: int) -> Any:
    """Return the function that does `tile[:, part, i]` in a kernel, for tiles of the shape (any, parts, width)."""
    return _slice_column if INTERPRETED else numba_internals.column_reader(parts, width)


column = column_reader(PARTS, TILE)


@inline
def _count_ended(elapsed: Array) -> int:
    count = 0
    for i in range(len(elapsed)):
        count += elapsed[i] == ENDED
    return count


@inline
def _load_states(batch: Batch, first: int, count: int) -> None:
    for j in range(len(batch.start)):
        copy(batch.tile[j, STATE], batch.states[j][first:], count)


@inline
def _draw_uniforms(batch: Batch, first: int, count: int) -> None:
    streams = batch.streams[first:].flat
    for j in range(batch.draws):
        samples = batch.tile[j, SAMPLES]
        for i in range(count):
            streams[i], samples[i] = draws.split_mix_simd(streams[i])


@inline
def _look_up_decisions(batch: Batch, actions: Array, count: int) -> None:
    width = batch.choices.shape[1]
    choices = batch.choices.flat
    # An unsigned index spares numba's test for one that counts from the end.
    offsets = batch.tile[_OFFSET, SPARE].view(np.uint32)
    for i in range(count):
        offsets[i] = np.int32(actions.flat[i] * width)
    for j in range(width):
        decisions = batch.tile[j, DECISION]
        for i in range(count):
            decisions[i] = choices[np.uint32(offsets[i] + j)]


@inline
def _set_where_ended(row: Array, value: float, elapsed: Array) -> None:
    for i in range(len(elapsed)):
        row[i] = value if elapsed[i] == ENDED else row[i]


@inline
def _restart_ended(batch: Batch, elapsed: Array) -> None:
    for j in range(len(batch.start)):
        _set_where_ended(batch.tile[j, STATE], batch.start[j], elapsed)


@inline
def _undo_steps_of_ended(batch: Batch, elapsed: Array, info_length: int) -> None:
    """An environment that only restarts has taken a step all the same, as that is faster than leaving it out."""
    _restart_ended(batch, elapsed)
    for j in range(info_length):
        _set_where_ended(batch.tile[j, INFO], 0.0, elapsed)
    for j in range(_OUTCOME_FIELDS):
        _set_where_ended(batch.tile[j, OUTCOME], 0.0, elapsed)


@inline
def _store_results(batch: Batch, first: int, count: int, rewards: Array, terminated: Array, info: Array) -> None:
    tile = batch.tile
    for j in range(len(batch.start)):
        copy(batch.states[j][first:], tile[j, STATE], count)
    for j in range(len(info)):
        copy(info[j][first:], tile[j, INFO], count)
    copy(rewards[first:], tile[_REWARD, OUTCOME], count)
    copy(terminated[first:], tile[_TERMINATED, OUTCOME], count)


def step_loop(dynamics: Dynamics[Any]) -> Callable[..., int]:
    """Put each of a model's functions into a loop of its own over a tile."""
    decode = inline(dynamics.decode)
    draw = inline(dynamics.draw)
    transform = inline(dynamics.transform)
    advance = inline(dynamics.advance)
    observe = inline(dynamics.observe)
    note = inline(dynamics.note)
    has_random_start = dynamics.begin is not None
    begin = inline(dynamics.begin or begin_as_given)

    def step_all(constants: Any, batch: Batch, observations: Array, rewards: Array, flags: Array, info: Array) -> int:
        """Step each running environment and restart each ended one. Return how many end, or `ILLEGAL_ACTION`."""
        if not all_legal(batch.actions, len(batch.choices)):
            return ILLEGAL_ACTION
        tile = batch.tile
        terminated = flags[0]
        truncated = flags[1]
        info_mask = flags[2]
        ended_count = 0
        for first in range(0, len(rewards), TILE):
            count = min(TILE, len(rewards) - first)
            actions = batch.actions[first:]
            streams = batch.streams[first:]
            elapsed = batch.elapsed[first:][:count]

            _load_states(batch, first, count)
            some_restart = _count_ended(elapsed) > 0
            earlier_streams = tile[_EARLIER_STREAM, SPARE].view(np.uint64)
            if has_random_start and some_restart:
                copy(earlier_streams, streams[:, 0], count)
            _draw_uniforms(batch, first, count)
            if some_restart:  # a state past the end of an episode may lie outside the model's tables
                _restart_ended(batch, elapsed)

            if len(batch.choices):
                _look_up_decisions(batch, actions, count)
            else:
                for i in range(count):
                    decode(constants, actions[i], column(tile, DECISION, i))
            for i in range(count):
                draw(constants, column(tile, STATE, i), column(tile, DECISION, i), streams[i], column(tile, SAMPLES, i))
            for i in range(count):
                transform(constants, column(tile, SAMPLES, i))
            for i in range(count):
                state = column(tile, STATE, i)
                decision = column(tile, DECISION, i)
                reward, ends = advance(constants, state, decision, column(tile, SAMPLES, i), column(tile, INFO, i))
                outcome = column(tile, OUTCOME, i)
                outcome[_REWARD] = reward
                outcome[_TERMINATED] = ends
            if some_restart:
                _undo_steps_of_ended(batch, elapsed, len(info))
            if has_random_start and some_restart:
                for i in range(count):
                    if elapsed[i] == ENDED:
                        streams[i, 0] = earlier_streams[i]  # a start takes the same draws as it does in `rows`
                        begin(constants, column(tile, STATE, i), streams[i])

            tile_observations = observations[first:]
            for i in range(count):
                observe(constants, column(tile, STATE, i), tile_observations[i])
            for i in range(count):
                note(constants, column(tile, STATE, i), batch.notes[np.uint32(first + i)])
            _store_results(batch, first, count, rewards, terminated, info)
            ended_count += keep_time(
                elapsed, batch.time_limit, terminated[first:], truncated[first:], info_mask[first:]
            )
        return ended_count

    return step_all
