"""One period of Inspection."""

from enum import IntEnum
from typing import NamedTuple

from cbm_envs.engine import draws, simd
from cbm_envs.engine.batch import Dynamics
from cbm_envs.engine.compiled import Array, inline

NOTHING, INSPECT, REPLACE = 0, 1, 2
EARLIEST = 1e-3  # share of a period; keeps every step's duration above zero


class State(IntEnum):
    """The fields of a state. The last two are hidden, and are drawn when a new unit first runs."""

    PERIODS = 0  # the unit's age
    CHECKED_AT = 1  # its age, in time units, at the last inspection
    INSPECTIONS = 2
    DEFECT_AT = 3
    FAILURE_AT = 4


class Decision(IntEnum):
    """The fields of a decision, and of a continuous action."""

    WHAT = 0
    WHEN = 1  # as a share of the period


class Luck(IntEnum):
    """The random draws of a step."""

    DEFECT = 0
    DELAY = 1
    TEST = 2


class Observation(IntEnum):
    """The fields of an observation."""

    AGE = 0
    SINCE_CHECK = 1
    INSPECTIONS = 2


class Info(IntEnum):
    """The keys of `info`."""

    INSPECTION_COST = 0
    PREVENTIVE_COST = 1
    CORRECTIVE_COST = 2
    PENALTY = 3
    DURATION = 4
    FAILURE = 5
    INSPECTION = 6
    RENEWAL = 7


class Constants(NamedTuple):
    """The model's parameters, as a step reads them."""

    period: float
    max_periods: float
    defect_scale: float
    defect_power: float
    delay_scale: float
    delay_power: float
    inspection_cost: float
    preventive_cost: float
    corrective_cost: float
    failure_penalty: float
    false_positive_base: float
    false_positive_growth: float
    false_positive_age: float
    false_negative_base: float
    detection_slope: float
    detection_offset: float
    strips: Array


def _decode(c: Constants, action: Array, decision: Array) -> None:
    what, when = action[Decision.WHAT], action[Decision.WHEN]
    decision[Decision.WHAT] = int(what >= -1 / 3) + int(what > 1 / 3)
    decision[Decision.WHEN] = max((when + 1) / 2, EARLIEST)


def _draw(c: Constants, state: Array, decision: Array, stream: Array, luck: Array) -> None:
    # A Weibull time is a power of an exponential draw.
    luck[Luck.DEFECT] = draws.log_gamma(1.0, c.strips, luck[Luck.DEFECT], stream)
    luck[Luck.DELAY] = draws.log_gamma(1.0, c.strips, luck[Luck.DELAY], stream)


@inline
def _chance_of_positive(c: Constants, age: float, defect: float, failure: float) -> float:
    false_alarm = c.false_positive_base + c.false_positive_growth * min(age / c.false_positive_age, 1.0)
    log_odds = c.detection_offset + c.detection_slope * simd.log((age - defect) / (failure - defect))
    detection = (1 - c.false_negative_base) / (1 + simd.exp(-log_odds))
    return detection if age > defect else false_alarm


def _advance(c: Constants, state: Array, decision: Array, luck: Array, info: Array) -> tuple[float, bool]:
    periods, defect, failure = state[State.PERIODS], state[State.DEFECT_AT], state[State.FAILURE_AT]
    new_defect = c.defect_scale * simd.exp(c.defect_power * luck[Luck.DEFECT])
    new_failure = new_defect + c.delay_scale * simd.exp(c.delay_power * luck[Luck.DELAY])
    defect = state[State.DEFECT_AT] = new_defect if periods == 0 else defect
    failure = state[State.FAILURE_AT] = new_failure if periods == 0 else failure
    what, when = decision[Decision.WHAT], decision[Decision.WHEN]
    start, moment = periods * c.period, (periods + when) * c.period

    reached = moment < failure
    inspected = (what == INSPECT) & reached & (periods + when < c.max_periods)
    positive = luck[Luck.TEST] < _chance_of_positive(c, moment, defect, failure)
    replaced = ((what == REPLACE) & reached) | (inspected & positive)
    failed = (not replaced) & (failure <= (periods + 1) * c.period)
    renewed = replaced | failed | (periods + 1 == c.max_periods)

    state[State.PERIODS] = (periods + 1) * (not renewed)
    state[State.CHECKED_AT] = max(state[State.CHECKED_AT], moment * inspected) * (not renewed)
    state[State.INSPECTIONS] = (state[State.INSPECTIONS] + inspected) * (not renewed)

    inspection_cost = inspected * c.inspection_cost
    preventive_cost = (renewed & (not failed)) * c.preventive_cost
    corrective_cost, penalty = failed * c.corrective_cost, failed * c.failure_penalty
    info[Info.INSPECTION_COST] = inspection_cost
    info[Info.PREVENTIVE_COST] = preventive_cost
    info[Info.CORRECTIVE_COST] = corrective_cost
    info[Info.PENALTY] = penalty
    info[Info.DURATION] = min(max(when, 1.0 - replaced) * c.period, failure - start)
    info[Info.FAILURE] = failed
    info[Info.INSPECTION] = inspected
    info[Info.RENEWAL] = renewed
    return 0.0 - inspection_cost - preventive_cost - corrective_cost - penalty, False


def _observe(c: Constants, state: Array, observation: Array) -> None:
    observation[Observation.AGE] = state[State.PERIODS] / c.max_periods
    since_check = max(state[State.PERIODS] * c.period - state[State.CHECKED_AT], 0.0)
    observation[Observation.SINCE_CHECK] = since_check / (c.period * c.max_periods)
    observation[Observation.INSPECTIONS] = state[State.INSPECTIONS] / c.max_periods


def _note(c: Constants, state: Array, notes: Array) -> None:
    """Keep the age at each inspection of this cycle. Entries past their number mean nothing."""
    notes[max(int(state[State.INSPECTIONS]) - 1, 0)] = state[State.CHECKED_AT]


DYNAMICS = Dynamics(decode=_decode, draw=_draw, advance=_advance, observe=_observe, info=Info, note=_note)
