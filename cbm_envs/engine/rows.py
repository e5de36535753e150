"""The step loop for long states, such as those with a belief. It takes one environment after another."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cbm_envs.engine import draws
from cbm_envs.engine.batch import ENDED, ILLEGAL_ACTION, Batch, Dynamics, all_legal, begin_as_given, copy, keep_time
from cbm_envs.engine.compiled import Array, inline

_DECISION, _SAMPLES, _INFO = range(3)  # the rows of the workspace


def workspace(length: int) -> Array:
    """Return a row of this length for each of a decision, the samples and the info."""
    return np.zeros((3, length))


@inline
def _look_up_decision(choices: Array, action: Array, decision: Array) -> None:
    """A discrete action may have several entries. Their decisions follow one another."""
    width = choices.shape[1]
    for entry in range(len(action)):
        for j in range(width):
            # An unsigned index spares numba's test for one that counts from the end.
            decision[np.uint32(entry * width + j)] = choices[np.uint32(action[entry]), j]


@inline
def _draw_uniforms(stream: Array, samples: Array, count: int) -> None:
    word = stream[0]
    for j in range(count):
        word, samples[j] = draws.split_mix(word)
    stream[0] = word


def step_loop(dynamics: Dynamics[Any]) -> Callable[..., int]:
    """Put a model's functions into one loop over the environments."""
    begin = inline(dynamics.begin or begin_as_given)
    decode = inline(dynamics.decode)
    draw = inline(dynamics.draw)
    transform = inline(dynamics.transform)
    advance = inline(dynamics.advance)
    observe = inline(dynamics.observe)
    note = inline(dynamics.note)

    def step_rows(constants: Any, batch: Batch, observations: Array, rewards: Array, flags: Array, info: Array) -> int:
        """Step each running environment and restart each ended one. Return how many end, or `ILLEGAL_ACTION`."""
        if not all_legal(batch.actions, len(batch.choices)):
            return ILLEGAL_ACTION
        decision = batch.tile[_DECISION]
        samples = batch.tile[_SAMPLES]
        step_info = batch.tile[_INFO]
        terminated = flags[0]
        for i in range(len(rewards)):
            state = batch.states[i]
            stream = batch.streams[i]
            for j in range(len(info)):
                step_info[j] = 0.0
            if batch.elapsed[i] == ENDED:
                copy(state, batch.start, len(state))
                begin(constants, state, stream)
                rewards[i] = 0.0
                terminated[i] = False
            else:
                if len(batch.choices):
                    _look_up_decision(batch.choices, batch.actions[i], decision)
                else:
                    decode(constants, batch.actions[i], decision)
                _draw_uniforms(stream, samples, batch.draws)
                draw(constants, state, decision, stream, samples)
                transform(constants, samples)
                rewards[i], terminated[i] = advance(constants, state, decision, samples, step_info)
            observe(constants, state, observations[i])
            note(constants, state, batch.notes[i])
            copy(info[:, i], step_info, len(info))
        return keep_time(batch.elapsed, batch.time_limit, terminated, flags[1], flags[2])

    return step_rows
