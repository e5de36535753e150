"""Arrays over a line's states, with an axis a machine.

A machine's *place* on its axis is repairs · N + wear, where wear counts its N states from the best. So place 0 is a new
machine, and the places reachable after some batches are the start of the axis.
"""

import math
from decimal import Decimal

import numpy as np

from cbm_envs import CBOM
from cbm_envs.cbom.dynamics import NOTHING, REPAIR
from cbm_envs.core.checks import TooLargeError
from cbm_envs.engine.compiled import Array, jit

MAX_BYTES = 8 * 10**9
MAX_WORK = 10**12


def shape_before(model: CBOM, batch: int, extra: int = 0) -> tuple[int, ...]:
    """Return the places before a break. One `extra` holds a machine that is repaired yet again."""
    return tuple(int(states) * (batch + 1) + extra for states in model.mechanics.state_counts)


def check_size(model: CBOM) -> None:
    """Refuse a line whose tables would take too much memory or time."""
    kinds, counts = np.unique(model.mechanics.state_counts, return_counts=True)
    powers = list(zip(kinds.tolist(), counts.tolist(), strict=True))
    sizes = [math.prod(Decimal(n * (batch + 1) + 1) ** count for n, count in powers) for batch in range(model.batches)]
    needed = 8 * (sum(sizes) + 2 * sizes[-1])
    line = f"a line of {len(model.machines)} machines by {model.batches} batches"
    if needed > MAX_BYTES:
        raise TooLargeError(
            f"{line} is too large to solve: it would need {needed / 10**9:.3g} GB of memory, and the limit is "
            f"{MAX_BYTES / 1e9:g} GB; it can still be trained, and scored by simulation"
        )
    if sum(sizes) * len(model.mechanics.plans) > MAX_WORK:
        raise TooLargeError(
            f"{line} with {len(model.mechanics.plans):,} plans is too large to solve: "
            f"it would need {needed / 10**9:.3g} GB of "
            f"memory and more than {MAX_WORK:.0e} comparisons; it can still be trained, and scored by simulation"
        )


def read(model: CBOM, observations: Array) -> tuple[Array, Array]:
    """The places and the batch. Observations from a longer horizon go to the nearest state of this one."""
    states, repairs, batches = model.mechanics.read(observations)
    batches = np.minimum(batches, model.batches - 1)
    return (np.minimum(repairs, batches[:, None]) + 1) * model.mechanics.state_counts - 1 - states, batches


@jit
def _state_rows(at: Array, states: Array, batch: int) -> Array:
    machines = len(states)
    rows = np.empty((len(at), 2 * machines + 1))
    for i in range(len(at)):
        for m in range(machines):
            repairs = np.uint32(at[i, m]) // np.uint32(states[m])
            rows[i, m], rows[i, machines + m] = (repairs + 1) * states[m] - 1 - at[i, m], repairs
        rows[i, 2 * machines] = batch
    return rows


def observe(model: CBOM, at: Array, batch: int) -> Array:
    """Return the observations of these places before a batch."""
    return model.mechanics.observe(_state_rows(np.ascontiguousarray(at, np.int32), model.mechanics.state_counts, batch))


def maintained(model: CBOM, at: Array, plans: Array) -> Array:
    """Return the places after the work of these plans."""
    return np.where(
        plans == NOTHING,
        at,
        (plans == REPAIR) * (at // model.mechanics.state_counts + 1) * model.mechanics.state_counts,
    )


def by_place(table: Array) -> Array:
    """A machine's table [repairs, state, ...] as [place, ...]."""
    return table[:, ::-1].reshape(-1, *table.shape[2:])


def completion_table(model: CBOM) -> Array:
    """[machine, place, mission]: the chance that the machine carries the mission."""
    table = np.zeros(
        (len(model.machines), (model.batches + 1) * model.mechanics.state_counts.max(), len(model.missions))
    )
    for rows, chances in zip(table, map(by_place, model.mechanics.completion), strict=True):
        rows[: len(chances)] = chances
    return table


@jit
def _multiply(table: Array, at: Array) -> Array:
    chances = np.ones((len(at), table.shape[2]))
    for i in range(len(at)):
        for m in range(len(table)):
            for mission in range(table.shape[2]):
                chances[i, mission] *= table[m, at[i, m], mission]
    return chances


def completion(model: CBOM, at: Array) -> Array:
    """[state, mission]: the chance of completing the mission from these places, after maintenance."""
    return _multiply(completion_table(model), np.ascontiguousarray(at, np.int32))


def act(model: CBOM, at: Array, plans: Array) -> Array:
    """The actions for these plans, each with its best mission. The mission has no effect beyond its batch."""
    return model.action(plans, (completion(model, maintained(model, at, plans)) * weights(model)).argmax(axis=1))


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


def run_batch(model: CBOM, array: Array, shape: tuple[int, ...], backward: bool, first: int = 0) -> Array:
    """Take expectations of values (`backward`), or carry probabilities on, one machine at a time.

    The array's first axis starts at the place `first`, which is one of an unworn machine.
    """
    for axis, size in enumerate(shape):
        chances = model.mechanics.transitions[axis][:, ::-1, ::-1]
        rows = (chances if backward else chances.transpose(0, 2, 1)).reshape(-1, chances.shape[1])
        outer = math.prod(shape[:axis])
        source = array.reshape(outer, array.shape[axis], -1)
        array = np.empty((*shape[: axis + 1], *array.shape[axis + 1 :]))
        _mix(source, np.ascontiguousarray(rows[0 if axis else first :]), array.reshape(outer, size, -1))
    return array
