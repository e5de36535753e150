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

    levels: float
    countdown: float
    restart: float  # periods left after maintenance
    may_schedule: bool
    adjustable_rate: bool
    period_revenue: float
    preventive_cost: float
    corrective_cost: float
    idle_steps: float
    max_steps: float
    wear_exponent: float
    shape: float
    strips: Array


@inline
def decode(c: Constants, action: Array, decision: Array) -> None:
    """Turn a continuous action into a decision."""
    first, last = action[0], action[len(action) - 1]  # one number where the model leaves one choice
    rate = (first + 1) / 2 if c.adjustable_rate else 1.0
    extra_wear = (c.max_steps - c.idle_steps) * simd.exp(c.wear_exponent * simd.log(rate)) * (rate > 0)
    decision[Decision.SCHEDULE] = (last > 0) & c.may_schedule
    decision[Decision.RATE] = rate
    decision[Decision.MEAN_WEAR] = c.idle_steps + extra_wear


@inline
def draw(c: Constants, state: Array, decision: Array, stream: Array, luck: Array) -> None:
    """Turn the first uniform draw into the logarithm of the period's wear over its mean."""
    luck[0] = draws.log_gamma(c.shape, c.strips, luck[0], stream)


@inline
def requests(c: Constants, state: Array, decision: Array) -> bool:
    """Say whether a unit with nothing scheduled asks for maintenance. A failed unit always does."""
    wanted = (decision[Decision.SCHEDULE] > 0) | (state[State.LEVEL] == c.levels)
    return (state[State.PERIODS_LEFT] == 0) & wanted


@inline
def run_period(c: Constants, state: Array, decision: Array, begins: bool, growth: float) -> tuple[float, ...]:
    """Run a unit for a period, in which its wear is `growth` times the mean. Return the entries of `Info`."""
    level, left = state[State.LEVEL], state[State.PERIODS_LEFT]
    left += begins * c.countdown
    maintained_first = begins & (c.countdown == 0)
    corrective = maintained_first & (level == c.levels)
    level *= not maintained_first

    working = level < c.levels
    rate = decision[Decision.RATE] * working
    level = min(level + np.floor(decision[Decision.MEAN_WEAR] * growth + 0.5), c.levels)
    failed = level == c.levels

    maintained_last = left == 1
    corrective |= maintained_last & failed
    maintained = maintained_first | maintained_last
    state[State.LEVEL] = level * (not maintained_last)
    state[State.PERIODS_LEFT] = max(left - 1, 0.0) + maintained_last * c.restart

    loss = (1 - rate) * c.period_revenue
    preventive_cost = (maintained & (not corrective)) * c.preventive_cost
    corrective_cost = corrective * c.corrective_cost
    return loss, preventive_cost, corrective_cost, rate, 1.0 * (working & failed), 1.0 * maintained


@inline
def advance(c: Constants, state: Array, decision: Array, luck: Array, info: Array) -> tuple[float, bool]:
    """Take a step of a unit that never waits for a crew."""
    outcome = run_period(c, state, decision, requests(c, state, decision), simd.exp(luck[0]))
    loss, preventive_cost, corrective_cost, rate, failure, maintenance = outcome
    info[Info.PRODUCTION_LOSS] = loss
    info[Info.PREVENTIVE_COST] = preventive_cost
    info[Info.CORRECTIVE_COST] = corrective_cost
    info[Info.RATE] = rate
    info[Info.FAILURE] = failure
    info[Info.MAINTENANCE] = maintenance
    return 0.0 - loss - preventive_cost - corrective_cost, False


@inline
def observe(c: Constants, state: Array, observation: Array) -> None:
    """Encode a unit's state."""
    level, left = state[State.LEVEL], state[State.PERIODS_LEFT]
    observation[Observation.LEVEL] = level / c.levels
    observation[Observation.FAILED] = level == c.levels
    observation[Observation.SCHEDULED] = left > 0
    observation[Observation.PERIODS_LEFT] = left / max(c.countdown, 1.0)


DYNAMICS = Dynamics(decode=decode, draw=draw, advance=advance, observe=observe, info=Info)
