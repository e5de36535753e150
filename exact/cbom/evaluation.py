"""The value of a CBOM policy, by carrying the distribution of the state forward from batch to batch."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cbm_envs import CBOM
from cbm_envs.cbom.dynamics import MISSION, NOTHING, REPAIR, Need
from cbm_envs.core.pictures import Decide
from cbm_envs.engine.compiled import Array, jit
from exact.cbom import grid
from exact.contract import ActionProbabilities
from exact.results import Measurement, Regrets, Solution

_CHUNK = 1 << 16
_METRICS = ("completion_rate", "repairs_per_break", "replacements_per_break", "maintenance_cost_per_break")
_REWARD, _COMPLETED, _REPAIRS, _REPLACEMENTS, _COST = range(5)  # the totals of an episode
_Choose = Callable[[Array], tuple[Any, Any, Array]]  # observations -> rows of them, chances, and decisions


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
    return model.mechanics.plans[
        _best_plans(after.ravel(), strides, model.mechanics.state_counts, model.mechanics.plans, at.astype(np.intp))
    ]


class CBOMRegrets(Regrets):
    """Regrets by the optimal values after each break."""

    model: CBOM

    def __init__(self, model: CBOM, base: float, after: list[Array]) -> None:
        super().__init__(model, base)
        self._after = after

    def of_places(self, batch: int, at: Array, maintained: Array, rewards: Array) -> Array:
        """Return the regrets of going from these places to `maintained`, and then earning `rewards`."""
        model, after = self.model, self._after[batch]
        optimal = after[tuple(grid.maintained(model, at, best_plans(model, after, at)).T)]
        best_reward = (grid.completion(model, maintained) * grid.weights(model)).max(axis=1)
        return np.asarray(optimal - after[tuple(maintained.T)] + best_reward - rewards)

    def of(self, observations: Array, decisions: Array) -> Array:
        """Return the regret of each decision."""
        model, regrets = self.model, np.empty(len(observations))
        (at, batches), missions = grid.read(model, observations), decisions[:, MISSION].astype(np.intp)
        maintained = grid.maintained(model, at, decisions[:, :MISSION])
        rewards = (grid.completion(model, maintained) * grid.weights(model))[np.arange(len(at)), missions]
        for batch in np.unique(batches):
            now = batches == batch
            regrets[now] = self.of_places(batch, at[now], maintained[now], rewards[now])
        return regrets


def _losses(model: CBOM, visits: list[_Visits], best: Solution) -> tuple[Array, Array]:
    assert isinstance(best.regrets, CBOMRegrets)
    observations = [grid.observe(model, part.at, part.batch) for part in visits]
    lost = [
        part.chances * best.regrets.of_places(part.batch, part.at, part.maintained, part.rewards) for part in visits
    ]
    return np.concatenate(observations), np.concatenate(lost)


@jit
def _reached(flat: Array, shape: Array) -> Array:
    at = np.empty((len(flat), len(shape)), np.int32)
    for i in range(len(flat)):
        rest = np.uint32(flat[i])
        for m in range(len(shape) - 1, -1, -1):
            rest, at[i, m] = np.uint32(rest // np.uint32(shape[m])), rest % np.uint32(shape[m])
    return at


@jit
def _play(at: Array, chances: Array, decisions: Array, line: tuple, totals: Array) -> tuple[Array, Array]:
    """Return the places after maintenance and the rewards, and add to `totals`."""
    states, completion, costs, weights = line
    maintained, rewards = np.empty_like(at), np.empty(len(at))
    for i in range(len(at)):
        mission, completing = int(decisions[i, MISSION]), 1.0
        for m in range(len(states)):
            work, place = int(decisions[i, m]), at[i, m]
            if work != NOTHING:
                place = (place // states[m] + 1) * states[m] if work == REPAIR else 0
                totals[_REPAIRS if work == REPAIR else _REPLACEMENTS] += chances[i]
                totals[_COST] += chances[i] * costs[m, work]
            maintained[i, m] = place
            completing *= completion[m, place, mission]
        rewards[i] = completing * weights[mission]
        totals[_REWARD] += chances[i] * rewards[i]
        totals[_COMPLETED] += chances[i] * completing
    return maintained, rewards


@jit
def _gather(maintained: Array, chances: Array, strides: Array, distribution: Array, highest: Array) -> None:
    for i in range(len(chances)):
        place = 0
        for m in range(len(strides)):
            place += maintained[i, m] * strides[m]
            highest[m] = max(highest[m], maintained[i, m])
        distribution[place] += chances[i]


def _measure(model: CBOM, choose: _Choose, keep_visits: bool) -> Measurement:
    grid.check_size(model)
    counts, costs = model.mechanics.state_counts, model.mechanics.needs[:, :, Need.MONEY].copy()
    line = (counts, grid.completion_table(model), costs, grid.weights(model))
    distribution, visits, totals = np.ones((1,) * len(counts)), list[_Visits](), np.zeros(1 + len(_METRICS))
    chunk_size = _CHUNK if keep_visits else max(4 * _CHUNK // len(model.mechanics.decisions), 1)
    for batch in range(model.batches):
        # The axes are just long enough for the repair counts that occur, and for one more.
        shape = np.array(distribution.shape)
        after, highest = np.zeros((shape - 1) // counts * counts + counts + 1), np.zeros(len(counts), np.intp)
        reached = np.flatnonzero(distribution)
        for first in range(0, len(reached), chunk_size):
            chunk, part = reached[first : first + chunk_size], np.zeros(len(totals))
            at = _reached(chunk, shape)
            rows, shares, decisions = choose(grid.observe(model, at, batch))
            at, chances = at[rows], distribution.reshape(-1)[chunk][rows] * shares
            maintained, rewards = _play(at, chances, decisions, line, part)
            _gather(maintained, chances, np.array(after.strides) // 8, after.reshape(-1), highest)
            visits += [_Visits(batch, at, chances, maintained, rewards)] * keep_visits
            totals += part
        if batch + 1 < model.batches:
            sizes = (highest // counts + 1) * counts
            after = after[tuple(map(slice, sizes))]
            after = np.pad(after, [(0, missing) for missing in sizes - after.shape])
            distribution = grid.run_batch(model, after, after.shape, backward=False)
    metrics = dict(zip(_METRICS, (totals[_COMPLETED:] / model.batches).tolist(), strict=True))
    return Measurement(float(totals[_REWARD]), metrics, partial(_losses, model, visits) if keep_visits else None)


def measure(model: CBOM, decide: Decide) -> Measurement:
    """Measure a deterministic policy. It is asked only about the states that it reaches."""
    return _measure(model, lambda observations: (slice(None), 1.0, decide(observations)), keep_visits=True)


def measure_mixed(model: CBOM, chances_of: ActionProbabilities) -> Measurement:
    """Measure a policy that samples its discrete actions."""

    def choose(observations: Array) -> tuple[Any, Any, Array]:
        chances = chances_of(observations)
        rows, actions = np.nonzero(chances)
        return rows, chances[rows, actions], model.mechanics.decisions[actions]

    return _measure(model, choose, keep_visits=False)


def metrics_of(model: CBOM, decide: Decide) -> dict[str, float]:
    """Return a policy's measures alone."""
    return measure(model, decide).metrics
