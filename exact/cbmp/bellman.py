"""The two Bellman operators of CBMP.

Wear only adds to the level, so an expectation is a convolution and needs no matrix. Inside this module arrays run from
the last working level down to the new unit, and hold values less that of the failed unit.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from cbm_envs import CBMP
from cbm_envs.core.checks import TooLargeError
from cbm_envs.engine.compiled import Array, jit
from exact.cbmp.wear import wear_distribution

MAX_TABLE = 25_000_000
MAX_WORK = 10_000_000_000
_BLOCK = 160  # the most levels that are swept directly
_CACHED = 100_000  # numbers


def check_size(model: CBMP, rates: int, periods: int) -> None:
    """Refuse a grid that would take too much memory or time."""
    levels = model.mechanics.levels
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


class Convolver:
    """Takes expectations over the jumps of several rates, by FFT."""

    def __init__(self, jumps: Array) -> None:
        self._jumps, self._spectra = jumps, dict[int, Array]()

    def convolve(self, values: Array, size: int) -> Iterator[tuple[int, Array]]:
        """Yield a few rates at a time, to stay in the processor's cache: the first rate's index, and a row for each."""
        if size not in self._spectra:
            self._spectra[size] = fft.rfft(self._jumps[:, :size], size)
        spectrum, rows = fft.rfft(values, size), max(_CACHED // size, 4)
        for first in range(0, len(self._jumps), rows):
            yield first, fft.irfft(self._spectra[size][first : first + rows] * spectrum, size, overwrite_x=True)

    def ahead(self, values: Array) -> Iterator[tuple[int, Array]]:
        """Yield in the same way each level's expected value after a jump."""
        for first, rows in self.convolve(values, fft.next_fast_len(2 * len(values), real=True)):
            yield first, rows[:, : len(values)]


class Bellman:
    """The operators for a finite, rising list of rates."""

    def __init__(self, model: CBMP, rates: Array) -> None:
        self.model, self.rates, levels = model, rates, model.mechanics.levels
        check_size(model, len(rates), 1)
        self.moves, self.jumps, _ = wear_distribution(model, model.mechanics.mean_steps(rates))
        self.losses = (1 - rates) * model.revenue * model.period
        self._convolver = Convolver(self.jumps)
        halvings = max(math.ceil(math.log2(levels / _BLOCK)), 0)
        self._block = fft.next_fast_len(math.ceil(levels / 2**halvings), real=True)
        self._near = np.ascontiguousarray(self.jumps[:, : self._block].T)

    def back_up(self, values: Array) -> tuple[Array, Array, float]:
        """Return each level's least cost of one period followed by `values`, its rate, and a slack of 0."""
        excess = values[-2::-1] - values[-1]
        best, choice = np.full(len(excess), np.inf), np.zeros(len(excess), np.int16)
        for first, moved in self._convolver.ahead(excess):
            _cheapen(np.ascontiguousarray(moved), first, excess, self.moves, self.losses, best, choice)
        failed = self.model.revenue * self.model.period
        return np.append(best[::-1], failed) + values[-1], self.rates[np.append(choice[::-1], 0)], 0.0

    def sweep(self, stop_values: Array, gain: float) -> tuple[Array, float, Array, Array]:
        """Find the best way to a scheduling decision worth `stop_values`, when each period earns `gain`.

        Returns the values, a new unit's expected periods until then, the rates and where to schedule. Halving
        the levels again and again lets FFTs carry each settled half into the next, in O(m log² m).
        """
        levels, moves = self.model.mechanics.levels, self.moves
        sojourns = np.divide(1, moves, out=np.zeros(len(moves)), where=moves > 0)
        sojourn_costs = np.where(moves > 0, (self.losses - gain) * sojourns, np.inf)
        law = (self.jumps, self._near, sojourns, sojourn_costs)
        stop = stop_values[-2::-1] - stop_values[-1]
        moved, (values, times) = np.zeros((len(moves), levels)), np.zeros((2, levels))
        choices, stops = np.zeros(levels, np.int16), np.zeros(levels, bool)
        for number, first in enumerate(range(0, levels, self._block)):
            if number:
                half = self._block * (number & -number)
                for rate, carried in self._convolver.convolve(values[first - half : first], 2 * half):
                    ahead = carried[:, half : half + levels - first]
                    moved[rate : rate + len(carried), first : first + half] += ahead
            _sweep_block(first, min(first + self._block, levels), law, stop, (moved, values, times, choices, stops))
        return (
            np.append(values[::-1], 0) + stop_values[-1],
            float(times[0]),
            self.rates[np.append(choices[::-1], 0)],
            np.append(stops[::-1], True),
        )
