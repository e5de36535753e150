"""One period of a fleet. Its states, decisions and observations are those of CBMP, unit after unit."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cbm_envs.cbmp import dynamics as unit
from cbm_envs.cbmp.dynamics import Decision, Observation, State
from cbm_envs.engine import simd
from cbm_envs.engine.batch import Dynamics
from cbm_envs.engine.compiled import Array, inline

_STATE, _DECISION, _OBSERVATION = len(State), len(Decision), len(Observation)


class Info(IntEnum):
    """The keys of `info`. The rate is the units' mean, and the events are counts."""

    PRODUCTION_LOSS = 0
    SHORTFALL_COST = 1
    SETUP_COST = 2
    PREVENTIVE_COST = 3
    CORRECTIVE_COST = 4
    RATE = 5
    FAILURE = 6
    MAINTENANCE = 7
    STARTED = 8
    REFUSED = 9


class Constants(NamedTuple):
    """The model's parameters, as a step reads them."""

    unit: unit.Constants
    units: int
    crews: int
    setup_cost: float
    target: float  # the sum of the rates
    period_shortfall_cost: float


@inline
def _part(i: int, width: int) -> slice:
    """Say where unit i has its numbers."""
    return slice(i * width, (i + 1) * width)


def _decode(c: Constants, action: Array, decision: Array) -> None:
    for i in range(c.units):
        unit.decode(c.unit, action[_part(i, len(action) // c.units)], decision[_part(i, _DECISION)])


def _draw(c: Constants, state: Array, decision: Array, stream: Array, luck: Array) -> None:
    for i in range(c.units):
        unit.draw(c.unit, state, decision, stream, luck[_part(i, 1)])
    for i in range(c.units):
        luck[i] = simd.exp(luck[i])


@inline
def _count_from(claims: Array, level: float) -> int:
    count = 0
    for claim in range(len(claims)):
        count += claims[claim] >= level
    return count


@inline
def _lowest_served(claims: Array, free: int, levels: float) -> float:
    """Find, by bisection, the level above which every request gets a crew."""
    low, high = 0.0, levels + 1
    while high - low > 1:
        middle = np.floor((low + high) / 2)
        low, high = (middle, high) if _count_from(claims, middle) > free else (low, middle)
    return low


def _advance(c: Constants, state: Array, decision: Array, luck: Array, info: Array) -> tuple[float, bool]:
    # A claim is the level of a unit that makes a request, or else -1. The row of draws has room to spare for these.
    claims, free = luck[_part(1, c.units)], c.crews
    for i in range(c.units):
        own = state[_part(i, _STATE)]
        claims[i] = own[State.LEVEL] if unit.requests(c.unit, own, decision[_part(i, _DECISION)]) else -1.0
        free -= own[State.PERIODS_LEFT] > 0
    asked = _count_from(claims, 0.0)
    lowest = _lowest_served(claims, free, c.unit.levels) if asked > free else 0.0
    spare = free - _count_from(claims, lowest + 1)  # for the requests at that very level, the first units first

    loss = preventive_cost = corrective_cost = production = failures = maintained = 0.0
    for i in range(c.units):
        tied = (claims[i] == lowest) & (spare > 0)
        spare -= tied
        begins = tied | (claims[i] > lowest)
        own_loss, preventive, corrective, rate, failure, maintenance = unit.run_period(
            c.unit, state[_part(i, _STATE)], decision[_part(i, _DECISION)], begins, luck[i]
        )
        loss += own_loss
        preventive_cost += preventive
        corrective_cost += corrective
        production += rate
        failures += failure
        maintained += maintenance

    started = min(asked, free)
    shortfall_cost, setup_cost = c.period_shortfall_cost * max(c.target - production, 0.0), c.setup_cost * (started > 0)
    info[Info.PRODUCTION_LOSS] = loss
    info[Info.SHORTFALL_COST] = shortfall_cost
    info[Info.SETUP_COST] = setup_cost
    info[Info.PREVENTIVE_COST] = preventive_cost
    info[Info.CORRECTIVE_COST] = corrective_cost
    info[Info.RATE] = production / c.units
    info[Info.FAILURE] = failures
    info[Info.MAINTENANCE] = maintained
    info[Info.STARTED] = started
    info[Info.REFUSED] = asked - started
    return 0.0 - loss - shortfall_cost - setup_cost - preventive_cost - corrective_cost, False


def _observe(c: Constants, state: Array, observation: Array) -> None:
    for i in range(c.units):
        unit.observe(c.unit, state[_part(i, _STATE)], observation[_part(i, _OBSERVATION)])


DYNAMICS = Dynamics(
    decode=_decode, draw=_draw, advance=_advance, observe=_observe, info=Info, wide=True, uses=(unit.run_period,)
)
