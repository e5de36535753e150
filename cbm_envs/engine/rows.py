"""The step loop for long states, such as a fleet's. It takes one environment after another."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cbm_envs.engine import draws
from cbm_envs.engine.batch import ENDED, Batch, Dynamics, all_legal, copy, keep_time
from cbm_envs.engine.compiled import Array, inline

_DECISION, _LUCK, _INFO = range(3)


def room(rows: int) -> Array:
    """Return the working room for a decision, draws and info of at most this length. All three get all of it."""
    return np.zeros((3, rows))


def begin_as_given(c: Any, state: Array, stream: Array) -> None:
    """Stand in for `Dynamics.begin` where the first state is certain."""


@inline
def _look_up(choices: Array, action: Array, decision: Array) -> None:
    """A discrete action may have several entries. Their decisions follow one another."""
    width = choices.shape[1]
    for entry in range(len(action)):
        for j in range(width):
            decision[np.uint32(entry * width + j)] = choices[np.uint32(action[entry]), j]


def step_loop(dynamics: Dynamics[Any]) -> Callable[..., int]:
    """Put a model's functions into one loop over the environments."""
    decode, draw, begin = inline(dynamics.decode), inline(dynamics.draw), inline(dynamics.begin or begin_as_given)
    advance, observe, note = inline(dynamics.advance), inline(dynamics.observe), inline(dynamics.note)

    def step_rows(c: Any, batch: Batch, observations: Array, rewards: Array, flags: Array, info: Array) -> int:
        """Step each running environment and restart each ended one. Returns how many end, or -1 for a bad action."""
        if not all_legal(batch.actions, len(batch.choices)):
            return -1
        decision, luck, entries = batch.tile[_DECISION], batch.tile[_LUCK], batch.tile[_INFO]
        for i in range(len(rewards)):
            state, stream = batch.states[i], batch.streams[i]
            for j in range(len(info)):
                entries[j] = 0.0
            if batch.elapsed[i] == ENDED:
                copy(state, batch.start, len(state))
                begin(c, state, stream)
                rewards[i], flags[0, i] = 0.0, False
            else:
                if len(batch.choices):
                    _look_up(batch.choices, batch.actions[i], decision)
                else:
                    decode(c, batch.actions[i], decision)
                word = stream[0]
                for j in range(batch.draws):
                    word, luck[j] = draws.split_mix(word)
                stream[0] = word
                draw(c, state, decision, stream, luck)
                rewards[i], flags[0, i] = advance(c, state, decision, luck, entries)
            observe(c, state, observations[i])
            note(c, state, batch.notes[i])
            copy(info[:, i], entries, len(info))
        return keep_time(batch.elapsed, batch.time_limit, flags[0], flags[1], flags[2])

    return step_rows
