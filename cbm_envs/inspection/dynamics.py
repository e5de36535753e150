"""One period of Inspection."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cbm_envs.engine import draws, simd
from cbm_envs.engine.batch import Dynamics
from cbm_envs.engine.compiled import Array, inline

NOTHING, INSPECT, REPLACE = range(3)  # what a decision can be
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


class Sample(IntEnum):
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
    defect_power: float  # 1 / the Weibull shape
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
    strips: Array  # see `draws.gamma_strips`


def _decode(constants: Constants, action: Array, decision: Array) -> None:
    what = action[Decision.WHAT]
    when = action[Decision.WHEN]
    # The choice is the number of thresholds passed. An `if` would often be mispredicted here.
    decision[Decision.WHAT] = int(what >= -1 / 3) + int(what > 1 / 3)
    decision[Decision.WHEN] = max((when + 1) / 2, EARLIEST)


def _draw(constants: Constants, state: Array, decision: Array, stream: Array, samples: Array) -> None:
    """Draw the logarithms of two exponential variables. A Weibull time is a power of such a variable."""
    samples[Sample.DEFECT] = draws.log_gamma(1.0, constants.strips, samples[Sample.DEFECT], stream)
    samples[Sample.DELAY] = draws.log_gamma(1.0, constants.strips, samples[Sample.DELAY], stream)


def _transform(constants: Constants, samples: Array) -> None:
    """Turn those logarithms into the times of a new unit, over their scales."""
    samples[Sample.DEFECT] = simd.exp(constants.defect_power * samples[Sample.DEFECT])
    samples[Sample.DELAY] = simd.exp(constants.delay_power * samples[Sample.DELAY])


@inline
def _hidden_life(constants: Constants, state: Array, samples: Array) -> tuple[float, float]:
    """Return the unit's ages at its defect and at its failure. A new unit takes them from this step's samples."""
    defect_at = state[State.DEFECT_AT]
    failure_at = state[State.FAILURE_AT]
    new_defect_at = constants.defect_scale * samples[Sample.DEFECT]
    new_failure_at = new_defect_at + constants.delay_scale * samples[Sample.DELAY]
    if state[State.PERIODS] == 0:
        defect_at = new_defect_at
        failure_at = new_failure_at
    return defect_at, failure_at


@inline
def _tests_positive(constants: Constants, age: float, defect_at: float, failure_at: float, draw: float) -> bool:
    """Say whether a uniform draw lies below the probability of a positive result."""
    relative_age = min(age / constants.false_positive_age, 1.0)
    false_alarm = constants.false_positive_base + constants.false_positive_growth * relative_age
    progress = (age - defect_at) / (failure_at - defect_at)
    log_odds = constants.detection_offset + constants.detection_slope * simd.log(progress)
    # A defect is found with the probability ceiling / (1 + exp(−log odds)). Here the draw is turned into log odds
    # instead, as the processor can work on the two logarithms at the same time.
    ceiling = 1 - constants.false_negative_base
    is_detected = (draw < ceiling) & (simd.log(draw / (ceiling - draw)) < log_odds)
    is_false_alarm = draw < false_alarm
    return is_detected if age > defect_at else is_false_alarm


def _advance(constants: Constants, state: Array, decision: Array, samples: Array, info: Array) -> tuple[float, bool]:
    periods = state[State.PERIODS]
    checked_at = state[State.CHECKED_AT]
    inspections = state[State.INSPECTIONS]
    defect_at, failure_at = _hidden_life(constants, state, samples)
    what = decision[Decision.WHAT]
    when = decision[Decision.WHEN]

    # The chosen thing is done only if the unit still works by then. At the highest age nothing is inspected.
    age_at_action = (periods + when) * constants.period
    still_works = age_at_action < failure_at
    inspected = (what == INSPECT) & still_works & (periods + when < constants.max_periods)
    positive = _tests_positive(constants, age_at_action, defect_at, failure_at, samples[Sample.TEST])
    replaced = ((what == REPLACE) & still_works) | (inspected & positive)
    failed = (not replaced) & (failure_at <= (periods + 1) * constants.period)
    renewed = replaced | failed | (periods + 1 == constants.max_periods)

    # A replacement or a failure cuts the period short.
    planned_duration = (when if replaced else 1.0) * constants.period
    duration = min(planned_duration, failure_at - periods * constants.period)

    if inspected:
        checked_at = max(checked_at, age_at_action)
        inspections += 1
    state[State.PERIODS] = 0.0 if renewed else periods + 1
    state[State.CHECKED_AT] = 0.0 if renewed else checked_at
    state[State.INSPECTIONS] = 0.0 if renewed else inspections
    state[State.DEFECT_AT] = defect_at
    state[State.FAILURE_AT] = failure_at

    inspection_cost = constants.inspection_cost if inspected else 0.0
    preventive_cost = constants.preventive_cost if renewed & (not failed) else 0.0
    corrective_cost = constants.corrective_cost if failed else 0.0
    penalty = constants.failure_penalty if failed else 0.0
    info[Info.INSPECTION_COST] = inspection_cost
    info[Info.PREVENTIVE_COST] = preventive_cost
    info[Info.CORRECTIVE_COST] = corrective_cost
    info[Info.PENALTY] = penalty
    info[Info.DURATION] = duration
    info[Info.FAILURE] = failed
    info[Info.INSPECTION] = inspected
    info[Info.RENEWAL] = renewed
    reward = 0.0 - inspection_cost - preventive_cost - corrective_cost - penalty  # a minus sign would give -0.0
    return reward, False


def _observe(constants: Constants, state: Array, observation: Array) -> None:
    observation[Observation.AGE] = state[State.PERIODS] / constants.max_periods
    since_check = max(state[State.PERIODS] * constants.period - state[State.CHECKED_AT], 0.0)
    observation[Observation.SINCE_CHECK] = since_check / (constants.period * constants.max_periods)
    observation[Observation.INSPECTIONS] = state[State.INSPECTIONS] / constants.max_periods


def _note(constants: Constants, state: Array, notes: Array) -> None:
    """Keep the age at each inspection of this cycle. Entries past their number mean nothing."""
    latest = np.int32(max(state[State.INSPECTIONS] - 1, 0.0))
    notes[np.uint32(latest)] = state[State.CHECKED_AT]  # unsigned spares numba's test for an index from the end


DYNAMICS = Dynamics(
    decode=_decode, draw=_draw, transform=_transform, advance=_advance, observe=_observe, info=Info, note=_note
)
