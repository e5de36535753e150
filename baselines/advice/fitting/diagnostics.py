"""Signs that readings do not come from the model that a fit uses. Most are for the plain model.

A warning needs both a clear test and an effect that matters: with a million readings every test is clear.
"""

import numpy as np
from scipy import special

from baselines.advice.fitting import series
from baselines.advice.fitting.series import Increments
from baselines.advice.wear import tracking
from baselines.advice.wear.increment import Increment
from baselines.advice.wear.model import WearModel

_SIGNIFICANCE = 0.003  # of each test
_RARE = 0.025
_MANY_OUTSIDE = 0.3  # of the readings
_MOST_READINGS = 1000


def warnings(data: Increments, paths: tracking.Paths, model: WearModel, resolution: float) -> list[str]:
    """List the signs that these increments show."""
    expected = model.plain_increment(data.duration, data.rate)
    surprises = None
    if model.is_noisy:
        surprises = tracking.follow(model, paths).surprise[data.later]
    signs = [_trend(data, expected, surprises), _unequal_units(data, expected, model.reading_std, resolution)]
    if not model.is_noisy:
        signs.append(_other_distribution(data, expected, resolution))
    return [sign for sign in signs if sign is not None]


def off_course(paths: tracking.Paths, model: WearModel) -> list[str]:
    """Warn if much of the paths lies where the model, from their first readings on, hardly ever gets."""
    curve = series.rising(paths)
    places = np.flatnonzero(~paths.is_first & (curve < model.failure_wear))
    if len(places) == 0 or (paths.rate != 1).any():
        return []
    places = places[:: 1 + len(places) // _MOST_READINGS]
    starts = model.first_states(paths.wear[paths.is_first], paths.start_age[paths.is_first]).take(paths.series[places])
    added = model.increment(starts, paths.elapsed[places])
    readings = model.first_states(curve[places])
    rises = readings.damage - starts.damage
    slack = 2 * np.sqrt(starts.variance + readings.variance)
    is_outside = (added.exceeds(rises - slack) < _RARE) | (added.exceeds(rises + slack) > 1 - _RARE)
    if is_outside.mean() < _MANY_OUTSIDE:
        return []
    return [
        f"{is_outside.mean():.0%} of the readings lie outside the fitted model's 95% band, so it misses the course of "
        "the wear, and the lives of young units are unreliable; look at the picture of the fit, and try --wear-model"
    ]


def _trend(data: Increments, expected: Increment, surprises: np.ndarray | None) -> str | None:
    """A score test of wear that changes with age."""
    age = data.age + data.duration / 2
    age = age - np.average(age, weights=expected.shape)
    information = expected.shape @ age**2
    if information <= 0:
        return None
    scores = expected.shape * age * (data.wear / expected.mean - 1)
    change = scores.sum() / information * np.ptp(age)
    if surprises is not None:  # noisy increments are not independent, but the filter's surprises are
        scores = surprises * age
        information = age @ age

    standard_error = np.sqrt(max(information, scores @ scores))
    p_value = 2 * special.ndtr(-abs(scores.sum()) / standard_error)
    if p_value >= _SIGNIFICANCE or abs(change) <= 0.1:
        return None
    trend, error = ("accelerates", "understates") if change > 0 else ("slows down", "overstates")
    return (
        f"wear {trend} with age, by about {abs(change):.0%} of its mean over the readings; a stationary process "
        f"{error} the risk of old units"
    )


def _unequal_units(data: Increments, expected: Increment, reading_std: float, resolution: float) -> str | None:
    """A chi-square test of each series' total wear."""
    _, numbers = np.unique(data.series, return_inverse=True)
    shape = np.bincount(numbers, expected.shape)
    mean = np.bincount(numbers, expected.mean)
    wear = np.bincount(numbers, data.wear)
    if reading_std:
        ratio = wear / mean
        terms = (wear - mean) ** 2 / (mean**2 / shape + 2 * reading_std**2)
    else:
        # The gamma deviance, scaled to a mean of 1. Rounding gets the benefit of the doubt.
        nearest_wear = np.clip(mean, wear - resolution / 2, wear + resolution / 2)
        ratio = nearest_wear.clip(1e-300) / mean
        terms = (ratio - 1 - np.log(ratio)) / (np.log(shape) - special.digamma(shape))

    degrees_of_freedom = len(shape) - 1
    if degrees_of_freedom == 0 or terms.sum() <= 1.3 * degrees_of_freedom:
        return None
    if special.chdtrc(degrees_of_freedom, terms.sum()) >= _SIGNIFICANCE:
        return None
    return (
        f"units differ more than chance explains (mean wear from {ratio.min():.0%} to {ratio.max():.0%} of the "
        "fitted one); one process for all understates the risk of the fast ones, so consider --units-differ"
    )


def _other_distribution(data: Increments, expected: Increment, resolution: float) -> str | None:
    """Kolmogorov's test, on the distance that rounding does not explain."""
    count = len(data.wear)
    lowest_ranks = np.sort(1 - expected.exceeds(data.wear - resolution))
    highest_ranks = np.sort(1 - expected.exceeds(data.wear + resolution))
    even_ranks = np.arange(count + 1) / count
    distance = max((even_ranks[1:] - highest_ranks).max(), (lowest_ranks - even_ranks[:-1]).max())
    if distance <= 0.05 or special.kolmogorov(distance * np.sqrt(count)) >= _SIGNIFICANCE:
        return None
    return f"the increments do not follow a gamma distribution (its distribution function is off by {distance:.0%})"
