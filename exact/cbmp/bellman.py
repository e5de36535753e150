"""The two Bellman operators of CBMP.

Wear only adds to the level, so an expectation is a convolution and needs no matrix. Inside this module arrays run from
the last working level down to the new unit, and hold values less that of the failed unit.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from cbm_envs import CBMP
from cbm_envs.checks import TooLargeError
from cbm_envs.compiled import Array, jit
from exact.cbmp.wear import wear_law

# Squares crowd towards idle, where the cost bends most. Each is exact as a float32 action.
CONTINUOUS_RATES = (np.arange(1025) / 1024) ** 2
MAX_TABLE = 25_000_000
MAX_WORK = 10_000_000_000
_BLOCK = 160  # the most levels that are swept directly
_CACHED = 100_000  # numbers


def check_size(model: CBMP, rates: int, periods: int) -> None:
    levels = model._levels
    if levels * max(rates, periods) > MAX_TABLE or levels * periods * max(rates, levels // 20) > MAX_WORK:
        raise TooLargeError(
            f"a grid of {levels:,} levels by {rates:,} rates by {periods:,} periods is too large to solve: levels "
            f"times rates or periods may be {MAX_TABLE:,} at most, and levels * periods * max(rates, levels / 20) "
            f"{MAX_WORK:,}; raise level_step={model.level_step:g} or period={model.period:g}"
        )


@jit
def _cheapen(moved: Array, first: int, values: Array, moves: Array, losses: Array, best: Array, choice: Array) -> None:
    """Lower `best` by the rates from `first` on, one for each row of `moved`. A tie goes to the higher rate."""
    for r in range(first, first + len(moved)):
        row, loss, move = moved[r - first], losses[r], moves[r]
        for d in range(len(values)):
            cost = loss + values[d] + move * (row[d] - values[d])
            choice[d] = r if cost <= best[d] else choice[d]
            best[d] = min(cost, best[d])


@jit
def _sweep_block(first: int, last: int, law: tuple[Array, ...], stop_values: Array, out: tuple[Array, ...]) -> None:
    """Settle these levels in turn. `moved` already holds the effect of every earlier block."""
    jumps, near, sojourns, sojourn_costs = law
    moved, values, times, choices, stops = out  # `times` runs upward from the new unit, to line up with `jumps`
    costs, levels = np.empty(len(sojourns)), len(values)
    for d in range(first, last):
        for r in range(len(costs)):
            costs[r] = sojourn_costs[r] + moved[r, d]
        for j in range(1, d - first + 1):
            value, chances = values[d - j], near[j]
            for r in range(len(costs)):
                costs[r] += chances[r] * value
        r = len(costs) - 1
        for other in range(len(costs) - 1):
            if costs[other] < costs[r]:
                r = other
        choices[d], stops[d] = r, stop_values[d] < costs[r]
        time = 0.0
        if not stops[d]:
            time, chances, later = sojourns[r], jumps[r, 1:], times[levels - d :]
            for j in range(d):
                time += chances[j] * later[j]
        values[d], times[levels - 1 - d] = min(stop_values[d], costs[r]), time


class Bellman:
    def __init__(self, model: CBMP) -> None:
        self.model = model
        fine = model.continuous and model.adjustable_rate
        self.rates = CONTINUOUS_RATES if fine else model._rates
        check_size(model, len(self.rates), max(model._countdown, 1))
        self.wear = wear_law(model, self.rates)
        self.losses = (1 - self.rates) * model.revenue * model.period
        self._spectra: dict[int, Array] = {}
        halvings = max(math.ceil(math.log2(model._levels / _BLOCK)), 0)
        self._block = fft.next_fast_len(math.ceil(model._levels / 2**halvings), real=True)
        self._near = np.ascontiguousarray(self.wear.jumps[:, : self._block].T)

    def _convolve(self, values: Array, size: int) -> Iterator[tuple[int, Array]]:
        """A few rates at a time, to stay in the processor's cache: the first rate's index, and a row for each."""
        if size not in self._spectra:
            self._spectra[size] = fft.rfft(self.wear.jumps[:, :size], size)
        spectrum, rows = fft.rfft(values, size), max(_CACHED // size, 4)
        for first in range(0, len(self.rates), rows):
            yield first, fft.irfft(self._spectra[size][first : first + rows] * spectrum, size, overwrite_x=True)

    def _moved(self, values: Array) -> tuple[Iterator[tuple[int, Array]], Array]:
        excess = values[-2::-1] - values[-1]
        return self._convolve(excess, fft.next_fast_len(2 * len(excess), real=True)), excess

    def back_up(self, values: Array) -> tuple[Array, Array]:
        """For each level, the least cost of one period followed by `values`, and the index of its rate."""
        parts, excess = self._moved(values)
        best, choice = np.full(len(excess), np.inf), np.zeros(len(excess), np.int16)
        for first, moved in parts:
            _cheapen(moved, first, excess, self.wear.moves, self.losses, best, choice)
        failed = self.model.revenue * self.model.period
        return np.append(best[::-1], failed) + values[-1], np.append(choice[::-1], choice.dtype.type(0))

    def room_between_rates(self, values: Array) -> float:
        """The most that a rate off the grid could save in such a period, judged by the cost's curvature in the rate."""
        parts, excess = self._moved(values)
        moved = np.concatenate([part[:, : len(excess)] for _, part in parts])
        costs = self.losses[:, None] + self.wear.moves[:, None] * (moved - excess)
        dips = np.diff(costs, 2, axis=0).clip(0) / 4  # twice a parabola's deepest dip under its chord
        lowest = np.minimum(np.minimum(costs[:-2], costs[2:]), costs[1:-1]) - dips
        return float((costs.min(axis=0) - lowest.min(axis=0)).max())

    def countdown(self) -> Iterator[tuple[Array, Array]]:
        """The least cost up to and including maintenance, and the rates, with 1, 2, 3, ... periods left."""
        values = self.model._maintenance_costs
        while True:
            values, choice = self.back_up(values)
            yield values, choice

    def sweep(self, stop_values: Array, gain: float) -> tuple[Array, float, Array, Array]:
        """The best way to a scheduling decision worth `stop_values`, when each period earns `gain`.

        Returns the values, a new unit's expected periods until then, the rates' indices and where to schedule. Halving
        the levels again and again lets FFTs carry each settled half into the next, in O(m log² m).
        """
        levels, moves = self.model._levels, self.wear.moves
        sojourns = np.divide(1, moves, out=np.zeros(len(moves)), where=moves > 0)
        sojourn_costs = np.where(moves > 0, (self.losses - gain) * sojourns, np.inf)
        law = (self.wear.jumps, self._near, sojourns, sojourn_costs)
        stop = stop_values[-2::-1] - stop_values[-1]
        moved, (values, times) = np.zeros((len(moves), levels)), np.zeros((2, levels))
        choices, stops = np.zeros(levels, np.int16), np.zeros(levels, bool)
        for number, first in enumerate(range(0, levels, self._block)):
            if number:
                half = self._block * (number & -number)
                for rate, carried in self._convolve(values[first - half : first], 2 * half):
                    ahead = carried[:, half : half + levels - first]
                    moved[rate : rate + len(carried), first : first + half] += ahead
            _sweep_block(first, min(first + self._block, levels), law, stop, (moved, values, times, choices, stops))
        return (
            np.append(values[::-1], 0) + stop_values[-1],
            float(times[0]),
            np.append(choices[::-1], choices.dtype.type(0)),
            np.append(stops[::-1], True),
        )
