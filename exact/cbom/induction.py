"""Backward induction for CBOM. With x as the state before the break of batch t, and y as the state after it,

    Q_t(y) = the best mission's reward from y + E[V_{t+1}(x') | y]
    V_t(x) = max over feasible plans of Q_t(x after the plan)

Only Q is kept: a few look-ups in it give the best plan in any state, and what any other plan loses.
"""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from cbm_envs import CBOM
from cbm_envs.cbom.dynamics import NOTHING, REPAIR, REPLACE
from cbm_envs.core import cores
from cbm_envs.engine.compiled import Array, jit
from exact import progress
from exact.cbom import grid, wear

_LEAST_BLOCK_ENTRIES = 1 << 17
_MOST_THREADS = 4


@jit
def _add_best_reward(values: Array, upstream: Array, last: Array) -> None:
    """Add to values[i, j] the largest of upstream[mission, i] · last[mission, j]."""
    best = np.empty(values.shape[1])
    for i in range(len(values)):
        best[:] = 0
        for mission in range(len(last)):
            upstream_reward = upstream[mission, i]
            p_last = last[mission]
            for j in range(len(best)):
                best[j] = max(best[j], upstream_reward * p_last[j])
        row = values[i]
        for j in range(len(best)):
            row[j] += best[j]


def _add_rewards(model: CBOM, values: Array) -> None:
    """Add the best mission's reward to the value of every state after a break."""
    p_carry = []  # for each machine, [mission, place]
    for completion, size in zip(model.mechanics.completion, values.shape, strict=True):
        p_carry.append(grid.by_place(completion)[:size].T)

    # Each mission's weight, times the probability that all machines but the last carry it.
    upstream = grid.weights(model)[:, None]
    for probabilities in p_carry[:-1]:
        outer_product = upstream[:, :, None] * probabilities[:, None, :]
        upstream = outer_product.reshape(len(model.missions), -1)
    rows = values.reshape(-1, values.shape[-1])
    _add_best_reward(rows, np.ascontiguousarray(upstream), p_carry[-1].copy())


