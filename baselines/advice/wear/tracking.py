"""A filter that follows each unit's hidden damage, and its own speed, through its readings.

It carries a normal distribution of the damage from reading to reading. Given that, the step over one increment is
exact: the density of the next reading, and the new mean and variance, are integrals over the increment. A bent scale is
taken as straight near the likely level. The time is linear in the number of readings.
"""

import dataclasses
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from baselines.advice.wear.model import UnitStates, WearModel
from baselines.advice.wear.scale import Scale
from cbm_envs.engine.compiled import Array, jit

# The trapezoid rule over the increment's logarithm, in standard deviations from the peak. The nodes spread out towards
# small increments, whose probability falls slowly if the shape is small.
_SPACING = 0.4
_PEAK = 40
_STEPS = _SPACING * np.arange(-_PEAK, 24)
_NODES = _STEPS - np.exp(-_STEPS - 4)
_WEIGHTS = _SPACING * (1 + np.exp(-_STEPS - 4))

_NEGLIGIBLE_DISPERSION = 1e-9
_DEEPEST_DIP = 4.0  # in standard deviations; a reading that falls further counts as if it had fallen this far
_SMALLEST_ERROR = 1e-9  # of the wear at failure; it keeps an exact gauge from dividing by 0


@dataclasses.dataclass(frozen=True, eq=False)
class Paths:
    """Readings, series after series. A *series* is one unit from its first reading, a renewal or a repair on.

    Attributes:
        wear: The reading, counted from that of a new unit towards failure.
        duration: The time since the reading before, and 0 for the first of a series.
        rate: The production rate during that time.
        is_first: Whether the reading starts a series.
        start_age: The unit's age at the first reading of its series, or NaN if that is not known.
    """

    wear: Array
    duration: Array
    rate: Array
    is_first: Array
    start_age: Array

    @cached_property
    def series(self) -> Array:
        """The number of each reading's series."""
        return np.cumsum(self.is_first) - 1

    @cached_property
    def elapsed(self) -> Array:
        """The time from the first reading of the series to each reading."""
        clock = np.cumsum(self.duration)
        return np.asarray(clock - clock[self.is_first][self.series])

    def take(self, which: Array) -> "Paths":
        """Return whole series, or their beginnings."""
        return Paths(*(getattr(self, field.name)[which] for field in dataclasses.fields(self)))


class Track(NamedTuple):
    """What the filter finds, with an entry for each reading.

    Attributes:
        states: What is known after the reading.
        log_density: The log density of the reading, given those before. It is 0 for the first of a series.
        surprise: The reading less its forecast, in standard deviations.
    """

    states: UnitStates
    log_density: Array
    surprise: Array


class _Steps(NamedTuple):
    """The kernel's input, with an entry for each reading."""

    wear: Array
    shape: Array
    share: Array
    retention: Array
    previous: Array  # the entry of the states that holds the unit before this reading, or -1 to skip the reading


class _Constants(NamedTuple):
    mean_scale: float
    prior_dispersion: float
    fixed_variance: float  # of a reading
    reading_growth: float
    largest_surprise: float
    is_bent: bool
    stride: int  # through the nodes of the quadrature


@jit
def _log_gamma(x: float) -> float:
    """Return log Γ(x) by Stirling's series. It is right to 1e-10, and several times as fast as numba's own."""
    product = 1.0
    while x < 10:
        product *= x
        x += 1
    inverse_square = 1 / x**2
    series = (1 / 12 - inverse_square * (1 / 360 - inverse_square / 1260)) / x
    return (x - 0.5) * math.log(x) - x + math.log(math.tau) / 2 + series - math.log(product)


@jit
def _log_density(shape: float, scale: float, dispersion: float, damage: float) -> float:
    """Return the log density of an `Increment`."""
    power = (shape - 1) * math.log(damage) - _log_gamma(shape)
    if dispersion <= _NEGLIGIBLE_DISPERSION:
        return power - damage / scale - shape * math.log(scale)
    k = 2 + 1 / dispersion
    c = (k - 1) * scale
    return power - (shape + k) * math.log1p(damage / c) - shape * math.log(c) + _log_gamma(shape + k) - _log_gamma(k)


