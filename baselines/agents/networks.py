"""The forward passes of saved agents, in NumPy. A layer is a pair of weights [input, output] and biases."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from baselines.agents.settings import Settings
from cbm_envs.core.model import Model
from cbm_envs.engine.compiled import Array

Layer = tuple[Array, Array]


def unit_count(model: Model) -> int:
    """Return the number of like units whose observations follow one another in the model's."""
    units = model.mechanics.like_units
    return 1 if units is None else units.number


def unit_ramps(model: Model, settings: Settings) -> list[int]:
    """Return the number of ramps for each entry of one unit's observation."""
    size = model.mechanics.sizes.observation // unit_count(model)
    if isinstance(settings.ramps, int):
        return [settings.ramps] * size
    padded = list(settings.ramps) + [0] * size
    return padded[:size]


def all_ramps(model: Model, settings: Settings) -> list[int]:
    """Return the number of ramps for each entry that an agent sees. Every unit and every frame gets the same."""
    return unit_ramps(model, settings) * unit_count(model) * settings.frames


def ramp_features(ramps: Sequence[int]) -> Layer:
    """Return slopes and offsets for  clip(observation @ slopes + offsets, −1, 1).

    Entry i of the observation gets one ramp over all of [0, 1], and `ramps[i]` more that each climb over their own
    part of it. With those a small network learns a sharp threshold quickly.
    """
    feature_count = len(ramps) + sum(ramps)
    slopes = np.zeros((len(ramps), feature_count), np.float32)
    offsets = np.zeros(feature_count, np.float32)
    feature = 0
    for entry, count in enumerate(ramps):
        for parts in (1, count):
            for part in range(parts):
                # It is −1 at part / parts, and 1 at (part + 1) / parts.
                slopes[entry, feature] = 2 * parts
                offsets[feature] = -2 * part - 1
                feature += 1
    return slopes, offsets


def linear(layer: Layer, signal: Array) -> Array:
    """Apply one linear layer."""
    weights, biases = layer
    return np.asarray(signal @ weights + biases)


def relu(signal: Array) -> Array:
    """Replace negative numbers by 0."""
    return np.asarray(np.maximum(signal, 0))


def perceptron(layers: Sequence[Layer], signal: Array, activation: str) -> Array:
    """Apply layers with "relu" or "tanh" between them."""
    activate = relu if activation == "relu" else np.tanh
    for layer in layers[:-1]:
        signal = activate(linear(layer, signal))
    return linear(layers[-1], signal)


def shared_scores(layers: Sequence[Layer], features: Array) -> Array:
    """Turn features [fleet, unit, feature] into each unit's scores for its actions."""
    describe, from_fleet, from_unit, score = layers
    descriptions = relu(linear(describe, features))
    # Summed in double precision, the mean does not depend on the order of the units.
    mean = descriptions.mean(axis=1, dtype=float).astype(descriptions.dtype)
    fleet_summary = np.hstack([mean, descriptions.max(axis=1)])
    joined = linear(from_unit, descriptions) + linear(from_fleet, fleet_summary)[:, None]
    return linear(score, relu(joined))


def lstm_step(layer: Layer, features: Array, memory: Array) -> Array:
    """Advance memories of the form [output, cell] by one step. The gates are in torch's order."""
    output, cell = np.hsplit(memory, 2)
    gates = linear(layer, np.hstack([features, output]))
    input_gate, forget_gate, candidate, output_gate = np.hsplit(gates, 4)
    cell = special.expit(forget_gate) * cell + special.expit(input_gate) * np.tanh(candidate)
    output = special.expit(output_gate) * np.tanh(cell)
    return np.hstack([output, cell])
