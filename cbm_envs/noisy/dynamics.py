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

_SEEN = len(Observation)  # the belief follows these numbers in an observation
_NEGLIGIBLE = 1e-30  # a smaller chance in the belief counts as 0


class State(IntEnum):
    """The fields of a state. The first two are those of CBMP."""

    LEVEL = 0
    PERIODS_LEFT = 1
    READING = 2  # in grid steps; the level of failure if the unit has failed
    BELIEF = 3  # from here on: the chance of each level, given the readings and the rates since the last renewal


class Constants(NamedTuple):
    """The model's parameters, as a step reads them."""

    unit: unit.Constants
    noise: float  # in grid steps
    likelihoods: Array  # [reading, level]
    listed_wear: Array  # [rate, steps]: the chances of a period's wear; no rows if the rate is continuous


@outlined
def _gamma_below(shape: float, x: float) -> float:
    """The regularised lower incomplete gamma function, by its power series."""
    if x <= 0 or x > shape + 40 * (math.sqrt(shape) + 1):
        return 1.0 * (x > 0)
    term = math.exp(shape * math.log(x) - x - math.lgamma(shape + 1))
    if term == 0:
        return 1.0 * (x > shape)
    total, n = term, shape
    while term > 1e-17 * total:
        n += 1
        term *= x / n
        total += term
    return min(total, 1.0)


@inline
def _wear_chances(c: Constants, decision: Array, room: Array) -> None:
    """Write the chance of each number of steps that leaves a new unit working."""
    if len(c.listed_wear):
        copy(room, c.listed_wear[int(decision[Decision.RATE] * (len(c.listed_wear) - 1) + 0.5)], int(c.unit.levels))
        return
    below, scale = 0.0, max(decision[Decision.MEAN_WEAR], 1e-100) / c.unit.shape
    for steps in range(int(c.unit.levels)):
        within = max(_gamma_below(c.unit.shape, (steps + 0.5) / scale), below)
        room[steps], below = within - below, within


@inline
def _be_sure(belief: Array, level: float) -> None:
    for k in range(len(belief)):
        belief[k] = k == level


@inline
def _filter(belief: Array, chances: Array, likelihoods: Array) -> None:
    """Let the unit wear for a period in the belief, and weigh that by a reading that shows it still working."""
    levels, total = len(belief) - 1, 0.0
    belief[levels] = 0
    for k in range(levels - 1, -1, -1):  # downward, so that each chance moves only once
        mass, above = belief[k], belief[k:levels]
        if mass > 0:
            above[0] = 0
            for j in range(len(above)):
                above[j] += mass * chances[j]
    for k in range(levels):
        belief[k] *= likelihoods[k]
        total += belief[k]
    if total < 1e-290:  # all but impossible, so only the reading is left to go by
        for k in range(levels):
            belief[k] = likelihoods[k]
            total += belief[k]
    for k in range(levels):
        belief[k] = belief[k] / total if belief[k] > _NEGLIGIBLE * total else 0.0


@inline
def _normal(first: float, second: float) -> float:
    """Box and Muller's normal draw from two uniform ones."""
    return math.sqrt(-2 * math.log1p(-first)) * math.cos(2 * math.pi * second)


@inline
def _read(c: Constants, state: Array, normal: float) -> None:
    level, failed = state[State.LEVEL], c.unit.levels
    reading = min(max(np.floor(level + c.noise * normal + 0.5), 0.0), failed - 1)
    state[State.READING] = failed if level == failed else reading


def _begin(c: Constants, state: Array, stream: Array) -> None:
    _read(c, state, _normal(draws.uniform(stream), draws.uniform(stream)))


def _decode(c: Constants, action: Array, decision: Array) -> None:
    unit.decode(c.unit, action, decision)


def _draw(c: Constants, state: Array, decision: Array, stream: Array, luck: Array) -> None:
    unit.draw(c.unit, state, decision, stream, luck)
    luck[1] = _normal(luck[1], luck[2])


def _advance(c: Constants, state: Array, decision: Array, luck: Array, info: Array) -> tuple[float, bool]:
    reward, _ = unit.advance(c.unit, state, decision, luck, info)
    _read(c, state, luck[1])
    belief, maintained = state[State.BELIEF.value :], info[Info.MAINTENANCE] > 0
    if c.noise == 0 or state[State.LEVEL] == c.unit.levels or (maintained and c.unit.countdown > 0):
        _be_sure(belief, state[State.LEVEL])
    else:
        if maintained:  # with no planning time, the new unit has run this period
            _be_sure(belief, 0.0)
        _wear_chances(c, decision, luck)  # the draws are spent, and their row is as long as a state
        _filter(belief, luck, c.likelihoods[int(state[State.READING])])
    return reward, False


def _observe(c: Constants, state: Array, observation: Array) -> None:
    unit.observe(c.unit, state, observation)
    observation[Observation.LEVEL] = state[State.READING] / c.unit.levels
    for k in range(len(observation) - _SEEN):
        observation[_SEEN + k] = state[State.BELIEF.value + k]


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