@jit
def _maximise(q_values: Array, offsets: Array, plans: Array, shape: Array, states: int, values: Array) -> None:
    """Fill `values` with V. It has a row for each state of the other machines, and the last machine runs along it.

    `offsets[machine, work, place]` is what the machine's place after that work adds to an index of the flat
    `q_values`. The last machine has this many `states`.

    Rows are short, so views of them and checks for negative indices would cost as much as the work. Hence the
    unsigned indices.
    """
    last = len(shape) - 1
    width = np.uint64(values.shape[1])
    places = np.zeros(last, np.intp)
    # Work on the last machine undoes its wear, so the result depends only on its repair count.
    best_with_work = np.empty(values.shape[1] // states)
    for row in range(len(values)):
        values[row] = 0
        best_with_work[:] = 0
        for plan in range(len(plans)):
            row_start = np.uint64(0)
            for machine in range(last):
                work = np.uint64(plans[plan, machine])
                row_start += np.uint64(offsets[machine, work, np.uint64(places[machine])])
            if plans[plan, last] == NOTHING:
                for place in range(width):
                    values[row, place] = max(values[row, place], q_values[row_start + place])
            else:
                places_per_repair = states if plans[plan, last] == REPAIR else 0  # a replacement leads to place 0
                for repairs in range(len(best_with_work)):
                    new_place = np.uint64((repairs + 1) * places_per_repair)
                    best_with_work[repairs] = max(best_with_work[repairs], q_values[row_start + new_place])
        for repairs in range(len(best_with_work)):
            for column in range(repairs * states, (repairs + 1) * states):
                values[row, np.uint32(column)] = max(values[row, np.uint32(column)], best_with_work[repairs])

        # Count on to the places of the next row, as an odometer does.
        for machine in range(last - 1, -1, -1):
            places[machine] += 1
            if places[machine] < shape[machine]:
                break
            places[machine] = 0


def _values_before_break(model: CBOM, q_values: Array, batch: int, first_machine: range) -> Array:
    """Return V for these places of the first machine, and all places of the others."""
    mechanics = model.mechanics
    shape = (len(first_machine), *grid.shape_before_break(model, batch)[1:])
    first_places = np.zeros(len(shape), np.intp)
    first_places[0] = first_machine.start

    # These broadcast to [place, work, machine].
    places = np.arange(max(shape))[:, None, None] + first_places
    work = np.array([NOTHING, REPAIR, REPLACE])[:, None]
    offsets = grid.after_work(model, places, work) * grid.strides_of(q_values)

    values = np.empty(shape)
    rows = values.reshape(-1, shape[-1])
    _maximise(q_values.ravel(), offsets.T.copy(), mechanics.plans, np.array(shape), mechanics.state_counts[-1], rows)
    return values


def _block_length(model: CBOM, shape: tuple[int, ...]) -> int:
    """Return how many places of the first machine make a block: whole repair counts, few enough for the cache."""
    if len(shape) == 1:  # `_maximise` takes the last machine's axis whole
        return shape[0]
    states = int(model.mechanics.state_counts[0])
    entries_per_repair_count = states * math.prod(shape[1:])
    return states * math.ceil(_LEAST_BLOCK_ENTRIES / entries_per_repair_count)


def _step_back(model: CBOM, q_values: Array, batch: int) -> Array:
    """From Q of this batch, return Q of the one before. It is filled block by block, in several threads."""
    shape = grid.shape_before_break(model, batch)
    earlier = np.empty(grid.shape_after_break(model, batch - 1))
    length = _block_length(model, shape)

    def fill_block(start: int) -> None:
        first_machine = range(start, min(start + length, shape[0]))
        values = _values_before_break(model, q_values, batch, first_machine)
        block = earlier[start : start + length]
        block[:] = wear.expected_values(model, values, block.shape, first_place=start)

    starts = range(0, len(earlier), length)
    if len(starts) == 1:
        fill_block(0)
    else:
        with ThreadPoolExecutor(min(cores.available(), _MOST_THREADS)) as pool:  # ended here, so a later fork is safe
            list(pool.map(fill_block, starts))
    _add_rewards(model, earlier)
    return earlier


def backward_induction(model: CBOM) -> tuple[float, list[Array]]:
    """Return the value of a new line, and Q for each batch."""
    last_batch = model.batches - 1
    q_values = [np.zeros(grid.shape_after_break(model, last_batch))]
    _add_rewards(model, q_values[0])
    for batch in range(last_batch, 0, -1):
        progress.report(f"batch {model.batches - batch} of {model.batches}, from the last")
        q_values.insert(0, _step_back(model, q_values[0], batch))
    first_machine = range(model.mechanics.state_counts[0])
    first_values = _values_before_break(model, q_values[0], 0, first_machine)
    return float(first_values.flat[0]), q_values


@jit
def _best_plan_indices(q_values: Array, strides: Array, state_counts: Array, plans: Array, places: Array) -> Array:
    machines = len(state_counts)
    best_plan = np.zeros(len(places), np.intp)
    offsets = np.zeros((machines, 3), np.intp)  # [machine, work]. That of a replacement stays 0
    for i in range(len(places)):
        for machine in range(machines):
            repairs = places[i, machine] // state_counts[machine]
            offsets[machine, NOTHING] = places[i, machine] * strides[machine]
            offsets[machine, REPAIR] = (repairs + 1) * state_counts[machine] * strides[machine]
        best = -1.0
        for plan in range(len(plans)):
            index = 0
            for machine in range(machines):
                index += offsets[machine, plans[plan, machine]]
            if q_values[index] > best * (1 + 1e-15):  # a tie goes to the earlier plan, which spares needless work
                best = q_values[index]
                best_plan[i] = plan
    return best_plan


def best_plans(model: CBOM, q_values: Array, places: Array) -> Array:
    """Return the plans that lead from these places to the highest Q of one batch."""
    plans = model.mechanics.plans
    strides = grid.strides_of(q_values)
    indices = _best_plan_indices(q_values.ravel(), strides, model.mechanics.state_counts, plans, places.astype(np.intp))
    return plans[indices]
