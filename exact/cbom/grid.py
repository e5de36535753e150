"""Arrays over a line's states, with an axis a machine.

A machine's *place* on its axis is repairs · N + wear, where wear counts its N states from the best. So place 0 is a new
machine, and the places reachable after some batches are the start of the axis.
"""

import math
from typing import Any

import numpy as np

from cbm_envs import CBOM
from cbm_envs.cbom.dynamics import NOTHING, REPAIR
from cbm_envs.compiled import Array, jit


def places(model: CBOM, states: Array, repairs: Array) -> Array:
    return np.asarray(repairs * model._states + model._states - 1 - states)


def observe(model: CBOM, at: Array, batch: int) -> Array:
    repairs, wear = np.divmod(at, model._states)
    return model._observe(np.column_stack([model._states - 1 - wear, repairs, np.full(len(at), batch)]))


def maintained(model: CBOM, at: Array, plans: Array) -> Array:
    return np.where(plans == NOTHING, at, (plans == REPAIR) * (at // model._states + 1) * model._states)


def by_place(table: Array) -> Array:
    """A machine's table [repairs, state, ...] as [place, ...]."""
    return table[:, ::-1].reshape(-1, *table.shape[2:])


def completion(model: CBOM, at: Array) -> Array:
    """[state, mission]: the chance of completing the mission from these places, after maintenance."""
    chances: Any = math.prod(by_place(table)[at[:, m]] for m, table in enumerate(model._completion))
    return np.asarray(chances)


def weights(model: CBOM) -> Array:
    """Each mission's reward when it is certain to be completed."""
    return np.array([mission.weight for mission in model.missions]) / model.batches


@jit
def _mix(source: Array, rows: Array, target: Array) -> None:
    outer, size, inner = target.shape
    states = rows.shape[1]
    if inner == 1:
        firsts = np.arange(size) // states * states
        for o in range(outer):
            line, out = source[o].ravel(), target[o].ravel()
            for j in range(size):
                total = 0.0
                for e in range(states):
                    total += rows[j, e] * line[np.uint32(firsts[j] + e)]
                out[j] = total
        return
    for o in range(outer):
        for j in range(size):
            out, first = target[o, j], j // states * states
            out[:] = 0
            for e in range(states):
                weight, line = rows[j, e], source[o, first + e]
                if weight:
                    for i in range(inner):
                        out[i] += weight * line[i]


def run_batch(model: CBOM, array: Array, shape: tuple[int, ...], backward: bool) -> Array:
    """Take expectations of values (`backward`), or carry probabilities on, one machine at a time."""
    for axis, size in enumerate(shape):
        chances = model._transitions[axis][:, ::-1, ::-1]
        rows = (chances if backward else chances.transpose(0, 2, 1)).reshape(-1, chances.shape[1])
        outer = math.prod(shape[:axis])
        source = array.reshape(outer, array.shape[axis], -1)
        array = np.empty((*shape[: axis + 1], *array.shape[axis + 1 :]))
        _mix(source, np.ascontiguousarray(rows), array.reshape(outer, size, -1))
    return array
