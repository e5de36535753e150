"""Good policies on beliefs, by point-based backups.

A *plan* says what to do until the next renewal, for every sequence of readings. It is kept as its expected cost C and
its expected length T from each level. For a trial gain g, a belief b is worth the least b·(C − gT) over the plans, and
a backup at b joins one period to the best plan for each reading. Every plan can really be followed. So the least C / T
of a new unit is the cost of a policy, and an upper bound on the optimum.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from cbm_envs.core.runner import Runner
from cbm_envs.engine.compiled import Array
from cbm_envs.noisy.dynamics import State
from exact import progress
from exact.noisy.beliefs import Tables

_COST, _TIME = range(2)
_ROUNDS = ((120, 25), (250, 15), (400, 15), (800, 8))  # beliefs, and sweeps over them
_USUAL_WORK = 5 * 25**2  # rates times levels squared; a larger model gets fewer beliefs
_EXPLORATION = 0.05


class Layer(NamedTuple):
    """The plans for one number of periods left."""

    totals: Array  # [plan, cost or time, level]
    schedule: Array
    rates: Array  # indices

    def take(self, which: Array) -> "Layer":
        """Return some of the plans."""
        return Layer(*(column[which] for column in self))


def _joined(*layers: Layer) -> Layer:
    return Layer(*map(np.concatenate, zip(*layers, strict=True)))


class AlphaVectors:
    """A set of plans for each layer of the countdown.

    Attributes:
        gain: The cost per period of the best policy that repeats one plan.
    """

    def __init__(self, tables: Tables) -> None:
        self._tables, timing, self.gain = tables, tables.timing, 0.0
        self._new, self._layers = np.eye(1, len(tables.readings)), dict[int, Layer]()
        corners = np.eye(len(tables.readings))
        for left in range(1, timing.countdown + 1):
            self._layers[left] = self._backed_up(left, corners)
        if timing.on_request:
            self._layers[0] = self._thresholds()
        self._update_gain()

    def worth(self, left: int) -> Array:
        """Return each plan's relative values [plan, level]."""
        totals = self._layers[left].totals
        return np.asarray(totals[:, _COST] - self.gain * totals[:, _TIME])

    def _best(self, left: int, beliefs: Array) -> Array:
        worth = self.worth(left).T.copy()
        parts = np.array_split(beliefs, 1 + len(beliefs) * worth.shape[1] // 100_000)
        return np.concatenate([(part @ worth).argmin(axis=1) for part in parts])

    def decide(self, beliefs: Array, lefts: Array) -> tuple[Array, Array]:
        """Return the first request and the first rate of the best plan for each belief."""
        timing = self._tables.timing
        schedule, rates = np.zeros(len(lefts), bool), np.zeros(len(lefts), np.intp)
        lefts = lefts.clip(timing.layers[0], timing.layers[-1])
        for left in np.unique(lefts).tolist():
            chosen = self._layers[left].take(self._best(left, beliefs[lefts == left]))
            schedule[lefts == left], rates[lefts == left] = chosen.schedule, chosen.rates
        if timing.countdown == 0:  # a replaced unit runs this very period
            replaced = schedule | ~beliefs.any(axis=1)
            rates[replaced] = self._layers[0].rates[self._first_plan()]
        return schedule, rates

    def _stopping(self) -> Layer:
        """The plans that ask for maintenance now."""
        tables = self._tables
        if tables.timing.countdown:
            scheduled = self._layers[tables.timing.countdown]
            return scheduled._replace(schedule=np.ones(len(scheduled.rates), bool))
        totals = np.array([[tables.model.preventive_cost], [0]]) * np.ones((1, 2, len(tables.readings)))
        return Layer(totals, np.ones(1, bool), np.zeros(1, np.intp))

    def _thresholds(self) -> Layer:
        """First plans: keep one rate until a reading reaches a threshold. These may be very long."""
        tables, stops, size, found = self._tables, self._stopping(), len(self._tables.readings), []
        for rate, wear in enumerate(tables.wear):
            stop = stops.totals[np.abs(stops.rates - rate).argmin()]
            for threshold in range(1, size + 1, math.ceil(size / 25)):
                asks = tables.readings[threshold:].sum(axis=0)
                first = np.array([[tables.losses[rate]], [1]]) + np.outer(tables.after_failure(0), tables.failing[rate])
                staying = np.eye(size) - wear * (1 - asks)
                if staying.diagonal().min() > 1e-9:
                    totals = scipy.linalg.solve_triangular(staying, (first + (stop * asks) @ wear.T).T).T
                    found.append(Layer(totals[None], np.zeros(1, bool), np.array([rate])))
        return _joined(*found, self._one_period(0, self._new, stops), stops)

    def _one_period(self, left: int, beliefs: Array, following: Layer | None = None) -> Layer:
        """Back up each belief, for a period that begins with so many periods left."""
        tables, count, later = self._tables, len(beliefs), max(left - 1, 0)
        if left == 1:
            options = np.stack([tables.last_costs, np.ones_like(tables.last_costs)], axis=1)[:, None].repeat(count, 1)
        else:
            options = np.empty((len(tables.wear), count, 2, len(tables.readings)))
            for rate, wear in enumerate(tables.wear):
                read = ((beliefs @ wear)[:, None] * tables.readings).reshape(-1, len(wear))
                totals = (
                    following.totals[np.zeros(len(read), int)]
                    if following
                    else self._layers[later].totals[self._best(later, read)]
                )
                ahead = np.einsum("borl,ol->brl", totals.reshape(count, len(wear), 2, -1), tables.readings)
                first = np.array([[tables.losses[rate]], [1]]) + np.outer(
                    tables.after_failure(later), tables.failing[rate]
                )
                options[rate] = ahead @ wear.T + first
        rates = ((options[:, :, _COST] - self.gain * options[:, :, _TIME]) * beliefs).sum(axis=2).argmin(axis=0)
        return Layer(options[rates, np.arange(count)], np.zeros(count, bool), rates)

    def _backed_up(self, left: int, beliefs: Array) -> Layer:
        layer = self._one_period(left, beliefs)
        return layer.take(np.unique(layer.totals[:, _COST].sum(axis=1), return_index=True)[1])

    def _first_plan(self) -> int:
        costs, times = self._layers[self._tables.timing.restart].totals[:, :, 0].T
        return int(np.argmin(np.divide(costs, times, out=np.full(len(costs), np.inf), where=times > 0)))

    def _update_gain(self) -> None:
        cost, time = self._layers[self._tables.timing.restart].totals[self._first_plan(), :, 0]
        self.gain = float(cost / time)

    def _sweep(self, points: dict[int, Array]) -> None:
        """Back up all beliefs, those nearest to a renewal first, and drop the plans that are best for none."""
        timing = self._tables.timing
        for left in [*range(1, timing.countdown + 1), *[0] * timing.on_request]:
            beliefs = points.get(left, points.get(0, self._new))
            for part in np.array_split(beliefs, 1 if left else 1 + len(beliefs) // 40):
                self._layers[left] = _joined(self._layers[left], self._backed_up(left, part))
            if left == 0:
                self._layers[0] = _joined(self._layers[0], self._stopping())
            first = [self._first_plan()] if left == timing.restart else []
            self._layers[left] = self._layers[left].take(np.union1d(self._best(left, beliefs), np.array(first, int)))
        self._update_gain()

    def _sample(self, count: int, rng: np.random.Generator) -> dict[int, Array]:
        """Return beliefs that the present policy meets, for each layer, the most worn first."""
        tables, size = self._tables, len(self._tables.readings)
        model = dataclasses.replace(tables.model, continuous=False)
        runner, seen = Runner(model, 64), []
        outputs = runner.outputs()
        runner.reset(np.arange(64), outputs.observations, rng, None)
        for _ in range(
            int(np.clip(4 * size / model.mechanics.mean_steps(1.0), 150 + 2 * tables.timing.countdown, 1500))
        ):
            seen.append(runner.states.copy())
            schedule, rates = self.decide(
                seen[-1][:, State.BELIEF : -1], seen[-1][:, State.PERIODS_LEFT].astype(np.intp)
            )
            exploring = rng.random(64) < _EXPLORATION
            rates = np.where(exploring, rng.integers(len(tables.wear), size=64), rates)
            runner.step(model.action(model.mechanics.rates[rates], schedule & ~exploring), outputs)
        states, points = np.concatenate(seen), {}
        for left in tables.timing.layers:
            beliefs = states[(states[:, State.PERIODS_LEFT] == left) & (states[:, -1] == 0), State.BELIEF : -1]
            weights = 0.1 + (beliefs @ np.arange(size) / size) ** 2  # decisions matter most near failure
            most = min(count // (1 if left == 0 else len(tables.timing.layers)) + 8, len(beliefs))
            drawn: Any = rng.choice(len(beliefs), most, replace=False, p=weights / weights.sum()) if most else []
            beliefs = np.vstack([beliefs[drawn], np.eye(size)[:: math.ceil(size / 25)]])
            points[left] = beliefs[np.argsort(-beliefs @ np.arange(size))]
        return points

    def improve(self) -> None:
        """Alternate between sampling beliefs and backing them up."""
        rng = np.random.default_rng(0)
        share = min(math.sqrt(_USUAL_WORK / self._tables.wear.size), 1)
        for number, (count, sweeps) in enumerate(_ROUNDS, 1):
            progress.report(f"improving the policy on beliefs, round {number} of {len(_ROUNDS)}")
            points = self._sample(math.ceil(count * share), rng)
            for _ in range(sweeps):
                before = self.gain
                self._sweep(points)
                if before - self.gain < 1e-7 * before and _ > 2:
                    break
