"""Maximum likelihood for the plain model: CBMP's gamma process, whose mean depends on the production rate.

Readings are rounded, so a small increment is known only roughly, and two equal readings say only that the wear was less
than one step. With the reading's place inside its step taken as uniform, an observed increment d has the probability
E[max(0, 1 − |X − d| / step)]. Increments of many steps use the density, which is then as good. Noisy readings get their
likelihood from the filter.
"""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from baselines.advice.fitting.series import Increments
from baselines.advice.wear import tracking
from baselines.advice.wear.increment import Increment
from baselines.advice.wear.model import WearModel
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array

CONFIDENCE = 0.95
NORMAL_QUANTILE = float(special.ndtri((1 + CONFIDENCE) / 2))
_ROUGH_STEPS = 30  # increments of up to this many steps count as rounded
_MANY_ROUGH = 10_000
_DIFFERENCE = 1e-3
_TINY = 1e-250  # a smaller probability has lost its digits


class Estimate(NamedTuple):
    """A fitted value, with its 95% interval."""

    value: float
    low: float
    high: float


class PlainFit(NamedTuple):
    """The plain model with the greatest likelihood, its estimates, and their covariance."""

    model: WearModel
    estimates: dict[str, Estimate]
    covariance: Array


class _Coordinate(NamedTuple):
    """How the optimiser sees a parameter: as x, with the value unit · (exp(x) − offset), or else unit · x."""

    name: str
    unit: float
    start: float
    bounds: tuple[float, float]
    offset: float = 0.0
    logarithmic: bool = True

    def value(self, x: float) -> float:
        if self.logarithmic:
            return math.exp(x) * self.unit - self.offset * self.unit
        return x * self.unit


def _model_at(coordinates: list[_Coordinate], point: Array, paths: tracking.Paths) -> WearModel:
    values = {axis.name: axis.value(x) for axis, x in zip(coordinates, point.tolist(), strict=True)}
    span = float(np.ptp(paths.wear))  # plain wear is the same at every level, so any failure level serves here
    return WearModel(failure_wear=span, **values)  # type: ignore[arg-type]


def free_parameters(data: Increments, noisy: bool) -> list[str]:
    """List the parameters that these increments identify."""
    return [axis.name for axis in _coordinates(data, noisy)]


def rough_model(data: Increments, paths: tracking.Paths) -> WearModel:
    """Return the plain model of noisy readings to about two digits, in a fifth of the time that `estimate` takes."""
    coordinates = _coordinates(data, noisy=True)

    def loss(point: Array) -> float:
        track = tracking.follow(_model_at(coordinates, point, paths), paths, rough=True)
        return -float(track.log_density.sum()) / len(data.wear)

    best = scipy.optimize.minimize(
        loss,
        [axis.start for axis in coordinates],
        method="L-BFGS-B",
        bounds=[axis.bounds for axis in coordinates],
        options={"ftol": 1e-5, "gtol": 1e-3, "eps": 1e-4},
    ).x
    return _model_at(coordinates, best, paths)


def estimate(
    data: Increments, paths: tracking.Paths, resolution: float, noisy: bool, least_noise: float = 0.0
) -> PlainFit:
    """Fit the plain model. The intervals and the covariance come from the observed information.

    If the readings are `noisy`, their errors have a standard deviation of at least `least_noise`.
    """
    coordinates = _coordinates(data, noisy, least_noise)
    model_at = partial(_model_at, coordinates, paths=paths)

    def with_noise(model: WearModel) -> float:
        return float(tracking.follow(model, paths).log_density.sum()) / len(data.wear)

    mean_log_likelihood = with_noise if noisy else _without_noise(data, resolution)

    def loss(point: Array) -> float:
        return -mean_log_likelihood(model_at(point))

    best = scipy.optimize.minimize(
        loss,
        [axis.start for axis in coordinates],
        method="L-BFGS-B",
        jac="3-point",
        bounds=[axis.bounds for axis in coordinates],
        options={"ftol": 1e-11, "gtol": 1e-6} if noisy else {"ftol": 1e-13, "gtol": 1e-8},
    ).x

    curvatures, directions = np.linalg.eigh(_hessian(loss, best) * len(data.wear))
    covariance = directions / curvatures.clip(1e-4) @ directions.T  # a flat direction gives a very wide interval
    half_widths = t_quantile(len(data.wear) - len(coordinates)) * np.sqrt(covariance.diagonal())
    estimates = {}
    slopes = []
    for axis, x, half_width in zip(coordinates, best.tolist(), half_widths.tolist(), strict=True):
        low = max(x - half_width, axis.bounds[0])
        high = min(x + half_width, axis.bounds[1])
        estimates[axis.name] = Estimate(*(max(axis.value(end), 0.0) for end in (x, low, high)))
        slopes.append((axis.value(x + 1e-6) - axis.value(x)) / 1e-6)

    model = model_at(best).with_values({name: fitted.value for name, fitted in estimates.items()})
    return PlainFit(model, estimates, covariance * np.outer(slopes, slopes))


def t_quantile(degrees_of_freedom: int) -> float:
    """Return the number of standard errors on each side of a 95% interval."""
    return float(special.stdtrit(max(degrees_of_freedom, 1), (1 + CONFIDENCE) / 2))


