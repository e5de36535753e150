"""One period of some fleets. A fleet's states, decisions and observations are those of CBMP, unit after unit.

The step loop takes as many whole fleets at a time as have about `_UNITS_AT_A_TIME` units together, and gives each unit
a *lane* of the workspace, which has the shape [field, part, lane]. What a unit does by itself then runs on several
lanes per instruction, however small the fleets are. Only the crews and the shared costs go fleet by fleet.

Indices are unsigned where it matters, which spares numba's test for one that counts from the end.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cbm_envs.cbmp import dynamics as unit
from cbm_envs.cbmp.dynamics import Decision, Observation, State
from cbm_envs.cbmp.dynamics import Info as UnitInfo
from cbm_envs.engine import draws, simd, tiles
from cbm_envs.engine.batch import ENDED, ILLEGAL_ACTION, Batch, Dynamics, Loop, all_legal, copy, done_by_loop, keep_time
from cbm_envs.engine.compiled import Array, inline
from cbm_envs.fleet import crews

MAX_UNITS = 1000
_UNITS_AT_A_TIME = 128
_LANES = MAX_UNITS + 16  # rows that begin a power of two apart would compete for the processor's cache
_PARTS = 5
# A period has the fields of CBMP's `info`. The totals have those of `Info`, and a lane for each fleet.
_STATE, _DECISION, _CREW_AND_WEAR, _PERIOD, _TOTALS = range(_PARTS)
_UNIT_NUMBER, _ASKS, _PRIORITY, _GETS_CREW, _LOG_WEAR = range(5)  # the fields of `_CREW_AND_WEAR`

_STATE_LENGTH = len(State)
_DECISION_LENGTH = len(Decision)
_OBSERVATION_LENGTH = len(Observation)

_column = tiles.column_reader(_PARTS, _LANES)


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


# If a step is given further rows of info, it fills them with a number for each unit, under each of these keys in turn.
UNIT_KEYS = ("unit_costs", "marginal_costs")
_FIRST_UNIT_ROW = len(Info)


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


def _observe(constants: Constants, state: Array, observation: Array) -> None:
    for i in range(constants.units):
        unit.observe(constants.unit, state[_part(i, _STATE_LENGTH)], observation[_part(i, _OBSERVATION_LENGTH)])


def _workspace() -> Array:
    return np.zeros((len(Info), _PARTS, _LANES))


@inline
def _load_states(states: Array, lanes: Array, lane_count: int) -> None:
    for lane in range(lane_count):
        state = _column(lanes, _STATE, lane)
        for j in range(_STATE_LENGTH):
            state[j] = states.flat[_STATE_LENGTH * lane + j]


@inline
def _load_decisions(constants: Constants, actions: Array, choices: Array, lanes: Array, lane_count: int) -> None:
    if len(choices):
        for lane in range(lane_count):
            decision = _column(lanes, _DECISION, lane)
            offset = np.uint32(_DECISION_LENGTH * np.int32(actions.flat[lane]))
            for j in range(_DECISION_LENGTH):
                decision[j] = choices.flat[np.uint32(offset + j)]
    else:
        action_length = actions.shape[1] // constants.units
        for lane in range(lane_count):
            fleet, i = divmod(lane, constants.units)
            unit.decode(constants.unit, actions[fleet][_part(i, action_length)], _column(lanes, _DECISION, lane))


@inline
def _number_units(units: int, fleet_count: int, lanes: Array) -> None:
    unit_numbers = lanes[_UNIT_NUMBER, _CREW_AND_WEAR]
    for fleet in range(fleet_count):
        for i in range(units):
            unit_numbers[fleet * units + i] = i


@inline
def _give_out_crews(constants: Constants, lanes: Array, lane_count: int) -> None:
    """A unit in a countdown keeps its crew. Of the requests, the most worn comes first, and among equals the first."""
    busy_priority = (constants.unit.levels + 1) * constants.units
    for lane in range(lane_count):
        state = _column(lanes, _STATE, lane)
        crew_and_wear = _column(lanes, _CREW_AND_WEAR, lane)
        asks = unit.requests(constants.unit, state, _column(lanes, _DECISION, lane))
        is_busy = state[State.PERIODS_LEFT] > 0
        tie_break = constants.units - crew_and_wear[_UNIT_NUMBER]
        priority = tie_break + (busy_priority if is_busy else state[State.LEVEL] * constants.units)
        crew_and_wear[_ASKS] = asks
        crew_and_wear[_PRIORITY] = priority if asks | is_busy else 0.0

    unit_numbers = lanes[_UNIT_NUMBER, _CREW_AND_WEAR]
    priorities = lanes[_PRIORITY, _CREW_AND_WEAR][:lane_count]
    is_served = lanes[_GETS_CREW, _CREW_AND_WEAR][:lane_count]
    highest = busy_priority + constants.units
    crews.give_out(constants.crews, constants.units, unit_numbers, priorities, highest, is_served)
    for lane in range(lane_count):
        crew_and_wear = _column(lanes, _CREW_AND_WEAR, lane)
        crew_and_wear[_GETS_CREW] *= crew_and_wear[_ASKS]


@inline
def _draw_wear(constants: Constants, streams: Array, elapsed: Array, lanes: Array) -> None:
    """Draw the logarithm of each unit's wear over its mean. All units take their first draw before any takes more."""
    units = constants.units
    samples = lanes[_LOG_WEAR, _CREW_AND_WEAR]
    for fleet in range(len(elapsed)):
        if elapsed[fleet] == ENDED:  # a restart leaves the stream as it is, and a draw of 0 is never rejected
            for i in range(units):
                samples[np.uint32(fleet * units + i)] = 0.0
        else:
            word = streams[fleet, 0]
            for i in range(units):
                word, samples[np.uint32(fleet * units + i)] = draws.split_mix(word)
            streams[fleet, 0] = word
    for lane in range(len(elapsed) * units):
        stream = streams[np.uint32(lane) // np.uint32(units)]
        samples[lane] = draws.log_gamma(constants.unit.shape, constants.unit.strips, samples[lane], stream)


@inline
def _run_units(constants: Constants, lanes: Array, lane_count: int) -> None:
    for lane in range(lane_count):
        state = _column(lanes, _STATE, lane)
        decision = _column(lanes, _DECISION, lane)
        crew_and_wear = _column(lanes, _CREW_AND_WEAR, lane)
        relative_wear = simd.exp(crew_and_wear[_LOG_WEAR])
        period = unit.run_period(constants.unit, state, decision, crew_and_wear[_GETS_CREW] > 0, relative_wear)
        unit.write_period(period, _column(lanes, _PERIOD, lane))


@inline
def _add_up(constants: Constants, lanes: Array, first_lane: int, info: Array) -> float:
    """Write the `info` of the fleet whose units begin at this lane, and return its reward."""
    production_loss = preventive_cost = corrective_cost = production = failures = maintained = started = asked = 0.0
    for i in range(constants.units):
        period = _column(lanes, _PERIOD, first_lane + i)
        production_loss += period[UnitInfo.PRODUCTION_LOSS]
        preventive_cost += period[UnitInfo.PREVENTIVE_COST]
        corrective_cost += period[UnitInfo.CORRECTIVE_COST]
        production += period[UnitInfo.RATE]
        failures += period[UnitInfo.FAILURE]
        maintained += period[UnitInfo.MAINTENANCE]
        crew_and_wear = _column(lanes, _CREW_AND_WEAR, first_lane + i)
        started += crew_and_wear[_GETS_CREW]
        asked += crew_and_wear[_ASKS]

    shortfall_cost = constants.period_shortfall_cost * max(constants.target - production, 0.0)
    setup_cost = constants.setup_cost * min(started, 1.0)
    info[Info.PRODUCTION_LOSS] = production_loss
    info[Info.SHORTFALL_COST] = shortfall_cost
    info[Info.SETUP_COST] = setup_cost
    info[Info.PREVENTIVE_COST] = preventive_cost
    info[Info.CORRECTIVE_COST] = corrective_cost
    info[Info.RATE] = production / constants.units
    info[Info.FAILURE] = failures
    info[Info.MAINTENANCE] = maintained
    info[Info.STARTED] = started
    info[Info.REFUSED] = asked - started
    return 0.0 - production_loss - shortfall_cost - setup_cost - preventive_cost - corrective_cost


@inline
def _share_out(constants: Constants, lanes: Array, first_lane: int, info: Array, costs: Array) -> None:
    """Write each unit's own cost, and then each unit's marginal cost. `FleetEnv` defines them."""
    units = constants.units
    shortfall_cost = info[Info.SHORTFALL_COST]
    setup_cost = info[Info.SETUP_COST]
    lost_by_all = 0.0
    for i in range(units):
        lost_by_all += 1 - _column(lanes, _PERIOD, first_lane + i)[UnitInfo.RATE]
    shortfall_per_loss = shortfall_cost / lost_by_all if lost_by_all > 0 else 0.0
    setup_per_start = setup_cost / max(info[Info.STARTED], 1.0)
    avoidable_setup = setup_cost if info[Info.STARTED] + info[Info.REFUSED] == 1 else 0.0

    for i in range(units):
        period = _column(lanes, _PERIOD, first_lane + i)
        starts = _column(lanes, _CREW_AND_WEAR, first_lane + i)[_GETS_CREW]
        lost = 1 - period[UnitInfo.RATE]
        maintenance_cost = period[UnitInfo.PREVENTIVE_COST] + period[UnitInfo.CORRECTIVE_COST]
        direct_cost = period[UnitInfo.PRODUCTION_LOSS] + maintenance_cost
        avoidable_shortfall = min(shortfall_cost, constants.period_shortfall_cost * lost)
        costs[i] = direct_cost + shortfall_per_loss * lost + setup_per_start * starts
        costs[units + i] = direct_cost + avoidable_shortfall + avoidable_setup * starts


@inline
def _restart(constants: Constants, start: Array, lanes: Array, first_lane: int) -> None:
    """Undo the step of a fleet that only restarts. Taking that step was faster than leaving its lanes out."""
    for i in range(constants.units):
        state = _column(lanes, _STATE, first_lane + i)
        for j in range(_STATE_LENGTH):
            state[j] = start[_STATE_LENGTH * i + j]


@inline
def _store_states(constants: Constants, lanes: Array, lane_count: int, states: Array, observations: Array) -> None:
    unit_observations = observations.reshape(-1, _OBSERVATION_LENGTH)
    for lane in range(lane_count):
        state = _column(lanes, _STATE, lane)
        for j in range(_STATE_LENGTH):
            states.flat[_STATE_LENGTH * lane + j] = state[j]
    for lane in range(lane_count):
        unit.observe(constants.unit, _column(lanes, _STATE, lane), unit_observations[lane])


def _step_fleets(
    constants: Constants, batch: Batch, observations: Array, rewards: Array, flags: Array, info: Array
) -> int:
    """Step each running fleet and restart each ended one. Return how many end, or `ILLEGAL_ACTION`."""
    if not all_legal(batch.actions, len(batch.choices)):
        return ILLEGAL_ACTION
    lanes = batch.tile
    units = constants.units
    fleets_at_a_time = min(max(_UNITS_AT_A_TIME // units, 1), len(rewards))
    _number_units(units, fleets_at_a_time, lanes)
    for first in range(0, len(rewards), fleets_at_a_time):
        elapsed = batch.elapsed[first : first + fleets_at_a_time]
        count = len(elapsed)
        lane_count = count * units
        _load_states(batch.states[first:], lanes, lane_count)
        _load_decisions(constants, batch.actions[first:], batch.choices, lanes, lane_count)
        _give_out_crews(constants, lanes, lane_count)
        _draw_wear(constants, batch.streams[first:], elapsed, lanes)
        _run_units(constants, lanes, lane_count)

        fleet_rewards = rewards[first:]
        for i in range(count):
            fleet_rewards[i] = _add_up(constants, lanes, i * units, _column(lanes, _TOTALS, i))
        for j in range(_FIRST_UNIT_ROW):
            copy(info[j][first:], lanes[j, _TOTALS], count)
        if len(info) > _FIRST_UNIT_ROW:
            for i in range(count):
                _share_out(constants, lanes, i * units, _column(lanes, _TOTALS, i), info[_FIRST_UNIT_ROW:, first + i])

        for i in range(count):
            if elapsed[i] == ENDED:
                _restart(constants, batch.start, lanes, i * units)
                fleet_rewards[i] = 0.0
                for j in range(len(info)):
                    info[j, first + i] = 0.0
        _store_states(constants, lanes, lane_count, batch.states[first:], observations[first:])

    terminated = flags[0]
    for fleet in range(len(terminated)):
        terminated[fleet] = False
    return keep_time(batch.elapsed, batch.time_limit, terminated, flags[1], flags[2])


DYNAMICS = Dynamics(
    decode=_decode,
    draw=done_by_loop,
    advance=done_by_loop,
    observe=_observe,
    info=Info,
    wide=True,
    uses=(unit.run_period, crews.give_out, tiles.column_reader),
    loop=Loop(_step_fleets, _workspace),
)
