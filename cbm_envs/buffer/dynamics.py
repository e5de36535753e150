"""One period of BufferPM."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cbm_envs.engine.batch import Dynamics
from cbm_envs.engine.compiled import Array, inline

RUNNING, PREVENTIVE, CORRECTIVE = range(3)  # the machine's modes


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
    floor: float  # the lowest stock: minus the deepest backlog
    surplus: float  # of production over demand, in a period
    demand: float
    max_age: float
    longest_repair: float
    timed_preventive: bool  # a geometric repair needs no clock
    timed_corrective: bool
    ending: Array  # [mode, clock]: the probability that the mode ends in this period


def _decode(constants: Constants, action: Array, decision: Array) -> None:
    decision[Decision.MAINTAIN] = action[Decision.MAINTAIN] > 0


@inline
def _after_decision(state: Array, decision: Array) -> tuple[float, float]:
    """Return the mode and the clock with which the period runs."""
    mode = state[State.MODE]
    clock = state[State.CLOCK]
    repair_starts = (mode == RUNNING) & (decision[Decision.MAINTAIN] > 0)
    if repair_starts:
        mode = float(PREVENTIVE)
        clock = 0.0
    return mode, clock


def _draw(constants: Constants, state: Array, decision: Array, stream: Array, samples: Array) -> None:
    """Draw whether the mode ends: whether a running machine fails, or a repair is finished."""
    mode, clock = _after_decision(state, decision)
    samples[0] = samples[0] < constants.ending[np.uint32(mode), np.uint32(clock)]


def _advance(constants: Constants, state: Array, decision: Array, samples: Array, info: Array) -> tuple[float, bool]:
    mode, clock = _after_decision(state, decision)
    running = mode == RUNNING
    mode_ends = samples[0] > 0

    # The buffer.
    stock = state[State.STOCK]
    backlog = max(0.0 - stock, 0.0)
    backorders_served = min(backlog, constants.surplus)
    unlimited_stock = stock + (constants.surplus if running else -constants.demand)
    lost_demand = max(constants.floor - unlimited_stock, 0.0)
    state[State.STOCK] = min(unlimited_stock + lost_demand, constants.capacity)

    # The machine.
    timed_preventive = (mode == PREVENTIVE) & constants.timed_preventive
    timed_corrective = (mode == CORRECTIVE) & constants.timed_corrective
    if running | timed_preventive | timed_corrective:
        clock += 1
    next_mode = float(CORRECTIVE) if running else float(RUNNING)
    state[State.MODE] = next_mode if mode_ends else mode
    state[State.CLOCK] = 0.0 if mode_ends else clock

    info[Info.LOST_DEMAND] = lost_demand
    info[Info.BACKORDERS] = backorders_served if running else 0.0
    info[Info.STOCK] = max(stock, 0.0)
    info[Info.MAINTENANCE] = not running
    info[Info.FAILURE] = running & mode_ends
    return 0.0 - lost_demand, False  # a minus sign would give -0.0


def _observe(constants: Constants, state: Array, observation: Array) -> None:
    mode = state[State.MODE]
    clock = state[State.CLOCK]
    stock = state[State.STOCK]
    age = clock if mode == RUNNING else 0.0
    periods_in_repair = clock - age
    observation[Observation.AGE] = age / constants.max_age
    observation[Observation.STOCK] = (stock - constants.floor) / max(constants.capacity - constants.floor, 1.0)
    observation[Observation.IN_PREVENTIVE_REPAIR] = mode == PREVENTIVE
    observation[Observation.IN_CORRECTIVE_REPAIR] = mode == CORRECTIVE
    observation[Observation.PERIODS_IN_REPAIR] = periods_in_repair / constants.longest_repair


DYNAMICS = Dynamics(decode=_decode, draw=_draw, advance=_advance, observe=_observe, info=Info)
