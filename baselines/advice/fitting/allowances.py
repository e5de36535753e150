"""What the advice allows for beyond the fitted model: what the readings cannot show, and where the model misses."""

import math

import numpy as np
import scipy
from scipy import special

from baselines.advice.choice import Kind
from baselines.advice.fitting import series
from baselines.advice.fitting.candidates import Sample
from baselines.advice.fitting.selection import FEWEST_BETWEEN_KNOTS, Selection
from baselines.advice.wear import tracking
from baselines.advice.wear.model import UnitStates, WearModel
from baselines.advice.wear.tracking import Paths
from baselines.advice.wear.uncertainty import SpeedUp
from cbm_envs.engine.compiled import Array

# Past the furthest reading, the slope of the log speed is a guess. Over a whole life, the speed of a crack grows by a
# factor of about e², and other wear is steady or slows down. This allows for all of that, and leans towards faster.
_UNSEEN_SLOPE = 0.5
_UNSEEN_SLOPE_STD = 1.0
# Tools and batteries often have a knee, after which their speed grows severalfold up to failure.
_KNEE_FACTOR = 4.0
_STEEPEST_KNEE = 6.0  # as a slope of the log speed
_KNEE_PROBABILITY = 0.05
_EARLIEST_KNEE = 0.6  # of the way to failure
_CLEAR_SLOPE = 1.0  # wear that speeds up this much has shown its knee
# No model is quite right. The last stretch may be some 10% faster or slower than fitted.
_LAST_STRETCH = 0.7
_LAST_STRETCH_STD = 0.5
_FEW_INCREMENTS = 150

_LATE = 0.4  # of the way that was seen: forecasts count from here on, as that is where the advice decides
_MOST_FORECASTS = 2000
_LARGEST_ERROR = 4.0  # in standard deviations
_LIKELY_CHANCE = 1.7  # in standard errors: an excess of this size counts by half
_LEAST_SHORTFALL = 1.2  # forecasts that are too narrow by a smaller factor stay as they are
_MOST_SCATTER = 3.0
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)

# These two are shares of a typical life.
_LONG_SERIES = 0.4
_SHORTEST_MEMORY = 0.15

_FEWEST_UNITS = 8  # to judge the distribution of their speeds
_MOST_SPEEDS = 32
_POOR_FIT = 0.2  # a p-value; the test is lenient, since the distribution was fitted to the same units
_WIDEST_SPREAD = 1.0  # beyond this, the inverse gamma distribution hardly widens any more


def speed_ups(selection: Selection, furthest_wear: float) -> list[SpeedUp]:
    """List the changes of speed that the readings cannot rule out."""
    model = selection.candidate.model
    changes = list(selection.speed_ups)
    if furthest_wear < model.failure_wear:
        changes.append(SpeedUp(furthest_wear, _UNSEEN_SLOPE, _UNSEEN_SLOPE_STD))

    knee = max(_end_of_search(selection.sample), _EARLIEST_KNEE * model.failure_wear)
    if knee < model.failure_wear and not _speeds_up(model):
        slope = min(math.log(_KNEE_FACTOR) / (1 - knee / model.failure_wear), _STEEPEST_KNEE)
        changes.append(SpeedUp(knee, slope, slope / 3, _KNEE_PROBABILITY))

    # Few readings can hide a feature that the search would otherwise have found. Many can confirm only the plain model.
    doubt = _FEW_INCREMENTS / selection.sample.increments
    if selection.kind is not Kind.PLAIN:
        doubt += 1
    changes.append(SpeedUp(_LAST_STRETCH * model.failure_wear, 0.0, _LAST_STRETCH_STD * math.sqrt(doubt)))
    return changes


def _end_of_search(sample: Sample) -> float:
    """Return the wear past which there are too few increments for the search to find a knee."""
    levels = series.rising(sample.paths)
    midpoints = np.sort(((levels[1:] + levels[:-1]) / 2)[~sample.paths.is_first[1:]])
    needed = round(FEWEST_BETWEEN_KNOTS / sample.weight)
    return float(midpoints[-needed]) if len(midpoints) >= needed else 0.0


def _speeds_up(model: WearModel) -> bool:
    """Say whether the model's speed clearly grows towards failure."""
    slopes = model.scale.slope_at(model.failure_wear * np.array([_LAST_STRETCH, 1]))
    log_speed_slope = math.log(slopes[0] / slopes[1]) / (1 - _LAST_STRETCH)
    return max(log_speed_slope, model.age_exponent - 1) >= _CLEAR_SLOPE


