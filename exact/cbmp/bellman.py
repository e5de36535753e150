"""The two Bellman operators of CBMP, for a finite list of production rates u.

One period of a countdown is a *backup* of the values v that follow it:

    (T v)(k) = min_u { loss(u) + E[v(k') | k, u] }

With nothing scheduled, the unit runs until maintenance is asked for. That is an optimal stopping problem. With a gain g
per period, and a value stop(k) of asking at the level k,

    v(k) = min{ stop(k),  min_u { (loss(u) − g) / p_move(u) + E[v(k') | k, u, k' > k] } }.

The right side holds only higher levels, so one *sweep* from failure down to the new unit solves it.

The compiled loops work on the excess by distance that `exact.cbmp.convolution` describes.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from cbm_envs import CBMP
from cbm_envs.engine.compiled import Array, jit
from exact.cbmp.convolution import Convolver, by_level, excess_by_distance
from exact.cbmp.limits import check_size
from exact.cbmp.wear import wear_at

_LARGEST_BLOCK = 160  # the most levels that are swept without an FFT


class Backup(NamedTuple):
    """The result of a backup.

    Attributes:
        values: [level]: the least cost of one period and what follows it.
        rates: [level]: the rate that gives it.
        slack: How far below `values` the true minimum may lie.
    """

    values: Array
    rates: Array
    slack: float


class Cycle(NamedTuple):
    """The result of a sweep: the best way from a new unit to a request for maintenance.

    Attributes:
        values: [level]: the least cost from there on, less the gain of each period.
        rates: [level]: the best rate, if the unit runs on.
        schedule: [level]: whether to ask for maintenance.
        periods: A new unit's expected periods until the request.
    """

    values: Array
    rates: Array
    schedule: Array
    periods: float


class _Sojourns(NamedTuple):
    """A stay at one level, and the jump that ends it, for each rate."""

    periods: Array  # [rate]
    costs: Array  # [rate]
    pmf: Array  # [rate, steps]
    short_pmf: Array  # [steps, rate]: the jumps within a block, laid out for the inner loop


class _SweepTables(NamedTuple):
    """What a sweep fills in."""

    carried: Array  # [rate, distance]: the part of the expected excess that comes from earlier blocks
    excess: Array  # [distance]
    rate_indices: Array  # [distance]
    stops: Array  # [distance]
    periods: Array  # [level]: until the request. It runs upward, to line up with `pmf`


@jit
def _keep_cheapest(
    first_rate: int, after_jump: Array, excess: Array, p_move: Array, losses: Array, best: Array, best_rate: Array
) -> None:
    """Try the rates from `first_rate` on, one for each row of `after_jump`. A tie goes to the higher rate."""
    for rate in range(first_rate, first_rate + len(after_jump)):
        jumped = after_jump[rate - first_rate]
        loss = losses[rate]
        p_jump = p_move[rate]
        for distance in range(len(excess)):
            cost = loss + excess[distance] + p_jump * (jumped[distance] - excess[distance])
            # Without a branch, the compiler does several levels at once.
            best_rate[distance] = rate if cost <= best[distance] else best_rate[distance]
            best[distance] = min(cost, best[distance])


@jit
def _sweep_block(start: int, stop: int, sojourns: _Sojourns, stop_excess: Array, tables: _SweepTables) -> None:
    """Settle the distances from `start` to `stop` in turn."""
    carried, excess, rate_indices, stops, periods = tables
    rate_count = len(sojourns.costs)
    costs = np.empty(rate_count)
    for distance in range(start, stop):
        for rate in range(rate_count):
            costs[rate] = sojourns.costs[rate] + carried[rate, distance]
        for steps in range(1, distance - start + 1):
            target_excess = excess[distance - steps]
            probabilities = sojourns.short_pmf[steps]
            for rate in range(rate_count):
                costs[rate] += probabilities[rate] * target_excess

        best = rate_count - 1  # a tie goes to the full rate
        for rate in range(rate_count - 1):
            if costs[rate] < costs[best]:
                best = rate
        rate_indices[distance] = best
        stops[distance] = stop_excess[distance] < costs[best]
        excess[distance] = min(stop_excess[distance], costs[best])

        if not stops[distance]:
            level = len(excess) - 1 - distance
            jumps = sojourns.pmf[best, 1:]
            periods_above = periods[level + 1 :]
            expected_periods = sojourns.periods[best]
            for j in range(distance):
                expected_periods += jumps[j] * periods_above[j]
            periods[level] = expected_periods


class Bellman:
    """The backup and the sweep.

    Attributes:
        model: The unit.
        rates: The production rates on offer, in rising order.
        losses: The revenue that a period at each rate loses.
        p_move: The probability of any wear at each rate.
        pmf: [rate, j]: the probability of j steps, given any wear.
    """

    def __init__(self, model: CBMP, rates: Array) -> None:
        check_size(model, len(rates), 1)
        self.model = model
        self.rates = rates
        self.losses = (1 - rates) * model.revenue * model.period
        self.p_move, self.pmf, _ = wear_at(model, rates)
        self._convolver = Convolver(self.pmf)

        # The sweep halves the levels until they make blocks, of a length that suits the FFT.
        levels = model.mechanics.levels
        halvings = max(math.ceil(math.log2(levels / _LARGEST_BLOCK)), 0)
        self._block = fft.next_fast_len(math.ceil(levels / 2**halvings), real=True)
        self._short_pmf = np.ascontiguousarray(self.pmf[:, : self._block].T)

    @property
    def rate_count(self) -> int:
        """How many rates a backup works with."""
        return len(self.rates)

    def back_up(self, values: Array) -> Backup:
        """Find the best rate for one period, at each level, when `values` follow it."""
        excess = excess_by_distance(values)
        best = np.full(len(excess), np.inf)
        best_rate = np.zeros(len(excess), np.int16)
        for first_rate, rows in self._convolver.after_jump(excess):
            after_jump = np.ascontiguousarray(rows)
            _keep_cheapest(first_rate, after_jump, excess, self.p_move, self.losses, best, best_rate)
        loss_when_failed = self.model.revenue * self.model.period
        least_costs = by_level(best, loss_when_failed) + values[-1]
        return Backup(least_costs, self.rates[by_level(best_rate, 0)], slack=0.0)

    def sweep(self, stop_values: Array, gain: float) -> Cycle:
        """Find the best way to a request for maintenance that is worth `stop_values`, when each period earns `gain`.

        The levels are settled block by block. FFTs carry each settled half into the next, which takes O(m log² m)
        for m levels.
        """
        levels = self.model.mechanics.levels
        sojourns = self._sojourns(gain)
        stop_excess = excess_by_distance(stop_values)
        tables = _SweepTables(
            carried=np.zeros((len(self.rates), levels)),
            excess=np.zeros(levels),
            rate_indices=np.zeros(levels, np.int16),
            stops=np.zeros(levels, bool),
            periods=np.zeros(levels),
        )
        for start in range(0, levels, self._block):
            if start > 0:
                self._carry_into(start, tables)
            stop = min(start + self._block, levels)
            _sweep_block(start, stop, sojourns, stop_excess, tables)
        return Cycle(
            values=by_level(tables.excess, 0) + stop_values[-1],
            rates=self.rates[by_level(tables.rate_indices, 0)],
            schedule=by_level(tables.stops, True),
            periods=float(tables.periods[0]),
        )

    def _sojourns(self, gain: float) -> _Sojourns:
        """A rate that causes no wear never gets to a request, so its cost is infinite."""
        wears = self.p_move > 0
        periods = np.divide(1, self.p_move, out=np.zeros(len(wears)), where=wears)
        costs = np.where(wears, (self.losses - gain) * periods, np.inf)
        return _Sojourns(periods, costs, self.pmf, self._short_pmf)

    def _carry_into(self, start: int, tables: _SweepTables) -> None:
        """Add the effect of the half that ends at `start` to the half that begins there."""
        settled_blocks = start // self._block
        half_in_blocks = settled_blocks & -settled_blocks  # the largest power of 2 that divides it
        half = self._block * half_in_blocks
        width = min(half, len(tables.excess) - start)
        settled = tables.excess[start - half : start]
        for first_rate, rows in self._convolver.circular(settled, 2 * half):
            rates = slice(first_rate, first_rate + len(rows))
            tables.carried[rates, start : start + width] += rows[:, half : half + width]
