"""The likelihood of readings that are a hidden gamma process plus normal errors.

A filter carries the mean and the variance of the true level from reading to reading. Each step is exact given a normal
law for the level before it: the chance of the next reading, and the new mean and variance, are integrals over the gamma
increment. The time is linear in the number of readings.
"""

import math
from typing import NamedTuple

import numpy as np

from baselines.advice.fitting.series import Increments
from cbm_envs.engine.compiled import Array, jit

# The trapezoid rule over the increment's logarithm, in standard deviations from the peak. The nodes spread out towards
# small increments, whose chance falls slowly if the shape is small.
_STEPS = np.arange(-16, 6.1, 0.4)
_NODES, _WEIGHTS = _STEPS - np.exp(-_STEPS - 4), 0.4 * (1 + np.exp(-_STEPS - 4))


class Filtered(NamedTuple):
    """An entry for each increment's later reading."""

    log_chances: Array
    errors: Array  # the expected true level less the reading
    variances: Array  # of the true level
    surprises: Array  # the reading less its forecast, in standard deviations


@jit
def _increment(shape: float, scale: float, rise: float, variance: float) -> tuple[float, float, float]:
    """A gamma increment plus a normal error is `rise`. Return its log density, and the increment's two moments."""
    centre = rise - variance / scale
    root = math.sqrt(centre**2 + 4 * (shape + 1) * variance)
    peak = (centre + root) / 2 if centre > 0 else 2 * (shape + 1) * variance / (root - centre)
    width = 1 / math.sqrt(shape + 1 + peak**2 / variance)
    total = first = second = 0.0
    for k in range(len(_NODES)):
        change = peak * math.expm1(width * _NODES[k])
        exponent = shape * width * _NODES[k] - change / scale - change * (change - 2 * (rise - peak)) / (2 * variance)
        mass = _WEIGHTS[k] * math.exp(min(exponent, 600.0))
        total, first, second = total + mass, first + mass * change, second + mass * change**2
    at_peak = shape * math.log(peak / scale) - peak / scale - math.lgamma(shape) - (rise - peak) ** 2 / (2 * variance)
    log_density = at_peak + math.log(total * width / math.sqrt(2 * math.pi * variance))
    return log_density, peak + first / total, max(second / total - (first / total) ** 2, 0.0)


@jit
def _filter(wear: Array, series: Array, shapes: Array, means: Array, noise: float, out: Array) -> None:
    error = variance = 0.0
    for i in range(len(wear)):
        if i == 0 or series[i] != series[i - 1]:
            error, variance = 0.0, noise
        rise, both = wear[i] - error, variance + noise
        log_density, mean, spread = _increment(shapes[i], means[i] / shapes[i], rise, both)
        surprise = (rise - means[i]) / math.sqrt(both + means[i] ** 2 / shapes[i])
        error, variance = (mean - rise) * noise / both, variance * noise / both + spread * (noise / both) ** 2
        out[0, i], out[1, i], out[2, i], out[3, i] = log_density, error, variance, surprise


def filtered(data: Increments, shapes: Array, means: Array, reading_std: float) -> Filtered:
    """Run the filter, given the shape and the mean of each true increment."""
    out = np.empty((len(Filtered._fields), len(data.wear)))
    _filter(data.wear, data.series, shapes, means, reading_std**2, out)
    return Filtered(*out)


def is_present(data: Increments, step: float) -> bool:
    """Say whether the readings show errors beyond rounding: they dip, or a large increment follows a small one."""
    if (data.wear < 0).any():
        return True
    speeds = (
        np.unique(data.rate, return_inverse=True)[1]
        if len(np.unique(data.rate)) < 20
        else np.zeros(len(data.rate), int)
    )
    excess = data.wear - data.duration * (np.bincount(speeds, data.wear) / np.bincount(speeds, data.duration))[speeds]
    products = (excess[1:] * excess[:-1] + step**2 / 12)[np.diff(data.series) == 0]
    ties = (data.wear == 0).mean()  # with many of those, noise would have made dips too
    return bool(len(products) >= 20 and ties < 0.05 and products.sum() < -2.6 * np.sqrt(products @ products))
