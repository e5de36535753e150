"""One period of CBMP, and then a reading of the level.

There are two sets of dynamics, which take the same draws and give the same steps. `WITH_BELIEF` updates the belief in
the state at every step, as the observation needs it. `WITHOUT_BELIEF` only keeps the log that `belief` describes.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cbm_envs.cbmp import dynamics as unit
from cbm_envs.cbmp.dynamics import Decision, Info, Observation
from cbm_envs.engine import draws, simd
from cbm_envs.engine.batch import Dynamics
from cbm_envs.engine.compiled import Array, inline
from cbm_envs.noisy import belief

_OBSERVED_BELIEF = len(Observation)  # where the belief begins in an observation, after the numbers of CBMP


class State(IntEnum):
    """The fields of a state. The first two are those of CBMP."""

    LEVEL = 0
    PERIODS_LEFT = 1
    READING = 2  # in grid steps; the level of failure if the unit has failed
    BELIEF = 3  # from here on: the probability of each level if that is observed, and otherwise the fields of `History`


class History(IntEnum):
    """The further fields of a state that holds no belief."""

    KNOWN_LEVEL = 3  # when the level was last certain
    PERIODS = 4  # since then
    PACE = 5  # of the latest period


class Sample(IntEnum):
    """The random draws of a step. The first is that of CBMP."""

    WEAR = 0
    NOISE = 1
    NOISE_ANGLE = 2  # a normal draw is made from two uniform ones


class Constants(NamedTuple):
    """The model's parameters, as a step reads them."""

    unit: unit.Constants
    noise: float  # the standard deviation of a reading, in grid steps
    bayes: belief.Filter


@inline
def _normal(first: float, second: float) -> float:
    """Return Box and Muller's normal draw from two uniform ones."""
    radius = math.sqrt(-2 * simd.log(1 - first))
    return radius * simd.cos_of_turns(second)


@inline
def _take_reading(constants: Constants, state: Array, normal_draw: float) -> None:
    """A failure is seen for certain. Any other reading is rounded, and clipped to the working levels."""
    level = state[State.LEVEL]
    failure_level = constants.unit.levels
    reading = np.floor(level + constants.noise * normal_draw + 0.5)
    reading = min(max(reading, 0.0), failure_level - 1)
    state[State.READING] = failure_level if level == failure_level else reading


def _begin(constants: Constants, state: Array, stream: Array) -> None:
    normal_draw = _normal(draws.uniform(stream), draws.uniform(stream))
    _take_reading(constants, state, normal_draw)


def _decode(constants: Constants, action: Array, decision: Array) -> None:
    unit.decode(constants.unit, action, decision)


def _draw(constants: Constants, state: Array, decision: Array, stream: Array, samples: Array) -> None:
    unit.draw(constants.unit, state, decision, stream, samples)


def _transform(constants: Constants, samples: Array) -> None:
    samples[Sample.NOISE] = _normal(samples[Sample.NOISE], samples[Sample.NOISE_ANGLE])


@inline
def _run_and_read(constants: Constants, state: Array, decision: Array, samples: Array, info: Array) -> float:
    """Run the period, take the reading, and return the reward."""
    reward, _ = unit.advance(constants.unit, state, decision, samples, info)
    _take_reading(constants, state, samples[Sample.NOISE])
    return reward


@inline
def _level_is_certain(constants: Constants, state: Array, maintained: bool) -> bool:
    """With no planning time, a maintained unit has already run a period, and so is not known to be new."""
    is_new = maintained & (constants.unit.countdown > 0)
    has_failed = state[State.LEVEL] == constants.unit.levels
    return is_new | has_failed | (constants.noise == 0)


@inline
def _pace(constants: Constants, decision: Array) -> float:
    rate_count = len(constants.bayes.listed_wear)
    rate_index = np.floor(decision[Decision.RATE] * (rate_count - 1) + 0.5)
    mean_wear = decision[Decision.MEAN_WEAR]
    return float(rate_index if rate_count else mean_wear)


def _advance_with_belief(
    constants: Constants, state: Array, decision: Array, samples: Array, info: Array
) -> tuple[float, bool]:
    reward = _run_and_read(constants, state, decision, samples, info)
    probabilities = state[State.BELIEF.value :]
    maintained = info[Info.MAINTENANCE] > 0
    if _level_is_certain(constants, state, maintained):
        belief.make_certain(probabilities, state[State.LEVEL])
    else:
        if maintained:
            belief.make_certain(probabilities, 0.0)
        # A kernel cannot allocate. The samples are spent, and their row is as long as a state.
        belief.update(constants.bayes, probabilities, _pace(constants, decision), state[State.READING], samples)
    return reward, False


def _advance_without_belief(
    constants: Constants, state: Array, decision: Array, samples: Array, info: Array
) -> tuple[float, bool]:
    known_level = state[History.KNOWN_LEVEL]
    periods = state[History.PERIODS] + 1
    reward = _run_and_read(constants, state, decision, samples, info)
    level = state[State.LEVEL]
    maintained = info[Info.MAINTENANCE] > 0
    if maintained:
        known_level = 0.0
        periods = 1.0
    if _level_is_certain(constants, state, maintained):
        known_level = level
        periods = 0.0
    state[History.KNOWN_LEVEL] = known_level
    state[History.PERIODS] = periods
    state[History.PACE] = _pace(constants, decision)
    return reward, False


def _note(constants: Constants, state: Array, notes: Array) -> None:
    known_level = state[History.KNOWN_LEVEL]
    periods = int(state[History.PERIODS])
    belief.log_period(constants.bayes, known_level, periods, state[History.PACE], state[State.READING], notes)


@inline
def _observe(constants: Constants, state: Array, observation: Array) -> None:
    unit.observe(constants.unit, state, observation)
    observation[Observation.LEVEL] = state[State.READING] / constants.unit.levels


def _observe_with_belief(constants: Constants, state: Array, observation: Array) -> None:
    _observe(constants, state, observation)
    for k in range(len(observation) - _OBSERVED_BELIEF):
        observation[_OBSERVED_BELIEF + k] = state[State.BELIEF.value + k]


WITHOUT_BELIEF = Dynamics(
    decode=_decode,
    draw=_draw,
    transform=_transform,
    advance=_advance_without_belief,
    observe=_observe,
    info=Info,
    note=_note,
    begin=_begin,
    uses=(unit.advance, belief.update),
)
WITH_BELIEF = Dynamics(
    decode=_decode,
    draw=_draw,
    transform=_transform,
    advance=_advance_with_belief,
    observe=_observe_with_belief,
    info=Info,
    wide=True,
    begin=_begin,
    uses=(unit.advance, belief.update),
)
