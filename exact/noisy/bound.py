"""A lower bound on the optimum under noisy readings.

Keep a finite list of beliefs. After each period, split the new belief exactly into listed ones, and tell the agent
which of them holds. Being told more can only help, so the optimum of this finite model is a lower bound. It is proved
by the Bellman residual, as for CBMP. The search adds the beliefs at which a split gives away most, as the best plans
judge it.
"""

from typing import NamedTuple

import numpy as np

from cbm_envs.engine.compiled import Array, jit
from exact import progress
from exact.noisy.alpha_vectors import AlphaVectors
from exact.noisy.beliefs import Tables
from exact.noisy.splits import split_readings

_SPLITS = 5_000  # of a period's readings, on 25 levels; a finer grid gets fewer
_ROUNDS = 40
_TAIL = 5e-4  # a listed belief loses the chances below this share of its largest, so that it fits into more others
_NEW_SHARE = 0.55  # of the splits, which go to new beliefs


class _Action(NamedTuple):
    """A choice at a listed belief. Failure and maintenance end the cycle, and count in `cost` and `time`."""

    cost: float
    time: float
    predicted: Array | None = None  # the chances of the next working level; None if the rest of the cycle is known
    layer: int = 0  # of the next belief


@jit
def _sweep(order: Array, firsts: Array, net: Array, rows: tuple, values: Array, times: Array, chosen: Array) -> float:
    """Update each belief's value in turn, and return the largest change."""
    starts, targets, weights, lengths = rows
    change = 0.0
    for node in order:
        best = np.inf
        for action in range(firsts[node], firsts[node + 1]):
            value, time, leaving = net[action], lengths[action], 1.0
            for e in range(starts[action], starts[action + 1]):
                if targets[e] == node:
                    leaving -= weights[e]
                else:
                    value += weights[e] * values[targets[e]]
                    time += weights[e] * times[targets[e]]
            if leaving > 1e-11 and value / leaving < best:
                best, chosen[node], kept = value / leaving, action, time / leaving
        if best < np.inf:
            change, values[node], times[node] = max(change, abs(best - values[node])), best, kept
    return change


@jit
def _visits(order: Array, chosen: Array, rows: tuple, root: int) -> Array:
    """Estimate how often a cycle meets each belief."""
    starts, targets, weights, _ = rows
    visits, arriving = np.zeros(len(chosen)), np.zeros(len(chosen))
    arriving[root] = 1
    for _ in range(30):
        for node in order[::-1]:
            mass, arriving[node] = arriving[node], 0
            visits[node] += mass
            for e in range(starts[chosen[node]], starts[chosen[node] + 1]):
                arriving[targets[e]] += mass * weights[e]
    return visits


