"""One period of a fleet. Its states, decisions and observations are those of CBMP, unit after unit."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cbm_envs.cbmp import dynamics as unit
from cbm_envs.cbmp.dynamics import Decision, Observation, State
from cbm_envs.engine import simd
from cbm_envs.engine.batch import Dynamics
from cbm_envs.engine.compiled import Array, inline

_STATE_LENGTH = len(State)
_DECISION_LENGTH = len(Decision)
_OBSERVATION_LENGTH = len(Observation)
_NO_REQUEST = -1.0  # a priority below every level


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
def _part(i: int, length: int) -> slice:
    """Say where unit i has its numbers, in a row in which each unit has `length` of them."""
    return slice(i * length, (i + 1) * length)


def _decode(constants: Constants, action: Array, decision: Array) -> None:
    action_length = len(action) // constants.units
    for i in range(constants.units):
        unit.decode(constants.unit, action[_part(i, action_length)], decision[_part(i, _DECISION_LENGTH)])


def _draw(constants: Constants, state: Array, decision: Array, stream: Array, samples: Array) -> None:
    """Draw each unit's wear over its mean."""
    for i in range(constants.units):
        unit.draw(constants.unit, state, decision, stream, samples[_part(i, 1)])
    for i in range(constants.units):  # in a loop of its own, this runs on several units at once
        samples[i] = simd.exp(samples[i])


@inline
def _collect_requests(constants: Constants, state: Array, decision: Array, priorities: Array) -> int:
    """Give each unit that makes a request its level as its priority. Return the number of free crews."""
    free_crews = constants.crews
    for i in range(constants.units):
        unit_state = state[_part(i, _STATE_LENGTH)]
        asks = unit.requests(constants.unit, unit_state, decision[_part(i, _DECISION_LENGTH)])
        priorities[i] = unit_state[State.LEVEL] if asks else _NO_REQUEST
        free_crews -= unit_state[State.PERIODS_LEFT] > 0
    return free_crews


@inline
def _count_requests_from(priorities: Array, level: float) -> int:
    count = 0
    for i in range(len(priorities)):
        count += priorities[i] >= level
    return count


@inline
def _cutoff_level(priorities: Array, free_crews: int, failure_level: float) -> float:
    """Find, by bisection, the level above which every request gets a crew."""
    low = 0.0
    high = failure_level + 1
    while high - low > 1:
        middle = np.floor((low + high) / 2)
        if _count_requests_from(priorities, middle) > free_crews:
            low = middle
        else:
            high = middle
    return low


def _advance(constants: Constants, state: Array, decision: Array, samples: Array, info: Array) -> tuple[float, bool]:
    # A kernel cannot allocate. The row of samples is as long as a state, so its second half is free for this.
    priorities = samples[_part(1, constants.units)]
    free_crews = _collect_requests(constants, state, decision, priorities)
    request_count = _count_requests_from(priorities, 0.0)
    cutoff = 0.0
    if request_count > free_crews:
        cutoff = _cutoff_level(priorities, free_crews, constants.unit.levels)
    # The crews that are left go to the requests at that very level, the first units first.
    crews_for_ties = free_crews - _count_requests_from(priorities, cutoff + 1)

    production_loss = preventive_cost = corrective_cost = production = failures = maintained = 0.0
    for i in range(constants.units):
        wins_tie = (priorities[i] == cutoff) & (crews_for_ties > 0)
        crews_for_ties -= wins_tie
        gets_crew = wins_tie | (priorities[i] > cutoff)
        unit_state = state[_part(i, _STATE_LENGTH)]
        unit_decision = decision[_part(i, _DECISION_LENGTH)]
        period = unit.run_period(constants.unit, unit_state, unit_decision, gets_crew, samples[i])
        production_loss += period.production_loss
        preventive_cost += period.preventive_cost
        corrective_cost += period.corrective_cost
        production += period.rate
        failures += period.failure
        maintained += period.maintenance

    started = min(request_count, free_crews)
    shortfall_cost = constants.period_shortfall_cost * max(constants.target - production, 0.0)
    setup_cost = constants.setup_cost if started > 0 else 0.0
    info[Info.PRODUCTION_LOSS] = production_loss
    info[Info.SHORTFALL_COST] = shortfall_cost
    info[Info.SETUP_COST] = setup_cost
    info[Info.PREVENTIVE_COST] = preventive_cost
    info[Info.CORRECTIVE_COST] = corrective_cost
    info[Info.RATE] = production / constants.units
    info[Info.FAILURE] = failures
    info[Info.MAINTENANCE] = maintained
    info[Info.STARTED] = started
    info[Info.REFUSED] = request_count - started
    reward = 0.0 - production_loss - shortfall_cost - setup_cost - preventive_cost - corrective_cost
    return reward, False


def _observe(constants: Constants, state: Array, observation: Array) -> None:
    for i in range(constants.units):
        unit.observe(constants.unit, state[_part(i, _STATE_LENGTH)], observation[_part(i, _OBSERVATION_LENGTH)])


DYNAMICS = Dynamics(
    decode=_decode, draw=_draw, advance=_advance, observe=_observe, info=Info, wide=True, uses=(unit.run_period,)
)
