"""The worth of a CBOM policy, by carrying the distribution of the state forward from batch to batch."""

from functools import partial
from typing import NamedTuple, cast

import numpy as np

from cbm_envs import CBOM
from cbm_envs.cbom.dynamics import NOTHING, REPAIR, REPLACE
from cbm_envs.compiled import Array, jit
from exact.cbom import grid
from exact.policies import Decide, Policy
from exact.results import Measurement, Solution

_CHUNK = 1 << 18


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


def _carry_on(model: CBOM, visits: list[_Visits]) -> Array:
    """The distribution after the batch, on axes just long enough for the repair counts that occur."""
    highest = np.max([part.maintained.max(axis=0) for part in visits], axis=0)
    shape = tuple(((highest // model._states + 1) * model._states).tolist())
    chances = np.zeros(shape)
    for part in visits:
        np.add.at(chances.reshape(-1), np.ravel_multi_index(tuple(part.maintained.T), shape), part.chances)
    return grid.run_batch(model, chances, shape, backward=False)


def measure(model: CBOM, decide: Decide) -> Measurement:
    machines = np.arange(len(model.machines))
    distribution, visits, value, totals = np.ones((1,) * len(machines)), list[_Visits](), 0.0, np.zeros(4)
    for batch in range(model.batches):
        reached, earlier = np.flatnonzero(distribution), len(visits)
        for first in range(0, len(reached), _CHUNK):
            chunk = reached[first : first + _CHUNK]
            at, chances = np.column_stack(np.unravel_index(chunk, distribution.shape)), distribution.flat[chunk]
            decisions = decide(grid.observe(model, at, batch)).astype(np.intp)
            plans, missions = decisions[:, :-1], decisions[:, -1]
            maintained = grid.maintained(model, at, plans)
            completing = grid.completion(model, maintained)[np.arange(len(at)), missions]
            rewards = completing * grid.weights(model)[missions]
            work = [part.sum(axis=1) for part in (plans == REPAIR, plans == REPLACE, model._needs[machines, plans, 0])]
            value, totals = value + chances @ rewards, totals + np.array([completing, *work]) @ chances
            visits.append(_Visits(batch, at.astype(np.int32), chances, maintained.astype(np.int32), rewards))
        if batch + 1 < model.batches:
            distribution = _carry_on(model, visits[earlier:])
    names = ("completion_rate", "repairs_per_break", "replacements_per_break", "maintenance_cost_per_break")
    metrics = dict(zip(names, (totals / model.batches).tolist(), strict=True))
    return Measurement(float(value), metrics, partial(_regrets, model, visits))


def metrics_of(policy: Policy) -> dict[str, float]:
    model = cast(CBOM, policy.model)
    return measure(model, lambda observations: model._decode(policy(observations), len(observations))).metrics
