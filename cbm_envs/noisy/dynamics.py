"""One period of CBMP, and then a reading of the level and the update of the belief."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cbm_envs.cbmp import dynamics as unit
from cbm_envs.cbmp.dynamics import Decision, Info, Observation
from cbm_envs.engine import draws
from cbm_envs.engine.batch import Dynamics, copy
from cbm_envs.engine.compiled import Array, inline, outlined

_OBSERVED_BELIEF = len(Observation)  # where the belief begins in an observation, after the numbers of CBMP
_NEGLIGIBLE = 1e-30  # a smaller probability in the belief counts as 0


class State(IntEnum):
    """The fields of a state. The first two are those of CBMP."""

    LEVEL = 0
    PERIODS_LEFT = 1
    READING = 2  # in grid steps; the level of failure if the unit has failed
    BELIEF = 3  # from here on: the probability of each level, given the readings and the rates since the last renewal


class Sample(IntEnum):
    """The random draws of a step. The first is that of CBMP."""

    WEAR = 0
    NOISE = 1
    NOISE_ANGLE = 2  # a normal draw is made from two uniform ones


class Constants(NamedTuple):
    """The model's parameters, as a step reads them."""

    unit: unit.Constants
    noise: float  # the standard deviation of a reading, in grid steps
    likelihoods: Array  # [reading, level]
    listed_wear: Array  # [rate, steps]: the distribution of a period's wear; no rows if the rate is continuous


@inline
def _normal(first: float, second: float) -> float:
    """Return Box and Muller's normal draw from two uniform ones."""
    radius = math.sqrt(-2 * math.log1p(-first))
    return radius * math.cos(2 * math.pi * second)


@inline
def _take_reading(constants: Constants, state: Array, normal_draw: float) -> None:
    """A failure is seen for certain. Any other reading is rounded, and clipped to the working levels."""
    level = state[State.LEVEL]
    failure_level = constants.unit.levels
    reading = np.floor(level + constants.noise * normal_draw + 0.5)
    reading = min(max(reading, 0.0), failure_level - 1)
    state[State.READING] = failure_level if level == failure_level else reading


@outlined
def _gamma_cdf(shape: float, x: float) -> float:
    """Return the regularised lower incomplete gamma function, by its power series."""
    if x <= 0:
        return 0.0
    if x > shape + 40 * (math.sqrt(shape) + 1):
        return 1.0
    term = math.exp(shape * math.log(x) - x - math.lgamma(shape + 1))
    if term == 0:  # far out in one of the tails
        return 1.0 if x > shape else 0.0
    total = term
    denominator = shape
    while term > 1e-17 * total:
        denominator += 1
        term *= x / denominator
        total += term
    return min(total, 1.0)


@inline
def _write_wear_probabilities(constants: Constants, decision: Array, probabilities: Array) -> None:
    """Write the probability of each number of grid steps that leaves a new unit working."""
    levels = int(constants.unit.levels)
    if len(constants.listed_wear):
        rate_index = int(decision[Decision.RATE] * (len(constants.listed_wear) - 1) + 0.5)
        copy(probabilities, constants.listed_wear[rate_index], levels)
        return
    shape = constants.unit.shape
    scale = max(decision[Decision.MEAN_WEAR], 1e-100) / shape
    below = 0.0
    for steps in range(levels):
        at_most = max(_gamma_cdf(shape, (steps + 0.5) / scale), below)
        probabilities[steps] = at_most - below
        below = at_most


@inline
def _make_certain(belief: Array, level: float) -> None:
    for k in range(len(belief)):
        belief[k] = k == level


@inline
def _predict(belief: Array, wear_probabilities: Array) -> None:
    """Let the unit wear for a period in the belief. What reaches failure is dropped, as the unit is seen to work."""
    levels = len(belief) - 1
    belief[levels] = 0
    for k in range(levels - 1, -1, -1):  # downward, so that each probability moves only once
        probability = belief[k]
        if probability > 0:
            reachable = belief[k:levels]
            reachable[0] = 0
            for steps in range(len(reachable)):
                reachable[steps] += probability * wear_probabilities[steps]


@inline
def _condition_on_reading(belief: Array, likelihoods: Array) -> None:
    """Apply Bayes' rule over the working levels."""
    levels = len(belief) - 1
    total = 0.0
    for k in range(levels):
        belief[k] *= likelihoods[k]
        total += belief[k]
    if total < 1e-290:  # all but impossible, so only the reading is left to go by
        for k in range(levels):
            belief[k] = likelihoods[k]
            total += belief[k]
    for k in range(levels):
        belief[k] = belief[k] / total if belief[k] > _NEGLIGIBLE * total else 0.0


def _begin(constants: Constants, state: Array, stream: Array) -> None:
    normal_draw = _normal(draws.uniform(stream), draws.uniform(stream))
    _take_reading(constants, state, normal_draw)


def _decode(constants: Constants, action: Array, decision: Array) -> None:
    unit.decode(constants.unit, action, decision)


def _draw(constants: Constants, state: Array, decision: Array, stream: Array, samples: Array) -> None:
    unit.draw(constants.unit, state, decision, stream, samples)
    samples[Sample.NOISE] = _normal(samples[Sample.NOISE], samples[Sample.NOISE_ANGLE])


def _advance(constants: Constants, state: Array, decision: Array, samples: Array, info: Array) -> tuple[float, bool]:
    reward, _ = unit.advance(constants.unit, state, decision, samples, info)
    _take_reading(constants, state, samples[Sample.NOISE])

    belief = state[State.BELIEF.value :]
    maintained = info[Info.MAINTENANCE] > 0
    is_new = maintained and constants.unit.countdown > 0
    has_failed = state[State.LEVEL] == constants.unit.levels
    if is_new or has_failed or constants.noise == 0:
        _make_certain(belief, state[State.LEVEL])
    else:
        if maintained:  # with no planning time, the new unit has run this period
            _make_certain(belief, 0.0)
        # A kernel cannot allocate. The samples are spent, and their row is as long as a state.
        wear_probabilities = samples
        _write_wear_probabilities(constants, decision, wear_probabilities)
        _predict(belief, wear_probabilities)
        _condition_on_reading(belief, constants.likelihoods[int(state[State.READING])])
    return reward, False


def _observe(constants: Constants, state: Array, observation: Array) -> None:
    unit.observe(constants.unit, state, observation)
    observation[Observation.LEVEL] = state[State.READING] / constants.unit.levels
    for k in range(len(observation) - _OBSERVED_BELIEF):  # no turns unless the belief is observed
        observation[_OBSERVED_BELIEF + k] = state[State.BELIEF.value + k]


DYNAMICS = Dynamics(
    decode=_decode,
    draw=_draw,
    advance=_advance,
    observe=_observe,
    info=Info,
    wide=True,
    begin=_begin,
    uses=(unit.advance,),
)
