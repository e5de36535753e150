"""Expectations over a period's wear, by FFT.

Wear only adds to the level, so an expectation is a convolution, and needs no matrix. That takes values in the form of
an *excess*: each working level's value less that of the failed unit, indexed by the level's *distance* d below the
last working level. A jump to failure then adds nothing, and

    E[excess after a jump from d] = Σ_j pmf[j] · excess[d − j].
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from cbm_envs.engine.compiled import Array

_CACHE_ENTRIES = 100_000  # about as many numbers as the processor's cache holds


def excess_by_distance(values: Array) -> Array:
    """Turn values by level, with the failed unit last, into their excess by distance."""
    return np.asarray(values[-2::-1] - values[-1])


def by_level(by_distance: Array, at_failure: float) -> Array:
    """Turn an array by distance into one by level, with this entry for the failed unit."""
    return np.append(by_distance[::-1], at_failure)


class Convolver:
    """Convolves with the jumps of several rates.

    Results come a few rates at a time, to stay in the processor's cache: the index of the first, and a row for each.
    """

    def __init__(self, pmf: Array) -> None:
        self._pmf = pmf
        self._spectra: dict[int, Array] = {}

    def circular(self, excess: Array, size: int) -> Iterator[tuple[int, Array]]:
        """Yield the circular convolutions of this size."""
        if size not in self._spectra:
            self._spectra[size] = fft.rfft(self._pmf[:, :size], size)
        spectrum = fft.rfft(excess, size)
        rates_at_once = max(_CACHE_ENTRIES // size, 4)
        for first_rate in range(0, len(self._pmf), rates_at_once):
            product = self._spectra[size][first_rate : first_rate + rates_at_once] * spectrum
            yield first_rate, fft.irfft(product, size, overwrite_x=True)

    def after_jump(self, excess: Array) -> Iterator[tuple[int, Array]]:
        """Yield the expected excess after a jump from each distance."""
        size = fft.next_fast_len(2 * len(excess), real=True)  # so long that nothing wraps around
        for first_rate, rows in self.circular(excess, size):
            yield first_rate, rows[:, : len(excess)]