def scatter(model: WearModel, paths: Paths, horizon: float) -> float:
    """Return the factor on `wear_std` by which the model's forecasts over `horizon` would have been wide enough.

    A likelihood judges one step ahead, at all levels and on both sides. Failures come from several steps ahead, late in
    life, on the fast side. So those forecasts are checked against the paths. If z is a forecast's error in standard
    deviations, 2 · max(z, 0)² has the mean 1 and the variance 5 under the model.
    """
    curve = series.rising(paths)
    clock = np.cumsum(paths.duration)
    ends = np.minimum(np.searchsorted(clock, clock + horizon * (1 - 1e-6)), len(clock) - 1)
    spans_horizon = (paths.series[ends] == paths.series) & (clock[ends] - clock >= horizon * (1 - 1e-6))
    is_late = (curve >= _LATE * min(curve.max(), model.failure_wear)) & (curve < model.failure_wear)
    starts = np.flatnonzero(spans_horizon & is_late)
    if len(starts) == 0:
        return 1.0
    independent = np.sum(1 / (ends[starts] - starts))  # forecasts overlap
    starts = starts[:: 1 + len(starts) // _MOST_FORECASTS]
    independent = min(independent, len(starts))
    ends = ends[starts]

    states = tracking.follow(model, paths, rough=True).states
    states = tracking.trusting_exact_readings(model, states, paths.wear).take(starts)
    durations = clock[ends] - clock[starts]
    work = np.cumsum(paths.duration * model.share(paths.rate))
    added = model.increment(states, durations)
    added = added._replace(scale=added.scale * (work[ends] - work[starts]) / durations)

    rises = model.scale.to_damage(curve[ends]) - states.damage
    gauge_variance = states.variance + model.reading_variance(curve[ends]) * model.scale.slope_at(curve[ends]) ** 2
    true_rises = rises + np.multiply.outer(_NODES, np.sqrt(gauge_variance))
    probabilities = _WEIGHTS @ added.exceeds(true_rises) / _WEIGHTS.sum()
    errors = (-special.ndtri(probabilities.clip(0, 1))).clip(0, _LARGEST_ERROR)

    excess = max(2 * float(np.mean(errors**2)) - 1, 0.0)
    excess *= special.ndtr(excess / math.sqrt(5 / independent) - _LIKELY_CHANCE)
    if math.sqrt(1 + excess) < _LEAST_SHORTFALL:
        return 1.0
    share_of_wear = np.mean(added.variance / (added.variance + gauge_variance))
    return min(math.sqrt(1 + excess / share_of_wear), _MOST_SCATTER)


def memory(model: WearModel, sample: Sample) -> float:
    """Return the memory of a unit's speed. Short series cannot show that it lasts, so it is trusted for no longer."""
    paths = sample.paths
    usual_span = float(np.median(paths.elapsed[_lasts(paths)]))
    if model.unit_spread == 0 or math.isfinite(model.memory) or usual_span >= _LONG_SERIES * model.typical_life:
        return model.memory
    return max(usual_span, _SHORTEST_MEMORY * model.typical_life)


def _lasts(paths: Paths) -> Array:
    """Return the place of the last reading of each series that has several."""
    return np.flatnonzero(np.append(paths.is_first[1:], True) & ~paths.is_first)


def unit_speeds(model: WearModel, sample: Sample) -> Array:
    """Return quantiles of the units' own speeds if the model's distribution misses them, as it does with groups."""
    paths = sample.paths
    lasts = _lasts(paths)
    units = round(sample.weight * len(lasts))
    if model.unit_spread == 0 or math.isfinite(model.memory) or units < _FEWEST_UNITS:
        return np.empty(0)

    states = tracking.follow(model, paths, rough=True).states.take(lasts)
    unknown_unit = model.increment(UnitStates.without_history(0.0, 0.0), 0.0)
    ranks = unknown_unit._replace(shape=states.seen_shape).exceeds(states.seen_damage)
    distance = scipy.stats.kstest(ranks, "uniform").statistic
    if special.kolmogorov(distance * math.sqrt(units)) >= _POOR_FIT and model.unit_spread <= _WIDEST_SPREAD:
        return np.empty(0)
    speeds = model.increment(states, 0.0).scale / model.mean_scale
    count = min(units, _MOST_SPEEDS)
    return np.quantile(speeds, (np.arange(count) + 0.5) / count, method="hazen")
