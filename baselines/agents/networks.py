"""The forward passes of saved agents, in NumPy. A layer is a pair of weights [input, output] and biases."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from cbm_envs.core.model import Model
from cbm_envs.engine.compiled import Array

Layer = tuple[Array, Array]
UNIT_SIZE = 4  # numbers that a fleet's observation has for each unit


def ramps_for(model: Model, ramps: Sequence[int], frames: int) -> list[int]:
    """Return the number of ramps for each entry that an agent sees. Every unit and every frame gets the same."""
    size = model.mechanics.sizes.observation // model.mechanics.machines
    return [*ramps, *[0] * size][:size] * model.mechanics.machines * frames


def ramp_features(size: int, ramps: Sequence[int]) -> Layer:
    """Return slopes and offsets for  clip(observation @ slopes + offsets, −1, 1).

    Entry i of the observation gets one ramp over all of [0, 1], and `ramps[i]` more that each climb over their own
    part of it. With those a small network learns a sharp threshold quickly.
    """
    counts = [*ramps, *[0] * size][:size]
    rows = [(i, parts, part) for i, count in enumerate(counts) for parts in (1, count) for part in range(parts)]
    entries, parts, part = np.array(rows).T
    return (np.eye(size)[:, entries] * 2 * parts).astype(np.float32), (-2 * part - 1).astype(np.float32)


def apply(layer: Layer, signal: Array) -> Array:
    """Apply one linear layer."""
    return np.asarray(signal @ layer[0] + layer[1])


def perceptron(layers: Sequence[Layer], signal: Array, activation: str) -> Array:
    """Apply layers with "relu" or "tanh" between them."""
    for layer in layers[:-1]:
        signal = np.maximum(apply(layer, signal), 0) if activation == "relu" else np.tanh(apply(layer, signal))
    return apply(layers[-1], signal)


def shared_scores(layers: Sequence[Layer], features: Array) -> Array:
    """Turn features [fleet, unit, feature] into each unit's scores for its actions."""
    describe, fleet, own, last = layers
    each = np.maximum(apply(describe, features), 0)
    pooled = np.hstack([each.mean(axis=1, dtype=float).astype(each.dtype), each.max(axis=1)])
    return apply(last, np.maximum(apply(own, each) + apply(fleet, pooled)[:, None], 0))


def lstm_step(layer: Layer, features: Array, memory: Array) -> Array:
    """Advance memories of the form [output, cell] by one step. The gates are in torch's order."""
    output, cell = np.hsplit(memory, 2)
    keep_new, keep_old, new, show = np.hsplit(apply(layer, np.hstack([features, output])), 4)
    cell = special.expit(keep_old) * cell + special.expit(keep_new) * np.tanh(new)
    return np.hstack([special.expit(show) * np.tanh(cell), cell])
