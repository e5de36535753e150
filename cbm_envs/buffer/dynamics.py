"""One period of BufferPM."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cbm_envs.engine.batch import Dynamics
from cbm_envs.engine.compiled import Array, inline

RUNNING, PREVENTIVE, CORRECTIVE = 0, 1, 2  # the machine's modes


class State(IntEnum):
    """The fields of a state."""

    MODE = 0
    CLOCK = 1  # the age, or the periods in repair
    STOCK = 2


class Decision(IntEnum):
    """The fields of a decision."""

    MAINTAIN = 0


class Observation(IntEnum):
    """The fields of an observation."""

    AGE = 0
    STOCK = 1
    IN_PREVENTIVE_REPAIR = 2
    IN_CORRECTIVE_REPAIR = 3
    PERIODS_IN_REPAIR = 4


class Info(IntEnum):
    """The keys of `info`."""

    LOST_DEMAND = 0
    BACKORDERS = 1
    STOCK = 2
    MAINTENANCE = 3
    FAILURE = 4


class Constants(NamedTuple):
    """The model's parameters, as a step reads them."""

    capacity: float
    floor: float
    surplus: float
    demand: float
    max_age: float
    longest_repair: float
    timed_preventive: bool  # a geometric repair needs no clock
    timed_corrective: bool
    ending: Array  # [mode, clock]: the chance that the mode ends in this period


def _decode(c: Constants, action: Array, decision: Array) -> None:
    decision[Decision.MAINTAIN] = action[Decision.MAINTAIN] > 0


@inline
def _after_decision(state: Array, decision: Array) -> tuple[float, float]:
    """The mode and the clock with which the period runs."""
    begins = (state[State.MODE] == RUNNING) & (decision[Decision.MAINTAIN] > 0)
    return state[State.MODE] + begins * PREVENTIVE, state[State.CLOCK] * (not begins)


def _draw(c: Constants, state: Array, decision: Array, stream: Array, luck: Array) -> None:
    mode, clock = _after_decision(state, decision)
    luck[0] = luck[0] < c.ending[np.uint32(mode), np.uint32(clock)]


def _advance(c: Constants, state: Array, decision: Array, luck: Array, info: Array) -> tuple[float, bool]:
    mode, clock = _after_decision(state, decision)
    running, ends, stock = mode == RUNNING, luck[0] > 0, state[State.STOCK]
    ticks = running | ((mode == PREVENTIVE) & c.timed_preventive) | ((mode == CORRECTIVE) & c.timed_corrective)

    unbounded = stock + running * (c.surplus + c.demand) - c.demand
    lost = max(c.floor - unbounded, 0.0)
    state[State.MODE] = mode * (not ends) + (ends & running) * CORRECTIVE
    state[State.CLOCK] = (clock + ticks) * (not ends)
    state[State.STOCK] = min(unbounded + lost, c.capacity)

    info[Info.LOST_DEMAND] = lost
    info[Info.BACKORDERS] = running * min(max(0.0 - stock, 0.0), c.surplus)
    info[Info.STOCK] = max(stock, 0.0)
    info[Info.MAINTENANCE] = not running
    info[Info.FAILURE] = ends & running
    return 0.0 - lost, False


def _observe(c: Constants, state: Array, observation: Array) -> None:
    mode, clock, stock = state[State.MODE], state[State.CLOCK], state[State.STOCK]
    age = clock * (mode == RUNNING)
    observation[Observation.AGE] = age / c.max_age
    observation[Observation.STOCK] = (stock - c.floor) / max(c.capacity - c.floor, 1.0)
    observation[Observation.IN_PREVENTIVE_REPAIR] = mode == PREVENTIVE
    observation[Observation.IN_CORRECTIVE_REPAIR] = mode == CORRECTIVE
    observation[Observation.PERIODS_IN_REPAIR] = (clock - age) / c.longest_repair


DYNAMICS = Dynamics(decode=_decode, draw=_draw, advance=_advance, observe=_observe, info=Info)
