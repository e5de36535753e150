"""From a tally's stretches to a long-run average with its confidence interval.

The average is a ratio, total score / total time. Its variance comes from the residuals, score − average · time, of
independent *batches*: whole chains where there are many, and otherwise single stretches.

A variance knows nothing of a costly event that was too rare to be seen. So the interval is widened as the score
interval of a Poisson count is, which has a width even where the count is 0. For events of size w, its end lies at

    z · sqrt(variance + (z · w / 2)²) + z² · w / 2

from the total. With no variance and 95% confidence, that allows for 3.8 such events in a run that met none.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from cbm_envs.engine.compiled import Array
from exact.simulation.tally import MARKS_A_DOUBLING, SCORE, STEPS, TIME, WINDOW

_MANY_CHAINS = 16
_DRIFT = 3.0  # standard errors
_DEPENDENCE = 2.5  # the ratio of two estimates of one variance, beyond which it is not put down to chance


class RareEvents(NamedTuple):
    """By how much one unseen event could lower the total score, and by how much it could raise it."""

    down: float
    up: float


class Average(NamedTuple):
    """A score per time unit, and the ends of its interval."""

    value: float
    low: float
    high: float


class _Variance(NamedTuple):
    value: float
    degrees_of_freedom: float


def drifts(stretches: Array) -> bool:
    """Say whether any mean per step differs between the window's last doubling of time and the part before it."""
    steps = stretches[..., STEPS]
    is_late = np.arange(WINDOW) >= WINDOW - MARKS_A_DOUBLING
    late_steps = steps[:, is_late].sum()
    early_steps = steps[:, ~is_late].sum()
    if not (late_steps and early_steps):
        return True

    # Each stretch's share of the late mean minus the early mean.
    means = stretches.sum(axis=(0, 1)) / steps.sum()
    residuals = stretches - steps[..., None] * means
    shares = residuals / np.where(is_late, late_steps, -early_steps)[:, None]
    batches = shares.sum(axis=1) if len(steps) >= _MANY_CHAINS else np.concatenate(shares)

    differences = batches.sum(axis=0)
    standard_errors = np.sqrt((batches**2).sum(axis=0))
    rounding = 1e-9 * np.abs(means)
    differs = np.abs(differences) > _DRIFT * standard_errors + rounding
    return bool(differs[SCORE:].any())


def _variance_of_sum(residuals: Array, times: Array) -> _Variance:
    """Batches of unequal length count as fewer than their number."""
    effective_count = max(times.sum() ** 2 / (times**2).sum(), 2)
    variance = (residuals**2).sum() * effective_count / (effective_count - 1)
    return _Variance(float(variance), float(effective_count - 1))


def _variance(residuals: Array, times: Array) -> _Variance:
    """Estimate the variance of the total residual. Both arrays are [chain, stretch]."""
    if len(times) >= _MANY_CHAINS:
        between_batches = _variance_of_sum(residuals.sum(axis=1), times.sum(axis=1))
    else:
        between_batches = _variance_of_sum(residuals, times)

    # The chains need not be independent, since one random draw of the policy's may serve them all.
    over_time = _variance_of_sum(residuals.sum(axis=0), times.sum(axis=0))
    if over_time.value > _DEPENDENCE * between_batches.value:
        return over_time
    return between_batches


def _margin(variance: float, z: float, event_size: float) -> float:
    shift = z * event_size / 2
    return z * math.sqrt(variance + shift**2) + z * shift


def average(stretches: Array, rare_events: RareEvents, confidence: float) -> Average:
    """Return the score per time unit in these stretches, with its interval."""
    return ratio(stretches[..., SCORE], stretches[..., TIME], rare_events, confidence)


def ratio(scores: Array, times: Array, rare_events: RareEvents, confidence: float) -> Average:
    """Return the total score over the total time, with its interval. Both arrays are [chain, stretch]."""
    total_time = float(times.sum())
    value = float(scores.sum()) / total_time

    variance = _variance(scores - value * times, times)
    z = float(special.stdtrit(variance.degrees_of_freedom, (1 + confidence) / 2))  # Student's t
    below = _margin(variance.value, z, rare_events.down) / total_time
    above = _margin(variance.value, z, rare_events.up) / total_time
    return Average(value, value - below, value + above)
