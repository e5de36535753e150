"""Signs of a gauge's errors: rounding, and noise."""

import numpy as np

from baselines.advice.fitting.series import Increments
from baselines.advice.readings import Readings

LARGE = 0.05  # of the way to failure: with more noise, the highest and the lowest reading are far from the truth
_MOST_RATES = 20  # with more different production rates, each has too few increments for a mean of its own
_FEWEST_PAIRS = 20
_MOST_TIES = 0.05
_MATERIAL_SHARE = 0.2  # of the variance of the increments
_CLEAR = 2.6  # standard errors


def detect_resolution(data: Increments) -> float:
    """Return the largest step of which every increment is a multiple, or the floats' own where there is none."""
    largest = np.abs(data.level + data.wear).max() + np.abs(data.level).max()
    for decimals in range(int(12 - np.log10(largest))):
        scaled = data.wear * 10.0**decimals
        whole = np.rint(scaled)
        if np.abs(scaled - whole).max() < 1e-14 * largest * 10.0**decimals:
            return float(np.gcd.reduce(whole.astype(np.int64)) / 10**decimals)
    return float(1e-12 * largest)


def of_repeats(readings: Readings) -> float:
    """Return the standard error of a mean of repeated readings, or 0 if there are none.

    A reading's error is at least that large. It may be larger, as repeats share the errors of their day.
    """
    return float(readings.repeat_std * np.sqrt(np.mean(1 / readings.points.repeats)))


def repeats_show_noise(readings: Readings, data: Increments) -> bool:
    """Say whether repeated readings differ so much that the errors of their means matter beside the wear's spread."""
    excess = data.wear - data.duration * data.wear.sum() / data.duration.sum()
    return bool(2 * of_repeats(readings) ** 2 > _MATERIAL_SHARE * excess.var())


def is_present(data: Increments, resolution: float) -> bool:
    """Say whether the readings show errors beyond rounding: they dip, or a large increment follows a small one."""
    if (data.wear < 0).any():
        return True
    if np.mean(data.wear == 0) >= _MOST_TIES:  # with so many equal readings, noise would have made dips too
        return False

    rates, group = np.unique(data.rate, return_inverse=True)
    if len(rates) >= _MOST_RATES:
        group = np.zeros(len(data.rate), int)
    speeds = np.bincount(group, data.wear) / np.bincount(group, data.duration)
    excess = data.wear - data.duration * speeds[group]

    # An error adds to one increment what it takes from the next. Rounding alone explains -resolution² / 12 of that.
    same_series = np.diff(data.series) == 0
    products = (excess[1:] * excess[:-1] + resolution**2 / 12)[same_series]
    standard_error = np.sqrt(products @ products)
    return bool(len(products) >= _FEWEST_PAIRS and products.sum() < -_CLEAR * standard_error)
