"""Which readings the search for a wear model looks at.

From one reading to the next, a dense record shows mostly the habits of its gauge: errors that last for a while, and
recoveries after a rest. Advice needs the wear over longer stretches. So a dense series is dealt out into several sparse
ones, which follow the same model, and which together count as one.
"""

import dataclasses
import math

import numpy as np

from baselines.advice.fitting import series
from baselines.advice.fitting.candidates import Sample
from baselines.advice.wear.tracking import Paths

FAR_PAST_FAILURE = 1.25  # times the wear at failure; what happens beyond must not shape the model
_READINGS_IN_A_LIFE = 40  # of a sparse series
_FEWEST_READINGS = 10  # that a usual series keeps
_FEWEST_SERIES = 12  # that a reduced sample keeps
_ENOUGH_READINGS = 20_000  # beyond which further sparse series of the same wear add little


def until_far_past_failure(paths: Paths, failure_wear: float) -> Paths:
    """Keep each series up to its first reading that is far past failure."""
    is_far = series.rising(paths) >= FAR_PAST_FAILURE * failure_wear
    follows_far = np.append(False, is_far[:-1]) & ~paths.is_first
    return paths.take(~follows_far)


def stride_for(paths: Paths, life: float) -> int:
    """Return into how many sparse series each one is dealt out."""
    if (paths.rate != 1).any():  # the rate between two readings of a sparse series would be unknown
        return 1
    gaps = paths.duration[~paths.is_first]
    if len(gaps) == 0:
        return 1
    usual_length = np.median(np.bincount(paths.series)[paths.series])
    stride = min(life / gaps.mean() / _READINGS_IN_A_LIFE, usual_length / _FEWEST_READINGS)
    return max(int(stride + 1e-9), 1)


def interleaved(paths: Paths, stride: int, most_readings: int = _ENOUGH_READINGS) -> Sample:
    """Deal out each series into `stride` sparse ones, and keep as many of those as `most_readings` allows."""
    if stride == 1:
        return Sample(paths)
    hands = int(np.clip(stride * most_readings // len(paths.wear), 1, stride))
    place_in_series = np.arange(len(paths.wear)) - np.flatnonzero(paths.is_first)[paths.series]
    offsets = np.arange(hands) * stride // hands
    places = np.concatenate([np.flatnonzero(place_in_series % stride == offset) for offset in offsets])

    is_first = place_in_series[places] < stride
    elapsed = paths.elapsed[places]
    start_ages = (paths.start_age[places] + elapsed)[is_first]
    sparse = dataclasses.replace(
        paths.take(places),
        duration=np.where(is_first, 0.0, np.diff(elapsed, prepend=0)),
        is_first=is_first,
        start_age=start_ages[np.cumsum(is_first) - 1],
    )
    return Sample(sparse, weight=1 / hands)


def reduced(paths: Paths, stride: int, most_readings: int) -> Sample:
    """Return a sample of about so many readings, from evenly spread series."""
    count = int(paths.is_first.sum())
    affordable = math.ceil(count * stride * most_readings / len(paths.wear))
    kept = min(max(affordable, _FEWEST_SERIES), count)
    kept_series = np.linspace(0, count - 1, kept).round()
    return interleaved(paths.take(np.isin(paths.series, kept_series)), stride, most_readings)
