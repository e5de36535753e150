"""Maximum likelihood for a gamma process whose mean depends on the production rate.

Readings are rounded, so a small increment is known only roughly, and two equal readings say only that the wear was less
than one step. With the reading's place inside its step taken as uniform, an observed increment d has the probability
E[max(0, 1 − |X − d| / step)]. Increments of many steps use the density, which is then as good.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from baselines.fitting.readings import Increments
from cbm_envs import CBMP
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array

CONFIDENCE = 0.95
_ROUGH_STEPS = 30
_DIFFERENCE = 1e-3


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


class Process(NamedTuple):
    max_wear: float
    wear_std: float
    idle_wear: float = 0.0
    wear_exponent: float = CBMP.wear_exponent

    def shape(self, duration: Array) -> Array:
        return duration * (self.max_wear / self.wear_std) ** 2

    def mean(self, duration: Array, rate: Array) -> Array:
        speed = self.idle_wear + (self.max_wear - self.idle_wear) * rate**self.wear_exponent
        return duration * np.maximum(speed, 1e-12 * self.max_wear)


def detect_resolution(data: Increments) -> float:
    """The largest step of which every increment is a multiple, or the floats' own where there is none."""
    largest = np.abs(data.level + data.wear).max() + np.abs(data.level).max()
    for decimals in range(int(12 - np.log10(largest))):
        scaled = data.wear * 10.0**decimals
        if np.abs(scaled - np.rint(scaled)).max() < 1e-14 * largest * 10.0**decimals:
            return float(np.gcd.reduce(np.rint(scaled).astype(np.int64)) / 10**decimals)
    return float(1e-12 * largest)


def _log_density(shape: Array, scale: Array, wear: Array) -> Array:
    return np.asarray((shape - 1) * np.log(wear) - wear / scale - shape * np.log(scale) - special.gammaln(shape))


def _log_rounded(shape: Array, scale: Array, wear: Array, step: float) -> Array:
    """A second difference of the integrated distribution function, taken from whichever tail keeps its digits."""
    points = (wear + step * np.array([[-1], [0], [1]])) / scale
    upper, x, ramps = wear > shape * scale, points.clip(0), np.empty_like(points)
    for side, tail, sign in ((~upper, special.gammainc, 1), (upper, special.gammaincc, -1)):
        a = shape[side]
        ramps[:, side] = sign * (points[:, side] * tail(a, x[:, side]) - a * tail(a + 1, x[:, side]))
    chance = (ramps[0] - 2 * ramps[1] + ramps[2]) * scale / step
    nearest = np.maximum(wear + np.where(upper, -step, step), step / 2)
    return np.where(
        chance > 1e-250,
        np.log(chance.clip(1e-250)),
        np.minimum(_log_density(shape, scale, nearest) + np.log(step), -575),
    )


def _grouped(columns: list[Array]) -> Array:
    """The distinct columns, with their counts as a last row."""
    rows = np.array(columns)[:, np.lexsort(columns)]
    firsts = np.flatnonzero(np.append(True, np.diff(rows).any(axis=0)))[: rows.shape[1]]
    return np.vstack([rows[:, firsts], np.diff(firsts, append=rows.shape[1])])


def _mean_log_likelihood(data: Increments, step: float) -> Callable[[Process], float]:
    rough = data.wear < (_ROUGH_STEPS + 0.5) * step
    fine = _grouped([data.wear[~rough], data.duration[~rough], data.rate[~rough]])
    # Durations to 12 bits merge many rough increments, which are dear to evaluate, at no cost next to their rounding.
    fraction, power = np.frexp(data.duration[rough])
    durations = np.ldexp(np.rint(fraction * 4096) / 4096, power) if rough.sum() > 10_000 else data.duration[rough]
    coarse = _grouped([np.rint(data.wear[rough] / step) * step, durations, data.rate[rough]])

    def of(process: Process) -> float:
        total = 0.0
        for (wear, duration, rate, count), law in ((fine, _log_density), (coarse, partial(_log_rounded, step=step))):
            shape = process.shape(duration)
            total += count @ law(shape, process.mean(duration, rate) / shape, wear)
        return total / len(data.wear)

    return of


def _hessian(function: Callable[[Array], float], point: Array) -> Array:
    steps, hessian = np.eye(len(point)) * _DIFFERENCE, np.empty((len(point), len(point)))
    for i, j in zip(*np.triu_indices(len(point)), strict=True):
        corners = [a * b * function(point + a * steps[i] + b * steps[j]) for a in (1, -1) for b in (1, -1)]
        hessian[i, j] = hessian[j, i] = sum(corners) / (2 * _DIFFERENCE) ** 2
    return hessian


def estimate(data: Increments, step: float) -> dict[str, Estimate]:
    """Two rates identify `idle_wear` too, and three `wear_exponent`. Intervals come from the observed information."""
    time = math.fsum(data.duration)  # exact sums keep the result free of the rows' order
    speed = math.fsum(data.wear) / time
    spread = math.sqrt(math.fsum((data.wear - speed * data.duration) ** 2) / time)
    if spread <= 1e-9 * speed * np.sqrt(data.duration.mean()):
        raise checks.InputError(
            "the wear per time unit is the same in every interval, so no gamma process can be fitted"
        )
    size, likelihood = 1 + min(len(np.unique(data.rate)), 3), _mean_log_likelihood(data, step)

    # Coordinates: log max_wear, log wear_std, the log of (idle_wear + a cushion), log wear_exponent.
    cushion = 1e-6 if (data.rate == 0).any() else 1.0  # idle periods measure idle_wear directly, however small it is

    def process(point: Array) -> Process:
        values = np.exp(point) * [speed, spread, speed, 1][:size]
        values[2:3] -= cushion * speed
        return Process(*values.tolist())

    def loss(point: Array) -> float:
        return -likelihood(process(point))

    limits = [(-10, 10), (-10, 10), (np.log(cushion), 10), (np.log(0.05), np.log(20))][:size]
    start = np.array([0, 0, np.log(0.3 + cushion), 0.3][:size])
    options = {"ftol": 1e-13, "gtol": 1e-8}
    best = scipy.optimize.minimize(loss, start, method="L-BFGS-B", jac="3-point", bounds=limits, options=options).x
    curvatures, axes = np.linalg.eigh(_hessian(loss, best) * len(data.wear))
    errors = np.sqrt(axes**2 @ (1 / curvatures.clip(1e-4)))  # a flat direction gives a very wide interval
    reach = special.stdtrit(max(len(data.wear) - size, 1), (1 + CONFIDENCE) / 2) * errors
    lows, highs = (process(np.clip(best + sign * reach, *np.array(limits).T)) for sign in (-1, 1))
    ends = zip(Process._fields[:size], process(best), lows, highs, strict=False)
    return {name: Estimate(*(max(value, 0.0) for value in values)) for name, *values in ends}
