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
_REPAIR_COST, _REPLACEMENT_COST, _TIME, _RESTORED_TO, _REPAIRS_KEPT, _REPAIRS_ADDED, _FIRST_ROW = range(7)
_UNROLLED = 3  # comparisons; a fixed number spares machines of up to four states a loop


class Constants(NamedTuple):
    batches: float
    inspection_cost: float
    money: float
    time: float
    states: float  # of the machine with the most
    scales: Array  # from a state to its observation
    needs: Array  # [machine, work, cost or time]
    effects: Array  # [3·machine + work, one of the columns above]
    weights: Array  # [mission]
    lowest: Array  # [mission, machine]: the worst state that carries the mission
    # The next two have a row for each (machine, repairs, state), in that order.
    at_most: Array  # [row, j]: the chance of ending a batch in state j or worse
    completion: Array  # [mission, row]


def _effects(model: "CBOM", rows_a_machine: int) -> Array:
    effects = []
    for machine, best in enumerate(model._states - 1):
        _, (repair_cost, repair_time), (replacement_cost, replacement_time) = model._needs[machine]
        first_row = machine * rows_a_machine
        effects += [
            (0, 0, 0, 0, 1, 0, first_row),
            (repair_cost, 0, repair_time, best, 1, 1, first_row),
            (0, replacement_cost, replacement_time, best, 0, 0, first_row),
        ]
    return np.array(effects, float)


def constants(model: "CBOM") -> Constants:
    size = (len(model.machines), model.batches + 1, model._states.max())
    at_most, completion = np.ones((*size, max(size[-1] - 1, _UNROLLED))), np.zeros((*size, len(model.missions)))
    for machine, states in enumerate(model._states):
        below = np.cumsum(model._transitions[machine], axis=2)[:, :, :-1]
        at_most[machine, :, :states, : states - 1] = np.where(np.tri(states, states - 1, -1), below, 1)
        completion[machine, :, :states] = model._completion[machine]
    return Constants(
        batches=float(model.batches),
        inspection_cost=model.inspection_cost,
        money=float(model._allowance[0]),
        time=float(model._allowance[1]),
        states=float(size[-1]),
        scales=1 / np.append(model._states - 1, [model.batches] * (len(model.machines) + 1)),
        needs=model._needs,
        effects=_effects(model, size[1] * size[2]),
        weights=np.array([mission.weight for mission in model.missions]),
        lowest=np.array([(~enough).sum(axis=0) for enough in model._sufficient]).T.copy(),
        at_most=at_most.reshape(-1, at_most.shape[-1]),
        completion=completion.reshape(-1, len(model.missions)).T.copy(),
    )


@inline
def decode(c: Constants, action: Array, decision: Array) -> None:
    machines, missions = len(c.needs), len(c.weights)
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
    machines = len(c.needs)
    mission = np.uint32(decision[machines])
    completion, lowest = c.completion[mission], c.lowest[mission]
    repair_cost, replacement_cost, time, chance, completed = 0.0, 0.0, 0.0, 1.0, True
    for m in range(machines):
        effect = c.effects[np.uint32(3 * m + np.int32(decision[m]))]
        repair_cost += effect[_REPAIR_COST]
        replacement_cost += effect[_REPLACEMENT_COST]
        time += effect[_TIME]
        condition = max(state[m], effect[_RESTORED_TO])
        repairs = state[machines + m] * effect[_REPAIRS_KEPT] + effect[_REPAIRS_ADDED]

        row = np.uint32(np.int32(effect[_FIRST_ROW] + repairs * c.states + condition))
        chance *= completion[row]
        at_most, reached = c.at_most[row], 0
        for j in range(_UNROLLED):
            reached += luck[m] >= at_most[j]
        if len(at_most) > _UNROLLED:
            for j in range(_UNROLLED, len(at_most)):
                reached += luck[m] >= at_most[j]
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
