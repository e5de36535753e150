"""One break and batch of CBOM.

A state, like an observation, holds each machine's state, then each machine's repair count, then the batches done. A
decision holds each machine's work, then the mission.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cbm_envs.engine.batch import Dynamics
from cbm_envs.engine.compiled import Array

NOTHING, REPAIR, REPLACE = 0, 1, 2  # the kinds of work
BATCH = -1  # the last field of a state
MISSION = -1  # the last field of a decision
UNROLLED = 3  # comparisons; a fixed number spares machines of up to four states a loop


class Need(IntEnum):
    """What work takes from a break."""

    MONEY = 0
    TIME = 1


class Effect(IntEnum):
    """What one kind of work does to one machine."""

    REPAIR_COST = 0
    REPLACEMENT_COST = 1
    TIME = 2
    RESTORED_TO = 3
    REPAIRS_KEPT = 4
    REPAIRS_ADDED = 5
    FIRST_ROW = 6  # of the machine, in `at_most` and `completion`


class Info(IntEnum):
    """The keys of `info`."""

    INSPECTION_COST = 0
    REPAIR_COST = 1
    REPLACEMENT_COST = 2
    MAINTENANCE_TIME = 3
    COMPLETION_CHANCE = 4
    COMPLETED = 5


class Constants(NamedTuple):
    """The model's parameters, as a step reads them."""

    batches: float
    inspection_cost: float
    money: float
    time: float
    states: float  # of the machine with the most
    scales: Array  # from a state to its observation
    needs: Array  # [machine, work, `Need`]
    effects: Array  # [3·machine + work, `Effect`]
    weights: Array  # [mission]
    lowest: Array  # [mission, machine]: the worst state that carries the mission
    # The next two have a row for each (machine, repairs, state), in that order.
    at_most: Array  # [row, j]: the chance of ending a batch in state j or worse
    completion: Array  # [mission, row]


def list_effects(needs: Array, state_counts: Array, rows_a_machine: int) -> Array:
    """Return a row of `Effect`s for each machine and each kind of work."""
    effects = []
    for machine, best in enumerate(state_counts - 1):
        _, (repair_cost, repair_time), (replacement_cost, replacement_time) = needs[machine]
        first_row = machine * rows_a_machine
        effects += [
            (0, 0, 0, 0, 1, 0, first_row),
            (repair_cost, 0, repair_time, best, 1, 1, first_row),
            (0, replacement_cost, replacement_time, best, 0, 0, first_row),
        ]
    return np.array(effects, float)


def _decode(c: Constants, action: Array, decision: Array) -> None:
    machines, missions = len(c.needs), len(c.weights)
    decision[machines] = min(int((action[machines] + 1) / 2 * missions), missions - 1)
    for m in range(machines):
        decision[m] = int(action[m] >= -1 / 3) + int(action[m] > 1 / 3)
    while True:  # drop the work with the lowest action value until the plan fits
        cost, time, weakest, weakest_value = 0.0, 0.0, -1, 2.0
        for m in range(machines):
            work = np.uint64(np.int64(decision[m]))
            cost += c.needs[m, work, Need.MONEY.value]
            time += c.needs[m, work, Need.TIME.value]
            if (work != NOTHING) & (action[m] <= weakest_value):
                weakest, weakest_value = m, action[m]
        if ((cost <= c.money) & (time <= c.time)) | (weakest < 0):
            return
        decision[weakest] = NOTHING


def _draw(c: Constants, state: Array, decision: Array, stream: Array, luck: Array) -> None:
    """One uniform draw a machine is all that a batch needs."""


def _advance(c: Constants, state: Array, decision: Array, luck: Array, info: Array) -> tuple[float, bool]:
    machines = len(c.needs)
    mission = np.uint32(decision[machines])
    completion, lowest = c.completion[mission], c.lowest[mission]
    repair_cost, replacement_cost, time, chance, completed = 0.0, 0.0, 0.0, 1.0, True
    for m in range(machines):
        effect = c.effects[np.uint32(3 * m + np.int32(decision[m]))]
        repair_cost += effect[Effect.REPAIR_COST]
        replacement_cost += effect[Effect.REPLACEMENT_COST]
        time += effect[Effect.TIME]
        condition = max(state[m], effect[Effect.RESTORED_TO])
        repairs = state[machines + m] * effect[Effect.REPAIRS_KEPT] + effect[Effect.REPAIRS_ADDED]

        row = np.uint32(np.int32(effect[Effect.FIRST_ROW] + repairs * c.states + condition))
        chance *= completion[row]
        at_most, reached = c.at_most[row], 0
        for j in range(UNROLLED):
            reached += luck[m] >= at_most[j]
        if len(at_most) > UNROLLED:
            for j in range(UNROLLED, len(at_most)):
                reached += luck[m] >= at_most[j]
        completed &= reached >= lowest[m]
        state[m], state[machines + m] = reached, repairs
    batch = state[2 * machines] = state[2 * machines] + 1

    info[Info.INSPECTION_COST] = c.inspection_cost
    info[Info.REPAIR_COST] = repair_cost
    info[Info.REPLACEMENT_COST] = replacement_cost
    info[Info.MAINTENANCE_TIME] = time
    info[Info.COMPLETION_CHANCE] = chance
    info[Info.COMPLETED] = completed
    return c.weights[mission] * chance / c.batches, batch == c.batches


def _observe(c: Constants, state: Array, observation: Array) -> None:
    for j in range(len(observation)):
        observation[j] = state[j] * c.scales[j]


DYNAMICS = Dynamics(decode=_decode, draw=_draw, advance=_advance, observe=_observe, info=Info)