def _coordinates(data: Increments, noisy: bool, least_noise: float = 0.0) -> list[_Coordinate]:
    """Two production rates identify `idle_wear` too, and three `wear_exponent`."""
    speed, wear_std, reading_std = _first_guess(data, noisy)
    limit = 5 if noisy else 10
    coordinates = [
        _Coordinate("max_wear", speed, start=0, bounds=(-limit, limit)),
        _Coordinate("wear_std", wear_std, start=0, bounds=(-limit, limit)),
    ]
    rates = len(np.unique(data.rate))
    if rates >= 2:
        # The offset lets idle_wear reach 0. Exact readings of idle periods measure it however small it is.
        offset = 1e-6 if (data.rate == 0).any() and not noisy else 1.0
        start = math.log(0.3 + offset)
        coordinates.append(_Coordinate("idle_wear", speed, start, bounds=(math.log(offset), 10), offset=offset))
    if rates >= 3:
        coordinates.append(_Coordinate("wear_exponent", 1, start=0.3, bounds=(math.log(0.05), math.log(20))))
    if noisy:
        unit = max(reading_std, least_noise)
        bounds = (least_noise / unit, 100)
        coordinates.append(_Coordinate("reading_std", unit, start=1, bounds=bounds, logarithmic=False))
    return coordinates


def _first_guess(data: Increments, noisy: bool) -> tuple[float, float, float]:
    """Return moment estimates of the mean wear, its standard deviation, and that of a reading."""
    time = math.fsum(data.duration)  # exact sums keep the result free of the rows' order
    speed = math.fsum(data.wear) / time
    if speed <= 0:
        raise checks.InputError("the readings show no wear on the whole, so no gamma process can be fitted")
    excess = data.wear - speed * data.duration
    squares = math.fsum(excess**2)
    if squares <= (1e-9 * speed) ** 2 * data.duration.mean() * time:
        raise checks.InputError(
            "the wear per time unit is the same in every interval, so no gamma process can be fitted"
        )

    # Noise shows as a negative correlation of successive increments.
    products = (excess[1:] * excess[:-1])[np.diff(data.series) == 0]
    if not noisy:
        noise_share = 0.0
    elif len(products) == 0:
        noise_share = 0.5
    else:
        correlation = products.mean() / (excess**2).mean()
        noise_share = float(np.clip(-2 * correlation, 0.1, 0.95))
    wear_std = math.sqrt((1 - noise_share) * squares / time)
    reading_std = math.sqrt(noise_share * squares / len(excess) / 2)
    return speed, wear_std, reading_std


class _Distinct(NamedTuple):
    """Different increments, and how often each occurs."""

    wear: Array
    duration: Array
    rate: Array
    occurrences: Array

    @classmethod
    def among(cls, wear: Array, duration: Array, rate: Array) -> "_Distinct":
        columns = np.array([wear, duration, rate])
        columns = columns[:, np.lexsort(columns)]
        differs = np.diff(columns, prepend=np.nan).any(axis=0)
        firsts = np.flatnonzero(differs)
        occurrences = np.diff(firsts, append=len(wear))
        return cls(columns[0, firsts], columns[1, firsts], columns[2, firsts], occurrences)


def _without_noise(data: Increments, resolution: float) -> Callable[[WearModel], float]:
    """Return the mean log likelihood of rounded readings, as a function of the model."""
    is_rough = data.wear < (_ROUGH_STEPS + 0.5) * resolution
    fine = _Distinct.among(data.wear[~is_rough], data.duration[~is_rough], data.rate[~is_rough])

    durations = data.duration[is_rough]
    if len(durations) > _MANY_ROUGH:
        # Rough increments are slow to evaluate. Durations to 12 bits merge many, at no cost next to their rounding.
        fraction, power = np.frexp(durations)
        durations = np.ldexp(np.rint(fraction * 4096) / 4096, power)
    whole_steps = np.rint(data.wear[is_rough] / resolution) * resolution
    rough = _Distinct.among(whole_steps, durations, data.rate[is_rough])

    def mean_log_likelihood(model: WearModel) -> float:
        fine_terms = model.plain_increment(fine.duration, fine.rate).gamma_log_density(fine.wear)
        rough_terms = _log_rounded(model.plain_increment(rough.duration, rough.rate), rough.wear, resolution)
        return float(fine.occurrences @ fine_terms + rough.occurrences @ rough_terms) / len(data.wear)

    return mean_log_likelihood


def _log_rounded(increment: Increment, wear: Array, step: float) -> Array:
    """Return the log probability of rounded increments: a second difference of the integrated distribution function."""
    points = (wear + step * np.array([[-1], [0], [1]])) / increment.scale
    in_upper_tail = wear > increment.mean

    # Each increment uses whichever tail keeps its digits.
    integrals = np.empty_like(points)
    for side, tail, sign in ((~in_upper_tail, special.gammainc, 1), (in_upper_tail, special.gammaincc, -1)):
        shape = increment.shape[side]
        x = points[:, side]
        integrals[:, side] = sign * (x * tail(shape, x.clip(0)) - shape * tail(shape + 1, x.clip(0)))
    probability = (integrals[0] - 2 * integrals[1] + integrals[2]) * increment.scale / step

    # Far out in a tail, the density one step nearer to the mean still shows the optimiser the way.
    nearer = np.maximum(wear + np.where(in_upper_tail, -step, step), step / 2)
    far_out = np.minimum(increment.gamma_log_density(nearer) + np.log(step), math.log(_TINY))
    return np.where(probability > _TINY, np.log(probability.clip(_TINY)), far_out)


def _hessian(function: Callable[[Array], float], point: Array) -> Array:
    """Return the second derivatives, by central differences."""
    steps = np.eye(len(point)) * _DIFFERENCE
    hessian = np.empty_like(steps)
    for i, j in itertools.combinations_with_replacement(range(len(point)), 2):
        corners = [a * b * function(point + a * steps[i] + b * steps[j]) for a in (1, -1) for b in (1, -1)]
        hessian[i, j] = hessian[j, i] = sum(corners) / (2 * _DIFFERENCE) ** 2
    return hessian