class _Grid:
    """The finite model. A *node* is a listed belief in one layer of the countdown. The last period needs none."""

    def __init__(self, tables: Tables, plans: AlphaVectors) -> None:
        self._tables, self._plans, size = tables, plans, len(tables.readings)
        self.beliefs, self.layers, self.values = np.empty((0, size)), np.empty(0, np.intp), np.empty(0)
        self.actions, self._firsts, self._rows = list[_Action](), [0], list[tuple[Array, Array]]()
        self._rest = tables.resting_loss if tables.timing.on_request else np.inf
        self.gain, self.bound = min(plans.gain, self._rest), 0.0
        layers = [left for left in tables.timing.layers if left != 1 or left == tables.timing.restart]
        self._root = layers.index(tables.timing.restart) * size
        self.add(np.tile(np.eye(size), (len(layers), 1)), np.repeat(layers, size))

    def _actions_at(self, belief: Array, left: int) -> list[_Action]:
        tables, actions = self._tables, list[_Action]()
        if tables.timing.countdown == 0:
            actions.append(_Action(tables.model.preventive_cost, 0))
        for periods in tables.options(left):
            if periods == 1:
                actions.append(_Action((tables.last_costs @ belief).min(), 1))
                continue
            later, predicted = max(periods - 1, 0), belief @ tables.wear
            costs, times = np.array([tables.losses, 1 + 0 * tables.losses]) + np.outer(
                tables.after_failure(later), tables.failing @ belief
            )
            if later == 1:
                costs += ((predicted[:, None] * tables.readings) @ tables.last_costs.T).min(axis=2).sum(axis=1)
                actions.append(_Action(costs.min(), 2))
            else:
                actions += [_Action(*own, later) for own in zip(costs, times, predicted, strict=True)]
        return actions

    def add(self, beliefs: Array, layers: Array) -> None:
        """List more beliefs. They serve as parts of others from the next solve on."""
        first = len(self.actions)
        for belief, left in zip(beliefs, layers.tolist(), strict=True):
            self.actions += self._actions_at(belief, left)
            self._firsts.append(len(self.actions))
        self.beliefs, self.layers = np.vstack([self.beliefs, beliefs]), np.append(self.layers, layers)
        self.values = np.append(self.values, np.full(len(layers), -np.inf))
        self._rows += [(np.empty(0, np.intp), np.empty(0))] * (len(self.actions) - first)
        self.split(range(first, len(self.actions)))

    def _known(self, layer: int) -> tuple[Array, Array, Array, Array]:
        nodes, size = np.flatnonzero(self.layers == layer), self.beliefs.shape[1]
        beliefs, values = self.beliefs[nodes], self.values[nodes]
        gains = values - beliefs @ values[:size] if np.isfinite(values[0]) else 0 * beliefs[:, 0]
        worth = (beliefs @ self._plans.worth(layer).T).min(axis=1)
        return nodes, np.ascontiguousarray(beliefs.T, np.float32), gains, worth

    def split(self, which: range | Array) -> list[tuple[int, Array, Array]]:
        """Split these actions' next beliefs anew. Return the masses by reading, and what each split gives away."""
        known, found = {}, []
        for i in which:
            if (predicted := self.actions[i].predicted) is None:
                continue
            layer = self.actions[i].layer
            if layer not in known:
                known[layer] = (*self._known(layer), self._plans.worth(layer).T)
            nodes, beliefs, gains, worth, plans = known[layer]
            weights, parts = split_readings(predicted, self._tables.readings, beliefs, gains, worth)
            self._rows[i], masses = (nodes[weights > 0], weights[weights > 0]), predicted * self._tables.readings
            if not isinstance(which, range):
                found.append((i, masses, (masses @ plans).min(axis=1) - parts))
        return found

    def solve(self, sweeps: int) -> Array:
        """Update the values, the gain and the bound. Return how often a cycle takes each action."""
        targets, weights = map(np.concatenate, zip(*self._rows, strict=True))
        starts, firsts = np.cumsum([0, *(len(row) for row, _ in self._rows)]), np.array(self._firsts)
        costs, lengths = np.array([action[:2] for action in self.actions], float).T.copy()
        rows, root = (starts, targets, weights, lengths), self._root
        if self._tables.timing.countdown == 0:
            costs[firsts[root]] = np.inf  # replacing a new unit gains nothing, and would make a cycle of no length
        order = np.lexsort(
            (-self.beliefs @ np.arange(self.beliefs.shape[1]), np.where(self.layers, self.layers, 10**9))
        )
        values, times, chosen = (
            np.where(np.isfinite(self.values), self.values, 0),
            np.ones(len(order)),
            firsts[:-1].copy(),
        )
        for sweep in range(sweeps):
            change = _sweep(order, firsts, costs - self.gain * lengths, rows, values, times, chosen)
            if sweep % 4 == 3:
                step = np.clip(self.gain + values[root] / times[root], 0, self._rest) - self.gain
                self.gain, values = self.gain + step, values - step * times
                if max(change, abs(step)) < 1e-9 * self.gain:
                    break
        self.values, level = values, np.where(np.arange(len(values)) == root, 0, values)
        ahead = np.bincount(np.repeat(np.arange(len(costs)), np.diff(starts)), weights * level[targets], len(costs))
        residuals = costs - self.gain * lengths + ahead - np.repeat(level, np.diff(firsts))
        # A replacement takes no time, and is followed by a period, so the two residuals can add up.
        slack = min(residuals.min(), 0) * (1 + (self._tables.timing.countdown == 0)) - 1e-11 * np.abs(values).max()
        self.bound = max(self.bound, self.gain + slack)
        return np.bincount(chosen, _visits(order, chosen, rows, root), len(costs))


def _as_listed(masses: Array) -> Array:
    """Cut the tails of beliefs. The chances become multiples of 2^-23 that sum to 1, which float32 holds exactly."""
    masses = np.maximum(masses / masses.max(axis=1, keepdims=True) - _TAIL, 0)
    counts = np.floor(masses / masses.sum(axis=1, keepdims=True) * 2**23)
    counts[np.arange(len(counts)), counts.argmax(axis=1)] += 2**23 - counts.sum(axis=1)
    return np.asarray(counts / 2**23)


def lower_bound(tables: Tables, plans: AlphaVectors, enough: float) -> float:
    """Return a bound on the cost per period. The search stops early once the bound reaches `enough`."""
    grid, rng, rates = _Grid(tables, plans), np.random.default_rng(0), len(tables.wear)
    budget = _SPLITS * min(25 / len(tables.readings), 1.5) ** 2.5 / _ROUNDS
    ages = np.zeros(0)
    for number in range(1, _ROUNDS + 1):
        progress.report(f"raising the lower bound, round {number} of {_ROUNDS}")
        uses = grid.solve(sweeps=12 if number > 1 else 400)
        if grid.bound >= enough:
            break
        ages = np.append(ages, np.zeros(len(uses) - len(ages))) + 1  # rounds since an action was split
        urgency = uses * ages * [action.predicted is not None for action in grid.actions]
        urgent = np.argsort(-urgency)[: min(int((1 - _NEW_SHARE) * budget) + 1, np.count_nonzero(urgency))]
        found, ages[urgent] = grid.split(urgent), 0
        if not found or number > _ROUNDS * 0.9:
            continue
        losses = np.concatenate([uses[i] * lost.clip(0) for i, _, lost in found])
        count = min(int(_NEW_SHARE * budget / rates) + 1, int((losses > 1e-12 * losses.max()).sum()))
        if count:
            picked = rng.choice(len(losses), count, replace=False, p=losses / losses.sum())
            layers = np.repeat([grid.actions[i].layer for i, _, _ in found], len(tables.readings))
            grid.add(_as_listed(np.concatenate([masses for _, masses, _ in found])[picked]), layers[picked])
    grid.solve(sweeps=400)
    return float(grid.bound)
