"""One period of BufferPM. State: [mode, age or periods in repair, stock]. Decision: [maintain]."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cbm_envs.compiled import Array, inline

if TYPE_CHECKING:
    from cbm_envs.buffer.model import BufferPM

INFO = ("lost_demand", "backorders", "stock", "maintenance", "failure")
RUNNING, PREVENTIVE, CORRECTIVE = 0, 1, 2


class Constants(NamedTuple):
    capacity: float
    floor: float
    surplus: float
    demand: float
    max_age: float
    longest_repair: float
    timed_preventive: bool  # a geometric repair needs no clock
    timed_corrective: bool
    ending: Array  # [mode, clock]: the chance that the mode ends in this period


def constants(model: "BufferPM") -> Constants:
    timed = [isinstance(repair, np.ndarray) for repair in model._repairs]
    endings = [np.array(model.hazard)]
    for repair in model._repairs:
        endings.append(repair / np.cumsum(repair[::-1])[::-1] if isinstance(repair, np.ndarray) else np.array([repair]))
    width = max(map(len, endings))
    return Constants(
        capacity=float(model.capacity),
        floor=float(-model.max_backlog),
        surplus=float(model.production_rate - model.demand_rate),
        demand=float(model.demand_rate),
        max_age=float(max(model._max_age, 1)),
        longest_repair=float(max(map(len, endings[1:]))),
        timed_preventive=timed[0],
        timed_corrective=timed[1],
        ending=np.array([np.pad(row, (0, width - len(row)), constant_values=1) for row in endings]),
    )


@inline
def decode(c: Constants, action: Array, decision: Array) -> None:
    decision[0] = action[0] > 0


@inline
def _after_decision(state: Array, decision: Array) -> tuple[float, float]:
    """The mode and the clock with which the period runs."""
    begins = (state[0] == RUNNING) & (decision[0] > 0)
    return state[0] + begins * PREVENTIVE, state[1] * (not begins)


@inline
def draw(c: Constants, state: Array, decision: Array, stream: Array, luck: Array) -> None:
    mode, clock = _after_decision(state, decision)
    luck[0] = luck[0] < c.ending[np.uint32(mode), np.uint32(clock)]


@inline
def advance(c: Constants, state: Array, decision: Array, luck: Array, info: Array) -> tuple[float, bool]:
    mode, clock = _after_decision(state, decision)
    running, ends, stock = mode == RUNNING, luck[0] > 0, state[2]
    ticks = running | ((mode == PREVENTIVE) & c.timed_preventive) | ((mode == CORRECTIVE) & c.timed_corrective)

    unbounded = stock + running * (c.surplus + c.demand) - c.demand
    lost = max(c.floor - unbounded, 0.0)
    state[0] = mode * (not ends) + (ends & running) * CORRECTIVE
    state[1] = (clock + ticks) * (not ends)
    state[2] = min(unbounded + lost, c.capacity)

    info[0], info[1], info[2] = lost, running * min(max(0.0 - stock, 0.0), c.surplus), max(stock, 0.0)
    info[3], info[4] = not running, ends & running
    return 0.0 - lost, False


@inline
def observe(c: Constants, state: Array, observation: Array) -> None:
    mode, clock, stock = state[0], state[1], state[2]
    age = clock * (mode == RUNNING)
    observation[0] = age / c.max_age
    observation[1] = (stock - c.floor) / max(c.capacity - c.floor, 1.0)
    observation[2] = mode == PREVENTIVE
    observation[3] = mode == CORRECTIVE
    observation[4] = (clock - age) / c.longest_repair
