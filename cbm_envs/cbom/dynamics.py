"""One break and batch of CBOM.

State: [each machine's state, each repair count, batches done]. Decision: [each machine's work, mission].
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cbm_envs.compiled import Array, inline

if TYPE_CHECKING:
    from cbm_envs.cbom.model import CBOM

INFO = ("inspection_cost", "repair_cost", "replacement_cost", "maintenance_time", "completion_chance", "completed")
NOTHING, REPAIR, REPLACE = 0, 1, 2


class Constants(NamedTuple):
    batches: float
    inspection_cost: float
    money: float
    time: float
    states: int  # of the machine with the most
    best: Array  # [machine]
    scales: Array  # from a state to its observation
    needs: Array  # [machine, work, cost or time]
    weights: Array  # [mission]
    lowest: Array  # [mission, machine]: the worst state that carries the mission
    # The next two have a row for each (machine, repairs, state), in that order.
    at_most: Array  # [row, j]: the chance of ending a batch in state j or worse
    completion: Array  # [mission, row]


def constants(model: "CBOM") -> Constants:
    size = (len(model.machines), model.batches + 1, model._states.max())
    at_most, completion = np.ones((*size, (size[-1] + 2) // 4 * 4)), np.zeros((*size, len(model.missions)))
    for machine, states in enumerate(model._states):
        below = np.cumsum(model._transitions[machine], axis=2)[:, :, :-1]
        at_most[machine, :, :states, : states - 1] = np.where(np.tri(states, states - 1, -1), below, 1)
        completion[machine, :, :states] = model._completion[machine]
    return Constants(
        batches=float(model.batches),
        inspection_cost=model.inspection_cost,
        money=float(model._allowance[0]),
        time=float(model._allowance[1]),
        states=int(size[-1]),
        best=model._states - 1.0,
        scales=1 / np.append(model._states - 1, [model.batches] * (len(model.machines) + 1)),
        needs=model._needs,
        weights=np.array([mission.weight for mission in model.missions]),
        lowest=np.array([(~enough).sum(axis=0) for enough in model._sufficient]).T.copy(),
        at_most=at_most.reshape(-1, at_most.shape[-1]),
        completion=completion.reshape(-1, len(model.missions)).T.copy(),
    )


@inline
def decode(c: Constants, action: Array, decision: Array) -> None:
    machines, missions = len(c.best), len(c.weights)
    decision[machines] = min(int((action[machines] + 1) / 2 * missions), missions - 1)
    for m in range(machines):
        decision[m] = int(action[m] >= -1 / 3) + int(action[m] > 1 / 3)
    while True:  # drop the work with the lowest action value until the plan fits
        cost, time, weakest, weakest_value = 0.0, 0.0, -1, 2.0
        for m in range(machines):
            work = np.uint64(np.int64(decision[m]))
            cost += c.needs[m, work, 0]
            time += c.needs[m, work, 1]
            if (work != NOTHING) & (action[m] <= weakest_value):
                weakest, weakest_value = m, action[m]
        if ((cost <= c.money) & (time <= c.time)) | (weakest < 0):
            return
        decision[weakest] = NOTHING


@inline
def draw(c: Constants, state: Array, decision: Array, stream: Array, luck: Array) -> None:
    """One uniform draw a machine is all that a batch needs."""


@inline
def advance(c: Constants, state: Array, decision: Array, luck: Array, info: Array) -> tuple[float, bool]:
    machines = len(c.best)
    mission = np.uint32(decision[machines])
    completion, lowest = c.completion[mission], c.lowest[mission]
    repair_cost, replacement_cost, time, chance, completed = 0.0, 0.0, 0.0, 1.0, True
    for m in range(machines):
        work = np.uint32(decision[m])
        repair_cost += c.needs[m, work, 0] * (work == REPAIR)
        replacement_cost += c.needs[m, work, 0] * (work == REPLACE)
        time += c.needs[m, work, 1]
        condition = max(state[m], c.best[m] * (work != NOTHING))
        repairs = (state[machines + m] + (work == REPAIR)) * (work != REPLACE)

        row = np.uint32((m * (c.batches + 1) + repairs) * c.states + condition)
        chance *= completion[row]
        reached = 0
        for j in range(0, c.at_most.shape[1], 4):  # a fixed four at a time spares most machines a loop
            for k in range(4):
                reached += luck[m] >= c.at_most[row, np.uint32(j + k)]
        completed &= reached >= lowest[m]
        state[m], state[machines + m] = reached, repairs
    state[2 * machines] += 1

    info[0], info[1], info[2] = c.inspection_cost, repair_cost, replacement_cost
    info[3], info[4], info[5] = time, chance, completed
    return c.weights[mission] * chance / c.batches, state[2 * machines] == c.batches


@inline
def observe(c: Constants, state: Array, observation: Array) -> None:
    for j in range(len(observation)):
        observation[j] = state[j] * c.scales[j]