@jit
def _explain_rise(
    shape: float, scale: float, dispersion: float, rise: float, variance: float, stride: int
) -> tuple[float, float, float]:
    """An increment plus a normal error is `rise`. Return its log density, and the increment's mean and variance."""
    if rise > 0 and variance * (shape + 1) < 1e-8 * rise**2:  # the error is too small to matter
        return _log_density(shape, scale, dispersion, rise), rise, variance

    # Place the nodes around the peak of the integrand, as it is for a gamma increment with the same two moments.
    widening = 1 + dispersion * (shape + 1)
    matched_shape = shape / widening
    centre = rise - variance / (scale * widening)
    root = math.sqrt(centre**2 + 4 * (matched_shape + 1) * variance)
    peak = (centre + root) / 2
    if centre < 0:  # the same number, without cancellation
        peak = 2 * (matched_shape + 1) * variance / (root - centre)
    width = 1 / math.sqrt(matched_shape + 1 + peak**2 / variance)

    k = 2 + 1 / max(dispersion, 1e-300)
    negligible = 1e-10 if stride == 1 else 1e-4
    total = first_moment = second_moment = 0.0
    for direction in (stride, -stride):
        node = _PEAK if direction > 0 else _PEAK - stride
        while 0 <= node < len(_NODES):
            log_ratio = width * _NODES[node]
            change = peak * (math.exp(log_ratio) - 1)  # expm1 and log1p would double the time, and gain no digit
            decay = change / scale
            if dispersion > _NEGLIGIBLE_DISPERSION:
                decay = (shape + k) * math.log(1 + change / ((k - 1) * scale + peak))
            misfit = change * (change - 2 * (rise - peak)) / (2 * variance)
            mass = _WEIGHTS[node] * math.exp(min(shape * log_ratio - decay - misfit, 600.0))
            total += mass
            first_moment += mass * change
            second_moment += mass * change**2
            if mass < negligible * total:
                break
            node += direction

    at_peak = _log_density(shape, scale, dispersion, peak) + math.log(peak) - (rise - peak) ** 2 / (2 * variance)
    log_density = at_peak + math.log(total * stride * width / math.sqrt(2 * math.pi * variance))
    mean_change = first_moment / total
    return log_density, peak + mean_change, max(second_moment / total - mean_change**2, 0.0)


@jit
def _look_up(scale: Scale, wear: float) -> tuple[float, float]:
    """Return the damage at this wear, and the scale's slope there."""
    inside = min(max(wear, 0.0), scale.wear[-1])
    position = inside / scale.wear[1]
    cell = min(int(position), len(scale.wear) - 2)
    fraction = position - cell
    slope = scale.slope[cell] + fraction * (scale.slope[cell + 1] - scale.slope[cell])
    damage = scale.damage[cell] + fraction * (scale.damage[cell + 1] - scale.damage[cell])
    return damage + slope * (wear - inside), slope


@jit
def _wear_at(scale: Scale, damage: float) -> float:
    """Return the wear at this damage."""
    if damage <= 0:
        return damage / scale.slope[0]
    if not damage < scale.damage[-1]:
        return scale.wear[-1] + (damage - scale.damage[-1]) / scale.slope[-1]
    cell = np.searchsorted(scale.damage, damage) - 1
    fraction = (damage - scale.damage[cell]) / (scale.damage[cell + 1] - scale.damage[cell])
    return (cell + fraction) * scale.wear[1]


@jit
def _as_damage(
    reading: float, forecast: float, forecast_variance: float, scale: Scale, constants: _Constants
) -> tuple[float, float, float]:
    """Return a reading as damage, the variance of its error as damage, and the slope that was used for both."""
    expected_wear = _wear_at(scale, forecast) if constants.is_bent else forecast
    variance = constants.fixed_variance + (constants.reading_growth * max(expected_wear, 0.0)) ** 2
    if not constants.is_bent:
        return reading, variance, 1.0
    _, slope = _look_up(scale, expected_wear)
    trust = forecast_variance / (forecast_variance + variance * slope**2)
    likely_wear = expected_wear + trust * (reading - expected_wear)
    damage, slope = _look_up(scale, likely_wear)
    return damage + slope * (reading - likely_wear), variance * slope**2, slope


