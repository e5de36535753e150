"""Statistics over seeds and ids, after Agarwal et al. (2021), "Deep RL at the edge of the statistical precipice".

A sample is the gaps of one agent on one id, with an entry for each seed.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from cbm_envs.engine.compiled import Array

BOOTSTRAP_SEEDS = 10  # with fewer, a bootstrap interval covers the truth far less often than it claims

_RESAMPLES = 4999
_TIE = 1e-9  # gaps that are closer than this differ only by rounding


class Spread(NamedTuple):
    """How much a figure varies over the seeds."""

    low: float
    high: float
    kind: str  # "95%" for a bootstrap interval, or "range"


def interquartile_mean(values: Array, axis: int = -1) -> Array:
    """Return the mean of the values without the lowest and the highest quarter, each rounded down."""
    return np.asarray(scipy.stats.trim_mean(values, 0.25, axis=axis))


def pooled_interquartile_mean(*samples: Array, axis: int = -1) -> Array:
    """Return the interquartile mean of the runs on all ids together."""
    return interquartile_mean(np.concatenate(samples, axis=axis), axis=axis)


def _bootstrap(samples: Sequence[Array], statistic: Callable[..., Array]) -> Spread | None:
    """Return a 95% percentile interval. The seeds are resampled within each sample, so the ids stay as they are."""
    if any(len(sample) < BOOTSTRAP_SEEDS or not np.isfinite(sample).all() for sample in samples):
        return None
    result = scipy.stats.bootstrap(
        samples,
        statistic,
        n_resamples=_RESAMPLES,
        batch=500,
        vectorized=True,
        method="percentile",
        rng=np.random.default_rng(0),
    )
    return Spread(float(result.confidence_interval.low), float(result.confidence_interval.high), "95%")


def spread(sample: Array) -> Spread | None:
    """Return the interval of the interquartile mean or, if the seeds are too few for that, their range."""
    if len(sample) < 2 or not np.isfinite(sample).all():
        return None
    return pooled_interval([sample]) or Spread(float(sample.min()), float(sample.max()), "range")


def pooled_interval(samples: Sequence[Array]) -> Spread | None:
    """Return the interval of the interquartile mean over several ids, if each has enough seeds."""
    return _bootstrap(samples, pooled_interquartile_mean)


def is_better(gap: float | None, other_gap: float | None) -> bool:
    """Say whether the first gap is the smaller one by more than rounding."""
    return gap is not None and other_gap is not None and gap < other_gap - _TIE


def _share_of_wins(*samples: Array, axis: int = -1) -> Array:
    """Take one agent's samples and then the other's, each with its seeds along the last axis."""
    id_count = len(samples) // 2
    shares = []
    for first, second in zip(samples[:id_count], samples[id_count:], strict=True):
        first_gaps = first[..., :, None]
        second_gaps = second[..., None, :]
        ties = np.isclose(first_gaps, second_gaps, rtol=0, atol=_TIE)
        points = np.where(ties, 0.5, first_gaps < second_gaps)
        shares.append(points.mean(axis=(-2, -1)))
    return np.asarray(np.mean(shares, axis=0))


def chance_of_beating(first: Sequence[Array], second: Sequence[Array]) -> tuple[float, Spread | None]:
    """Return the chance that a run of the first agent has a smaller gap than one of the second, and its interval.

    Both runs are on the same id, and each id is as likely as any other. A tie counts as half.
    """
    samples = [*first, *second]
    return float(_share_of_wins(*samples)), _bootstrap(samples, _share_of_wins)


def median_steps(steps: Sequence[int | None]) -> int | None:
    """Return the steps within which half of the seeds reached a gap. None stands for never."""
    reached = sorted(count for count in steps if count is not None)
    half = math.ceil(len(steps) / 2)
    if len(reached) < half:
        return None
    return reached[half - 1]
