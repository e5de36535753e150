"""One break and batch of CBOM.

A state, like an observation, holds each machine's state, then each machine's repair count, then the batches done. A
decision holds each machine's work, then the mission.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cbm_envs.engine.batch import Dynamics
from cbm_envs.engine.compiled import Array, inline

KINDS_OF_WORK = 3
NOTHING, REPAIR, REPLACE = range(KINDS_OF_WORK)
BATCH = -1  # the last field of a state
MISSION = -1  # the last field of a decision
UNROLLED = 3  # comparisons; a fixed number spares machines of up to four states a loop


class Need(IntEnum):
    """What work takes from a break."""

    MONEY = 0
    TIME = 1


class Effect(IntEnum):
    """What one kind of work does to one machine. A step reads this from a table, which is faster than an `if`."""

    REPAIR_COST = 0
    REPLACEMENT_COST = 1
    TIME = 2
    RESTORED_TO = 3  # the machine's state is at least this afterwards
    REPAIRS_KEPT = 4  # the repair count is multiplied by this,
    REPAIRS_ADDED = 5  # and then this is added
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
    money: float  # for maintenance in one break
    time: float
    states: float  # of the machine with the most
    scales: Array  # from a state to its observation
    needs: Array  # [machine, work, `Need`]
    effects: Array  # [3·machine + work, `Effect`]
    weights: Array  # [mission]
    lowest: Array  # [mission, machine]: the worst state that carries the mission
    # The next two have a row for each (machine, repairs, state), in that order.
    at_most: Array  # [row, j]: the probability of ending a batch in state j or worse
    completion: Array  # [mission, row]: the probability of ending it in a state that carries the mission


def list_effects(needs: Array, state_counts: Array, rows_per_machine: int) -> Array:
    """Return a row of `Effect`s for each machine and each kind of work."""
    effects = np.zeros((len(needs), KINDS_OF_WORK, len(Effect)))
    effects[:, REPAIR, Effect.REPAIR_COST] = needs[:, REPAIR, Need.MONEY]
    effects[:, REPLACE, Effect.REPLACEMENT_COST] = needs[:, REPLACE, Need.MONEY]
    effects[:, :, Effect.TIME] = needs[:, :, Need.TIME]
    effects[:, [REPAIR, REPLACE], Effect.RESTORED_TO] = state_counts[:, None] - 1
    effects[:, [NOTHING, REPAIR], Effect.REPAIRS_KEPT] = 1
    effects[:, REPAIR, Effect.REPAIRS_ADDED] = 1
    effects[:, :, Effect.FIRST_ROW] = np.arange(len(needs))[:, None] * rows_per_machine
    return effects.reshape(-1, len(Effect))


def _decode(constants: Constants, action: Array, decision: Array) -> None:
    machines = len(constants.needs)
    missions = len(constants.weights)
    mission = int((action[machines] + 1) / 2 * missions)
    decision[machines] = min(mission, missions - 1)
    for m in range(machines):
        # The work is the number of thresholds passed. An `if` would often be mispredicted here.
        decision[m] = int(action[m] >= -1 / 3) + int(action[m] > 1 / 3)
    _drop_work_until_it_fits(constants, action, decision)


@inline
def _drop_work_until_it_fits(constants: Constants, action: Array, decision: Array) -> None:
    """Drop the work with the lowest action value, again and again, until the plan fits the budget and the break."""
    while True:
        cost = 0.0
        time = 0.0
        weakest = -1
        weakest_value = 2.0  # above every action
        for m in range(len(constants.needs)):
            work = np.uint64(np.int64(decision[m]))
            cost += constants.needs[m, work, Need.MONEY.value]
            time += constants.needs[m, work, Need.TIME.value]
            if (work != NOTHING) & (action[m] <= weakest_value):
                weakest = m
                weakest_value = action[m]
        fits = (cost <= constants.money) & (time <= constants.time)
        if fits | (weakest < 0):  # doing nothing is always allowed
            return
        decision[weakest] = NOTHING


def _draw(constants: Constants, state: Array, decision: Array, stream: Array, samples: Array) -> None:
    """One uniform draw a machine is all that a batch needs."""


@inline
def _invert_distribution(at_most: Array, draw: float) -> int:
    """Return the state that a uniform draw stands for: the number of cumulative probabilities that it reaches."""
    state = 0
    for j in range(UNROLLED):
        state += draw >= at_most[j]
    if len(at_most) > UNROLLED:
        for j in range(UNROLLED, len(at_most)):
            state += draw >= at_most[j]
    return state


def _advance(constants: Constants, state: Array, decision: Array, samples: Array, info: Array) -> tuple[float, bool]:
    # The indices are unsigned, which spares numba's test for one that counts from the end.
    machines = len(constants.needs)
    mission = np.uint32(decision[machines])
    completion = constants.completion[mission]
    lowest = constants.lowest[mission]
    repair_cost = replacement_cost = time = 0.0
    completion_probability = 1.0
    completed = True
    for m in range(machines):
        # The break.
        effect = constants.effects[np.uint32(KINDS_OF_WORK * m + np.int32(decision[m]))]
        repair_cost += effect[Effect.REPAIR_COST]
        replacement_cost += effect[Effect.REPLACEMENT_COST]
        time += effect[Effect.TIME]
        condition = max(state[m], effect[Effect.RESTORED_TO])
        repairs = state[machines + m] * effect[Effect.REPAIRS_KEPT] + effect[Effect.REPAIRS_ADDED]

        # The batch.
        row = np.uint32(np.int32(effect[Effect.FIRST_ROW] + repairs * constants.states + condition))
        completion_probability *= completion[row]
        next_condition = _invert_distribution(constants.at_most[row], samples[m])
        completed &= next_condition >= lowest[m]
        state[m] = next_condition
        state[machines + m] = repairs
    batches_done = state[2 * machines] + 1
    state[2 * machines] = batches_done

    info[Info.INSPECTION_COST] = constants.inspection_cost
    info[Info.REPAIR_COST] = repair_cost
    info[Info.REPLACEMENT_COST] = replacement_cost
    info[Info.MAINTENANCE_TIME] = time
    info[Info.COMPLETION_CHANCE] = completion_probability
    info[Info.COMPLETED] = completed
    reward = constants.weights[mission] * completion_probability / constants.batches
    return reward, batches_done == constants.batches


def _observe(constants: Constants, state: Array, observation: Array) -> None:
    for j in range(len(observation)):
        observation[j] = state[j] * constants.scales[j]


DYNAMICS = Dynamics(decode=_decode, draw=_draw, advance=_advance, observe=_observe, info=Info)