@jit
def _filter(steps: _Steps, scale: Scale, constants: _Constants, states: UnitStates, results: Array) -> None:
    """Fill in entry i of `states` after reading i, and column i of `results` with its log density and surprise."""
    prior_dispersion = constants.prior_dispersion
    for i in range(len(steps.wear)):
        before = steps.previous[i]
        if before < 0:
            continue
        shape = steps.shape[i]
        share = steps.share[i]
        retention = steps.retention[i]

        # The increment, as `WearModel.increment` has it.
        weight = 1 + prior_dispersion + prior_dispersion * states.seen_shape[before]
        own_damage = prior_dispersion * max(states.seen_damage[before], 0.0)
        gamma_scale = share * (constants.mean_scale * (1 + prior_dispersion) + own_damage) / weight
        dispersion = prior_dispersion / (weight - prior_dispersion)
        mean = shape * gamma_scale
        process_variance = mean * gamma_scale * (1 + dispersion) + mean**2 * dispersion

        # An error in the damage seen so far is an error in the unit's speed, and so in the forecast.
        leverage = shape * prior_dispersion / weight
        effect = share * leverage
        carried = retention + leverage
        old_seen_variance = states.seen_variance[before]
        old_covariance = states.covariance[before]
        variance = states.variance[before] + 2 * effect * old_covariance + effect**2 * old_seen_variance
        variance = max(variance, 0.0)
        seen_variance = carried**2 * old_seen_variance
        covariance = carried * (old_covariance + effect * old_seen_variance)

        damage = states.damage[before]
        reading, noise, slope = _as_damage(steps.wear[i], damage + mean, variance + process_variance, scale, constants)
        rise = reading - damage
        rise_variance = variance + noise
        forecast_std = math.sqrt(rise_variance + process_variance)
        surprise = (rise - mean) / forecast_std
        results[1, i] = surprise

        # Wear never falls, so a deep dip is a fault of the gauge. It gets a heavy tail, and a limited effect.
        deepest = -_DEEPEST_DIP * math.sqrt(rise_variance)
        penalty = 0.0
        if rise < deepest:
            penalty = _DEEPEST_DIP**2 * math.log(rise / deepest)
            rise = deepest
        elif surprise > constants.largest_surprise:  # so does a spike; a true jump shows again in the next readings
            penalty = _DEEPEST_DIP * math.log(surprise / constants.largest_surprise)
            rise = mean + constants.largest_surprise * forecast_std
        log_density, added, added_variance = _explain_rise(
            shape, gamma_scale, dispersion, rise, rise_variance, constants.stride
        )
        results[0, i] = log_density + math.log(slope) - penalty

        # What the increment does not explain is shared out as in a Kalman filter.
        gain = variance / rise_variance
        seen_gain = covariance / rise_variance
        kept = noise / rise_variance
        seen_kept = 1 / share - seen_gain
        states.damage[i] = damage + added + gain * (rise - added)
        states.variance[i] = kept * variance + kept**2 * added_variance
        if prior_dispersion > 0:
            states.seen_shape[i] = retention * states.seen_shape[before] + shape
            states.seen_damage[i] = retention * states.seen_damage[before] + added / share + seen_gain * (rise - added)
            states.seen_variance[i] = max(seen_variance - seen_gain * covariance, 0.0) + seen_kept**2 * added_variance
            states.covariance[i] = kept * covariance + kept * seen_kept * added_variance


def _run(model: WearModel, states: UnitStates, steps: _Steps, rough: bool) -> Track:
    smallest_variance = (_SMALLEST_ERROR * model.failure_wear) ** 2
    constants = _Constants(
        mean_scale=float(model.mean_scale),
        prior_dispersion=float(model.unit_spread**2),
        fixed_variance=float(max(model.reading_variance(0.0), smallest_variance)),
        reading_growth=float(model.reading_growth),
        largest_surprise=float(model.largest_surprise),
        is_bent=len(model.scale.wear) > 2,
        stride=3 if rough else 1,
    )
    results = np.zeros((2, len(steps.wear)))
    _filter(steps, model.scale, constants, states, results)
    return Track(states, log_density=results[0], surprise=results[1])


def _steps(model: WearModel, wear: Array, age: Array, duration: Array, rate: Array, previous: Array) -> _Steps:
    shape = np.maximum(model.shape(age, duration), 1e-12)
    return _Steps(np.ascontiguousarray(wear, float), shape, model.share(rate), model.retention(duration), previous)


def follow(model: WearModel, paths: Paths, rough: bool = False, is_stray: Array | None = None) -> Track:
    """Run the filter along every series.

    Args:
        model: The wear model.
        paths: The readings.
        rough: Whether to take a third of the time, and be right to about three digits only.
        is_stray: Readings that the next ones show to be far off. Each counts while it is the latest, and not after.
    """
    firsts = model.first_states(paths.wear[paths.is_first], paths.start_age[paths.is_first])
    states = firsts.take(paths.series)
    states.age[:] += paths.elapsed
    previous = np.arange(len(paths.wear)) - 1
    duration = paths.duration
    if is_stray is not None:
        previous = np.maximum.accumulate(np.where(is_stray[previous], -1, previous))
        duration = np.maximum(paths.elapsed - paths.elapsed[previous], duration)
    previous[paths.is_first] = -1
    steps = _steps(model, paths.wear, states.age[previous], duration, paths.rate, previous)
    return _run(model, states, steps, rough)


def update(model: WearModel, states: UnitStates, wear: Array, duration: float, rate: Array) -> UnitStates:
    """Return the states of these units after one more reading of each."""
    units = np.arange(len(wear))
    steps = _steps(model, wear, states.age, np.full(len(wear), float(duration)), rate, previous=units)
    updated = _run(model, states.take(units), steps, rough=True).states
    return trusting_exact_readings(model, updated._replace(age=states.age + duration), wear)


def trusting_exact_readings(model: WearModel, states: UnitStates, wear: Array) -> UnitStates:
    """Without noise, a unit's level is its last reading, even if that is lower than the one before."""
    if model.is_noisy:
        return states
    return states._replace(damage=model.scale.to_damage(wear), variance=np.zeros(len(wear)))
