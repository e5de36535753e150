"""Signs that readings do not come from one stationary gamma process.

A warning needs both a clear test and an effect that matters: with a million readings every test is clear.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from baselines.advice.fitting.likelihood import Process
from baselines.advice.fitting.series import Increments

_LEVEL = 0.003  # of each test
_FEW = 20


def _trend(data: Increments, process: Process) -> Iterator[str]:
    """A score test of wear that changes with age."""
    shape, excess = process.shape(data.duration), data.wear / process.mean(data.duration, data.rate) - 1
    age = data.age + data.duration / 2
    age = age - np.average(age, weights=shape)
    if (information := shape @ age**2) > 0:
        score = shape * age * excess
        change = score.sum() / information * np.ptp(age)
        if process.reading_std:  # noisy increments are not independent, but the filter's surprises are
            score, information = process.filtered(data).surprises * age, age @ age
        if special.erfc(abs(score.sum()) / np.sqrt(2 * max(information, score @ score))) < _LEVEL and abs(change) > 0.1:
            yield (
                f"wear {'accelerates' if change > 0 else 'slows down'} with age, by about {abs(change):.0%} of its "
                f"mean over the readings; a stationary process {'under' if change > 0 else 'over'}states the risk of "
                "old units"
            )


def _unequal_units(data: Increments, process: Process, step: float) -> Iterator[str]:
    """The gamma deviance of each series' total wear, scaled to a mean of 1."""
    parts = (process.shape(data.duration), data.wear, process.mean(data.duration, data.rate))
    shape, wear, mean = (np.bincount(data.series, part)[np.unique(data.series)] for part in parts)
    ratio = (
        np.clip(mean, wear - step / 2, wear + step / 2).clip(1e-300) / mean
    )  # rounding gets the benefit of the doubt
    deviance = ((ratio - 1 - np.log(ratio)) / (np.log(shape) - special.digamma(shape))).sum()
    if process.reading_std:
        ratio, deviance = wear / mean, ((wear - mean) ** 2 / (mean**2 / shape + 2 * process.reading_std**2)).sum()
    if (others := len(shape) - 1) and special.chdtrc(others, deviance) < _LEVEL and deviance > 1.3 * others:
        yield (
            f"units differ more than chance explains (mean wear from {ratio.min():.0%} to {ratio.max():.0%} of the "
            "fitted one); one process for all understates the risk of the fast ones, so consider fitting groups apart"
        )


def _other_law(data: Increments, process: Process, step: float) -> Iterator[str]:
    """Kolmogorov's distance, beyond what rounding explains."""
    shape, count = process.shape(data.duration), len(data.wear)
    scale = process.mean(data.duration, data.rate) / shape
    low, high = (np.sort(special.gammainc(shape, (data.wear + end).clip(0) / scale)) for end in (-step, step))
    distance = max((np.arange(1, count + 1) / count - high).max(), (low - np.arange(count) / count).max())
    if distance > 0.05 and special.kolmogorov(distance * np.sqrt(count)) < _LEVEL:
        yield f"the increments do not follow a gamma distribution (its distribution function is off by {distance:.0%})"


def warnings(data: Increments, process: Process, step: float) -> list[str]:
    """List the signs that these increments show."""
    found = [*_trend(data, process), *_unequal_units(data, process, step)]
    if not process.reading_std:
        found += _other_law(data, process, step)
    if len(data.wear) < _FEW:
        found.append(f"there are only {len(data.wear)} increments, so the estimates and their intervals are rough")
    return found
