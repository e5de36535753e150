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

from baselines.advice.fitting import noise
from baselines.advice.fitting.series import Increments
from cbm_envs import CBMP
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array

CONFIDENCE = 0.95
_ROUGH_STEPS = 30
_DIFFERENCE = 1e-3


class Estimate(NamedTuple):
    """A fitted value, with its 95% interval."""

    value: float
    low: float
    high: float


class Process(NamedTuple):
    """The parameters of the wear, as in CBMP, and of the gauge."""

    max_wear: float
    wear_std: float
    idle_wear: float = 0.0
    wear_exponent: float = CBMP.wear_exponent
    reading_std: float = 0.0

    def shape(self, duration: Array) -> Array:
        """Return the shape of the gamma increment over these times."""
        return duration * (self.max_wear / self.wear_std) ** 2

    def mean(self, duration: Array, rate: Array) -> Array:
        """Return the mean increment over these times, at these rates."""
        speed = self.idle_wear + (self.max_wear - self.idle_wear) * rate**self.wear_exponent
        return duration * np.maximum(speed, 1e-12 * self.max_wear)

    def filtered(self, data: Increments) -> noise.Filtered:
        """Follow the hidden level through noisy readings."""
        reading_std = max(abs(self.reading_std), 1e-6 * self.max_wear * float(data.duration[0]))
        return noise.filtered(data, self.shape(data.duration), self.mean(data.duration, data.rate), reading_std)


def detect_resolution(data: Increments) -> float:
    """Return the largest step of which every increment is a multiple, or the floats' own where there is none."""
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
    # Durations to 12 bits merge many rough increments, which are slow to evaluate, at no cost next to their rounding.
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


def _first_guess(data: Increments, noisy: bool) -> tuple[float, float, float]:
    """Return moment estimates of the mean wear, its standard deviation, and that of a reading."""
    time = math.fsum(data.duration)  # exact sums keep the result free of the rows' order
    speed = math.fsum(data.wear) / time
    excess = data.wear - speed * data.duration
    if speed <= 0:
        raise checks.InputError("the readings show no wear on the whole, so no gamma process can be fitted")
    if (squares := math.fsum(excess**2)) <= (1e-9 * speed) ** 2 * data.duration.mean() * time:
        raise checks.InputError(
            "the wear per time unit is the same in every interval, so no gamma process can be fitted"
        )
    products = (excess[1:] * excess[:-1])[np.diff(data.series) == 0]
    share = (
        float(np.clip(-2 * products.mean() / (excess**2).mean(), 0.1, 0.95)) if noisy and len(products) else 0.5 * noisy
    )
    return speed, math.sqrt((1 - share) * squares / time), math.sqrt(share * squares / len(excess) / 2)


def estimate(data: Increments, step: float, noisy: bool) -> tuple[dict[str, Estimate], Array]:
    """Return the estimates and their covariance, from the observed information.

    Two rates identify `idle_wear` too, and three `wear_exponent`.
    """
    speed, spread, error = _first_guess(data, noisy)
    size = 1 + min(len(np.unique(data.rate)), 3)
    fitted = [*Process._fields[:size], *["reading_std"] * noisy]
    # Coordinates: log max_wear, log wear_std, the log of (idle_wear + a cushion), log wear_exponent, reading_std.
    cushion = (
        1e-6 if (data.rate == 0).any() and not noisy else 1.0
    )  # idle periods measure idle_wear however small it is

    def values(point: Array) -> Array:
        wear = np.exp(point[:size]) * [speed, spread, speed, 1][:size]
        wear[2:3] -= cushion * speed
        return np.append(wear, point[size:] * error)

    exactly = None if noisy else _mean_log_likelihood(data, step)

    def loss(point: Array) -> float:
        process = Process(**dict(zip(fitted, values(point).tolist(), strict=True)))
        return -(exactly(process) if exactly else float(process.filtered(data).log_chances.mean()))

    reach = 5 if noisy else 10
    limits = [(-reach, reach), (-reach, reach), (np.log(cushion), 10), (np.log(0.05), np.log(20))][:size] + [
        (0, 100)
    ] * noisy
    start = np.array([0, 0, np.log(0.3 + cushion), 0.3][:size] + [1] * noisy)
    options = {"ftol": 1e-11 if noisy else 1e-13, "gtol": 1e-6 if noisy else 1e-8}
    best = scipy.optimize.minimize(loss, start, method="L-BFGS-B", jac="3-point", bounds=limits, options=options).x
    curvatures, axes = np.linalg.eigh(_hessian(loss, best) * len(data.wear))
    covariance = axes / curvatures.clip(1e-4) @ axes.T  # a flat direction gives a very wide interval
    reaches = special.stdtrit(max(len(data.wear) - len(fitted), 1), (1 + CONFIDENCE) / 2) * np.sqrt(
        covariance.diagonal()
    )
    lows, highs = (values(np.clip(best + sign * reaches, *np.array(limits).T)).clip(0) for sign in (-1, 1))
    slopes = (values(best + 1e-6) - values(best)) / 1e-6
    ends = zip(fitted, values(best).clip(0).tolist(), lows.tolist(), highs.tolist(), strict=True)
    return {name: Estimate(*own) for name, *own in ends}, covariance * np.outer(slopes, slopes)
