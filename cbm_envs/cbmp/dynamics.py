"""One period of CBMP. State: [level index, periods left]. Decision: [schedule, rate, mean wear in grid steps]."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cbm_envs import draws, simd
from cbm_envs.compiled import Array, inline

if TYPE_CHECKING:
    from cbm_envs.cbmp.model import CBMP

INFO = ("production_loss", "preventive_cost", "corrective_cost", "rate", "failure", "maintenance")


class Constants(NamedTuple):
    levels: float
    countdown: float
    block: bool
    adjustable_rate: bool
    period_revenue: float
    preventive_cost: float
    corrective_cost: float
    idle_steps: float
    max_steps: float
    wear_exponent: float
    shape: float
    strips: Array


def constants(model: "CBMP") -> Constants:
    return Constants(
        levels=float(model._levels),
        countdown=float(model._countdown),
        block=model.block_length is not None,
        adjustable_rate=model.adjustable_rate,
        period_revenue=model.revenue * model.period,
        preventive_cost=model.preventive_cost,
        corrective_cost=model.corrective_cost,
        idle_steps=model._mean_steps(0.0),
        max_steps=model._mean_steps(1.0),
        wear_exponent=model.wear_exponent,
        shape=model._shape,
        strips=draws.gamma_strips(model._shape),
    )


@inline
def decode(c: Constants, action: Array, decision: Array) -> None:
    rate = (action[0] + 1) / 2 if c.adjustable_rate else 1.0
    decision[0] = (action[len(action) - 1] > 0) & (not c.block)
    decision[1] = rate
    decision[2] = c.idle_steps + (c.max_steps - c.idle_steps) * simd.exp(c.wear_exponent * simd.log(rate)) * (rate > 0)


@inline
def draw(c: Constants, state: Array, decision: Array, stream: Array, luck: Array) -> None:
    luck[0] = draws.log_gamma(c.shape, c.strips, luck[0], stream)


@inline
def advance(c: Constants, state: Array, decision: Array, luck: Array, info: Array) -> tuple[float, bool]:
    level, left = state[0], state[1]
    begins = (left == 0) & ((decision[0] > 0) | (level == c.levels))
    left += begins * c.countdown
    maintained_first = begins & (c.countdown == 0)
    corrective = maintained_first & (level == c.levels)
    level *= not maintained_first

    working = level < c.levels
    rate = decision[1] * working
    level = min(level + np.floor(decision[2] * simd.exp(luck[0]) + 0.5), c.levels)
    failed = level == c.levels

    maintained_last = left == 1
    corrective |= maintained_last & failed
    maintained = maintained_first | maintained_last
    state[0] = level * (not maintained_last)
    state[1] = max(left - 1, 0.0) + (maintained_last & c.block) * c.countdown

    loss = (1 - rate) * c.period_revenue
    preventive_cost = (maintained & (not corrective)) * c.preventive_cost
    corrective_cost = corrective * c.corrective_cost
    info[0], info[1], info[2] = loss, preventive_cost, corrective_cost
    info[3], info[4], info[5] = rate, working & failed, maintained
    return 0.0 - loss - preventive_cost - corrective_cost, False


@inline
def observe(c: Constants, state: Array, observation: Array) -> None:
    level, left = state[0], state[1]
    observation[0] = level / c.levels
    observation[1] = level == c.levels
    observation[2] = left > 0
    observation[3] = left / max(c.countdown, 1.0)
