"""The optimal policy of CBOM, by backward induction.

    U_t(y) = best mission's reward from y + E[V_{t+1} | y]      y: the state after maintenance
    V_t(x) = max over feasible plans of U_t(x after the plan)

Machines wear independently, so the expectation goes one axis at a time and no joint matrix is built. Only U is kept:
a few look-ups in it give the best plan in any state, and the cost of any other. Every plan is tried in every state, so
the bounds allow only for rounding.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from cbm_envs import CBOM
from cbm_envs.cbom.dynamics import NOTHING, REPAIR
from cbm_envs.core import cores
from cbm_envs.engine.compiled import Array, jit
from exact import progress
from exact.cbom import grid
from exact.cbom.evaluation import CBOMRegrets, best_plans, metrics_of
from exact.policies import Policy
from exact.results import Solution

_BLOCK = 1 << 17  # entries, at the least
_MOST_THREADS = 4


@jit
def _add_best_reward(values: Array, upstream: Array, last: Array) -> None:
    best = np.empty(values.shape[1])
    for o in range(len(values)):
        best[:] = 0
        for mission in range(len(last)):
            chance, row = upstream[mission, o], last[mission]
            for j in range(len(best)):
                best[j] = max(best[j], chance * row[j])
        out = values[o]
        for j in range(len(best)):
            out[j] += best[j]


@jit
def _maximise(after: Array, offsets: Array, plans: Array, shape: Array, states: int, values: Array) -> None:
    """A row of `values` for each state of the other machines; the last machine runs along it.

    Rows are short, so views of them and checks for negative indices would cost as much as the work.
    """
    others, width = len(shape) - 1, np.uint64(values.shape[1])
    at, renewed = np.zeros(others, np.intp), np.empty(values.shape[1] // states)
    for row in range(len(values)):
        values[row], renewed[:] = 0, 0
        for p in range(len(plans)):
            first = np.uint64(0)
            for m in range(others):
                first += np.uint64(offsets[m, np.uint64(plans[p, m]), np.uint64(at[m])])
            if plans[p, others] == NOTHING:
                for j in range(width):
                    values[row, j] = max(values[row, j], after[first + j])
            else:
                stride = states if plans[p, others] == REPAIR else 0
                for count in range(len(renewed)):
                    renewed[count] = max(renewed[count], after[first + np.uint64((count + 1) * stride)])
        for count in range(len(renewed)):
            for j in range(count * states, (count + 1) * states):
                values[row, np.uint32(j)] = max(values[row, np.uint32(j)], renewed[count])
        for m in range(others - 1, -1, -1):
            at[m] = at[m] + 1 if at[m] + 1 < shape[m] else 0
            if at[m]:
                break


def _before_break(model: CBOM, after: Array, batch: int, places: range) -> Array:
    """V, for these places of the first machine."""
    shape = (len(places), *grid.shape_before(model, batch)[1:])
    at = np.arange(max(shape))[:, None, None] + places.start * (np.arange(len(shape)) == 0)
    offsets = grid.maintained(model, at, np.arange(3)[:, None]) * (np.array(after.strides) // 8)
    values = np.empty(shape)
    rows = values.reshape(-1, shape[-1])
    _maximise(
        after.ravel(), offsets.T.copy(), model.mechanics.plans, np.array(shape), model.mechanics.state_counts[-1], rows
    )
    return values


def _add_rewards(model: CBOM, values: Array) -> None:
    tables = [
        grid.by_place(table)[:size].T for table, size in zip(model.mechanics.completion, values.shape, strict=True)
    ]
    upstream = grid.weights(model)[:, None]
    for table in tables[:-1]:
        upstream = (upstream[:, :, None] * table[:, None, :]).reshape(len(table), -1)
    _add_best_reward(values.reshape(-1, values.shape[-1]), np.ascontiguousarray(upstream), tables[-1].copy())


def _step_back(model: CBOM, after: Array, batch: int) -> Array:
    """U of the batch before. The first machine's repair counts make blocks that stay in the cache, a thread each."""
    earlier, shape, states = (
        np.empty(grid.shape_before(model, batch - 1, 1)),
        grid.shape_before(model, batch),
        int(model.mechanics.state_counts[0]),
    )
    # `_maximise` takes the last machine's axis whole, so a lone machine is one block.
    length = shape[0] if len(shape) == 1 else states * math.ceil(_BLOCK / (states * math.prod(shape[1:])))

    def fill(first: int) -> None:
        block = earlier[first : first + length]
        values = _before_break(model, after, batch, range(first, min(first + length, shape[0])))
        block[:] = grid.run_batch(model, values, block.shape, backward=True, first=first)

    firsts = range(0, len(earlier), length)
    with ThreadPoolExecutor(min(cores.available(), _MOST_THREADS)) as pool:  # ended here, so a later fork is safe
        list((pool.map if len(firsts) > 1 else map)(fill, firsts))
    _add_rewards(model, earlier)
    return earlier


def _act(model: CBOM, after: list[Array], observations: Array) -> Array:
    at, batches = grid.read(model, observations)
    plans = np.empty_like(at)
    for batch in np.unique(batches):
        plans[batches == batch] = best_plans(model, after[batch], at[batches == batch])
    return grid.act(model, at, plans)


def solve(model: CBOM) -> Solution:
    """Find the optimum and its bounds."""
    grid.check_size(model)
    after = [np.zeros(grid.shape_before(model, model.batches - 1, 1))]
    _add_rewards(model, after[0])
    for batch in range(model.batches - 1, 0, -1):
        progress.report(f"batch {model.batches - batch} of {model.batches}, from the last")
        after.insert(0, _step_back(model, after[0], batch))
    value = float(_before_break(model, after[0], 0, range(model.mechanics.state_counts[0])).flat[0])

    rule = partial(_act, model, after)
    opening = model.describe_action(rule(grid.observe(model, np.zeros((1, len(model.machines)), int), 0)))
    policy = Policy(model, rule, f"first {opening}; later breaks depend on the machines' states")
    rounding = 1e-14 * model.batches * len(model.machines) * value
    bounds, measure = (value - rounding, value + rounding), partial(metrics_of, model, policy.decide)
    return Solution(value, bounds, True, policy, {}, measure, CBOMRegrets(model, value, after))
