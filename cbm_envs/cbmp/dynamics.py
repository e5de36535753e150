"""One period of CBMP."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cbm_envs.engine import draws, simd
from cbm_envs.engine.batch import Dynamics
from cbm_envs.engine.compiled import Array, inline


class State(IntEnum):
    """The fields of a state."""

    LEVEL = 0  # in grid steps
    PERIODS_LEFT = 1  # until maintenance; 0 if none is scheduled


class Decision(IntEnum):
    """The fields of a decision."""

    SCHEDULE = 0
    RATE = 1
    MEAN_WEAR = 2  # at that rate, in grid steps


class Observation(IntEnum):
    """The fields of an observation."""

    LEVEL = 0
    FAILED = 1
    SCHEDULED = 2
    PERIODS_LEFT = 3


class Info(IntEnum):
    """The keys of `info`."""

    PRODUCTION_LOSS = 0
    PREVENTIVE_COST = 1
    CORRECTIVE_COST = 2
    RATE = 3
    FAILURE = 4
    MAINTENANCE = 5


class Constants(NamedTuple):
    """The model's parameters, as a step reads them."""

    levels: float  # the level of failure, in grid steps
    countdown: float  # the periods from scheduling to maintenance
    restart: float  # the periods left after maintenance; 0 unless it comes in fixed blocks
    may_schedule: bool
    adjustable_rate: bool
    period_revenue: float
    preventive_cost: float
    corrective_cost: float
    idle_steps: float  # a period's mean wear at rate 0, in grid steps
    max_steps: float  # the same at full rate
    wear_exponent: float
    shape: float  # of a period's gamma increment
    strips: Array  # see `draws.gamma_strips`


class Period(NamedTuple):
    """What happened to a unit in a period. The fields are those of `Info`."""

    production_loss: float
    preventive_cost: float
    corrective_cost: float
    rate: float
    failure: bool
    maintenance: bool


@inline
def decode(constants: Constants, action: Array, decision: Array) -> None:
    """Turn a continuous action into a decision."""
    # Where the model leaves one choice, an action is one number, which is both the first and the last.
    rate_entry = action[0]
    schedule_entry = action[len(action) - 1]
    rate = (rate_entry + 1) / 2 if constants.adjustable_rate else 1.0
    rate_to_the_exponent = simd.exp(constants.wear_exponent * simd.log(rate))
    extra_wear = (constants.max_steps - constants.idle_steps) * rate_to_the_exponent
    decision[Decision.SCHEDULE] = (schedule_entry > 0) & constants.may_schedule
    decision[Decision.RATE] = rate
    decision[Decision.MEAN_WEAR] = constants.idle_steps + (extra_wear if rate > 0 else 0.0)


@inline
def draw(constants: Constants, state: Array, decision: Array, stream: Array, samples: Array) -> None:
    """Turn the first uniform draw into the logarithm of the period's wear over its mean."""
    samples[0] = draws.log_gamma(constants.shape, constants.strips, samples[0], stream)


@inline
def requests(constants: Constants, state: Array, decision: Array) -> bool:
    """Say whether a unit with nothing scheduled asks for maintenance. A failed unit always does."""
    nothing_scheduled = state[State.PERIODS_LEFT] == 0
    failed = state[State.LEVEL] == constants.levels
    return nothing_scheduled & ((decision[Decision.SCHEDULE] > 0) | failed)


@inline
def run_period(
    constants: Constants, state: Array, decision: Array, countdown_starts: bool, relative_wear: float
) -> Period:
    """Run a unit for a period, in which its wear is `relative_wear` times the mean."""
    level = state[State.LEVEL]
    periods_left = state[State.PERIODS_LEFT]
    chosen_rate = decision[Decision.RATE]
    if countdown_starts:
        periods_left = constants.countdown

    # With no planning time, maintenance comes first, and the new unit runs the period.
    maintained_first = countdown_starts & (constants.countdown == 0)
    failed_at_start = level == constants.levels
    if maintained_first:
        level = 0.0

    working = level < constants.levels
    rate = chosen_rate if working else 0.0
    wear = np.floor(decision[Decision.MEAN_WEAR] * relative_wear + 0.5)
    level = min(level + wear, constants.levels)
    failed_at_end = level == constants.levels

    # Otherwise it comes at the end of the countdown's last period.
    maintained_last = periods_left == 1
    periods_left = max(periods_left - 1, 0.0)
    if maintained_last:
        level = 0.0
        periods_left = constants.restart
    state[State.LEVEL] = level
    state[State.PERIODS_LEFT] = periods_left

    maintained = maintained_first | maintained_last
    corrective = (maintained_first & failed_at_start) | (maintained_last & failed_at_end)
    preventive = maintained & (not corrective)
    return Period(
        production_loss=(1 - rate) * constants.period_revenue,
        preventive_cost=constants.preventive_cost if preventive else 0.0,
        corrective_cost=constants.corrective_cost if corrective else 0.0,
        rate=rate,
        failure=working & failed_at_end,
        maintenance=maintained,
    )


@inline
def write_period(period: Period, info: Array) -> None:
    """Write what happened to a unit into a row of `Info`."""
    info[Info.PRODUCTION_LOSS] = period.production_loss
    info[Info.PREVENTIVE_COST] = period.preventive_cost
    info[Info.CORRECTIVE_COST] = period.corrective_cost
    info[Info.RATE] = period.rate
    info[Info.FAILURE] = period.failure
    info[Info.MAINTENANCE] = period.maintenance


@inline
def advance(constants: Constants, state: Array, decision: Array, samples: Array, info: Array) -> tuple[float, bool]:
    """Take a step of a unit that never waits for a crew."""
    countdown_starts = requests(constants, state, decision)
    period = run_period(constants, state, decision, countdown_starts, simd.exp(samples[0]))
    write_period(period, info)
    # Subtracting from 0.0 gives a period without costs the reward 0.0, where a minus sign would give -0.0.
    reward = 0.0 - period.production_loss - period.preventive_cost - period.corrective_cost
    return reward, False


@inline
def observe(constants: Constants, state: Array, observation: Array) -> None:
    """Encode a unit's state."""
    level = state[State.LEVEL]
    periods_left = state[State.PERIODS_LEFT]
    observation[Observation.LEVEL] = level / constants.levels
    # Both numbers are whole. A comparison would be compiled into a branch here, which is often mispredicted.
    observation[Observation.FAILED] = max(level - (constants.levels - 1), 0.0)
    observation[Observation.SCHEDULED] = min(periods_left, 1.0)
    observation[Observation.PERIODS_LEFT] = periods_left / max(constants.countdown, 1.0)


DYNAMICS = Dynamics(decode=decode, draw=draw, advance=advance, observe=observe, info=Info)
