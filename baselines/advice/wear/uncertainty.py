"""What a fit leaves open, as a set of wear models that are all plausible."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from baselines.advice.wear.model import WearModel

DRAWS = 128
_LARGEST_LOG_CHANGE = 3.0
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


class SpeedUp(NamedTuple):
    """A change of speed that the fitted model does not have, but that the readings cannot rule out.

    Attributes:
        start: The wear from which the speed changes.
        mean: The mean slope of the log speed from there on, per the whole way from new to failed.
        std: The standard deviation of that slope.
        probability: The probability that there is such a change at all.
    """

    start: float
    mean: float
    std: float
    probability: float = 1.0


def plausible_models(
    model: WearModel,
    names: Sequence[str],
    covariance: Sequence[Sequence[float]],
    speed_ups: Sequence[SpeedUp] = (),
    count: int = DRAWS,
) -> list[WearModel]:
    """Draw models around a fitted one. The draws are a fixed Sobol sequence, so they are the same at each call.

    Args:
        model: The fitted model.
        names: Its fitted parameters.
        covariance: The covariance of their estimates.
        speed_ups: Further doubts about the speed.
        count: How many models to draw; a power of 2.
    """
    dimensions = len(names) + 2 * len(speed_ups)
    if dimensions == 0:
        return [model] * count
    uniforms = scipy.stats.qmc.Sobol(dimensions, rng=0).random(count)
    normals = scipy.special.ndtri(uniforms)
    changes = normals[:, : len(names)] @ _square_root(covariance, len(names)).T

    models = []
    for draw in range(count):
        extra = []
        for number, speed_up in enumerate(speed_ups):
            column = len(names) + 2 * number
            if uniforms[draw, column + 1] < speed_up.probability:
                extra.append((speed_up.start, speed_up.mean + speed_up.std * float(normals[draw, column])))
        moved = _moved(model, dict(zip(names, changes[draw].tolist(), strict=True)))
        models.append(dataclasses.replace(moved, speed_ups=tuple(extra)))
    return models


def scattered(models: list[WearModel], scatter: float) -> list[WearModel]:
    """Multiply each model's `wear_std` by about this factor. It is a rough one, so its power runs from 0.5 to 1.5."""
    powers = 0.5 + (_GOLDEN_RATIO * np.arange(len(models))) % 1  # evenly spread, also among the first few
    return [
        dataclasses.replace(model, wear_std=model.wear_std * scatter**power)
        for model, power in zip(models, powers.tolist(), strict=True)
    ]


def _square_root(covariance: Sequence[Sequence[float]], size: int) -> np.ndarray:
    """Return A with A · Aᵀ = covariance. The symmetric root of the correlations does not depend on the units."""
    matrix = np.array(covariance, float).reshape(size, size)
    stds = np.sqrt(matrix.diagonal().clip(1e-300))
    variances, axes = np.linalg.eigh(matrix / np.outer(stds, stds))
    return np.asarray(stds[:, None] * (axes * np.sqrt(variances.clip(0)) @ axes.T))


def _moved(model: WearModel, changes: dict[str, float]) -> WearModel:
    """Change the parameters by about so much. Those that must stay positive change by a factor."""
    values = {"max_wear": model.max_wear, "idle_wear": model.idle_wear}
    for name, change in changes.items():
        value = model.value_of(name)
        if name == "idle_wear":
            values[name] = value + change
        elif value > 0:
            log_change = np.clip(change / value, -_LARGEST_LOG_CHANGE, _LARGEST_LOG_CHANGE)
            values[name] = value * math.exp(log_change)
    values["idle_wear"] = float(np.clip(values["idle_wear"], 0, values["max_wear"]))
    return model.with_values(values)
