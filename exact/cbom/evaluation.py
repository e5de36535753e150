"""The worth of a CBOM policy, by carrying the distribution of the state forward from batch to batch."""

from functools import partial
from typing import NamedTuple, cast

import numpy as np

from cbm_envs import CBOM
from cbm_envs.cbom.dynamics import NOTHING, REPAIR
from cbm_envs.compiled import Array, jit
from cbm_envs.maps import Decide
from exact.cbom import grid
from exact.policies import Policy
from exact.results import Measurement, Solution

_CHUNK = 1 << 16


class _Visits(NamedTuple):
    """Some of the states that the policy reaches before one batch, and what it does there."""

    batch: int
    at: Array
    chances: Array
    maintained: Array
    rewards: Array


@jit
def _best_plans(after: Array, strides: Array, states: Array, plans: Array, at: Array) -> Array:
    chosen, offsets = np.zeros(len(at), np.intp), np.zeros((len(states), 3), np.intp)
    for i in range(len(at)):
        for m in range(len(states)):
            offsets[m, NOTHING] = at[i, m] * strides[m]
            offsets[m, REPAIR] = (at[i, m] // states[m] + 1) * states[m] * strides[m]
        best = -1.0
        for p in range(len(plans)):
            place = 0
            for m in range(len(states)):
                place += offsets[m, plans[p, m]]
            if after[place] > best * (1 + 1e-15):  # a tie goes to the earlier plan, which spares needless work
                best, chosen[i] = after[place], p
    return chosen


def best_plans(model: CBOM, after: Array, at: Array) -> Array:
    """The plans that lead from these places to the highest of the values `after`."""
    strides = np.array(after.strides) // 8
    return model._plans[_best_plans(after.ravel(), strides, model._states, model._plans, at.astype(np.intp))]


def _regrets(model: CBOM, visits: list[_Visits], best: Solution) -> tuple[Array, Array]:
    """The chance of each state times (its optimal value − the optimal value of the action taken)."""
    observations, regrets = [], []
    for batch, at, chances, maintained, rewards in visits:
        after = best._values[batch]
        optimal = after[tuple(grid.maintained(model, at, best_plans(model, after, at)).T)]
        best_reward = (grid.completion(model, maintained) * grid.weights(model)).max(axis=1)
        observations.append(grid.observe(model, at, batch))
        regrets.append(chances * (optimal - after[tuple(maintained.T)] + best_reward - rewards))
    return np.concatenate(observations), np.concatenate(regrets)


@jit
def _reached(flat: Array, shape: Array) -> Array:
    at = np.empty((len(flat), len(shape)), np.int32)
    for i in range(len(flat)):
        rest = np.uint32(flat[i])
        for m in range(len(shape) - 1, -1, -1):
            rest, at[i, m] = np.uint32(rest // np.uint32(shape[m])), rest % np.uint32(shape[m])
    return at


@jit
def _play(at: Array, chances: Array, decisions: Array, line: tuple, totals: Array, highest: Array) -> tuple:
    """The places after maintenance and the rewards. Adds to `totals`, and raises `highest` to the places met."""
    states, completion, costs, weights = line
    maintained, rewards = np.empty_like(at), np.empty(len(at))
    for i in range(len(at)):
        mission, completing = int(decisions[i, -1]), 1.0
        for m in range(len(states)):
            work, place = int(decisions[i, m]), at[i, m]
            if work != NOTHING:
                place = (place // states[m] + 1) * states[m] if work == REPAIR else 0
                totals[1 + work] += chances[i]
                totals[4] += chances[i] * costs[m, work]
            maintained[i, m], highest[m] = place, max(highest[m], place)
            completing *= completion[m, place, mission]
        rewards[i] = completing * weights[mission]
        totals[0] += chances[i] * rewards[i]
        totals[1] += chances[i] * completing
    return maintained, rewards


def _carry_on(model: CBOM, visits: list[_Visits], highest: Array) -> Array:
    """The distribution after the batch, on axes just long enough for the repair counts that occur."""
    shape = tuple(((highest // model._states + 1) * model._states).tolist())
    chances = np.zeros(shape)
    for part in visits:
        np.add.at(chances.reshape(-1), part.maintained @ (np.array(chances.strides) // 8), part.chances)
    return grid.run_batch(model, chances, shape, backward=False)


def measure(model: CBOM, decide: Decide) -> Measurement:
    machines = len(model.machines)
    line = (model._states, grid.completion_table(model), model._needs[:, :, 0].copy(), grid.weights(model))
    distribution, visits, totals = np.ones((1,) * machines), list[_Visits](), np.zeros(5)
    for batch in range(model.batches):
        reached, earlier, highest = np.flatnonzero(distribution), len(visits), np.zeros(machines, np.intp)
        for first in range(0, len(reached), _CHUNK):
            chunk, part = reached[first : first + _CHUNK], np.zeros(5)
            at, chances = _reached(chunk, np.array(distribution.shape)), distribution.reshape(-1)[chunk]
            decisions = decide(grid.observe(model, at, batch))
            visits.append(_Visits(batch, at, chances, *_play(at, chances, decisions, line, part, highest)))
            totals += part
        if batch + 1 < model.batches:
            distribution = _carry_on(model, visits[earlier:], highest)
    names = ("completion_rate", "repairs_per_break", "replacements_per_break", "maintenance_cost_per_break")
    metrics = dict(zip(names, (totals[1:] / model.batches).tolist(), strict=True))
    return Measurement(float(totals[0]), metrics, partial(_regrets, model, visits))


def metrics_of(policy: Policy) -> dict[str, float]:
    model = cast(CBOM, policy.model)
    return measure(model, lambda observations: model._decode(policy(observations), len(observations))).metrics
