"""Random draws inside kernels. Each environment owns a stream: one 64-bit word, advanced by SplitMix64."""

import functools
import math

import numpy as np

from cbm_envs.engine.compiled import Array, inline, outlined

_STRIPS = 1024  # about; more make rejections rarer, but crowd the processor's cache


@inline
def split_mix(word: np.uint64) -> tuple[np.uint64, np.float64]:
    """The stream's next word, and a draw from [0, 1)."""
    word += np.uint64(0x9E3779B97F4A7C15)
    bits = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word, np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@inline
def uniform(stream: Array) -> float:
    """Take a draw from [0, 1) off a stream."""
    stream[0], draw = split_mix(stream[0])
    return draw


@inline
def _log_density(shape: float, z: float) -> float:
    return shape * (z - math.expm1(z))


@functools.lru_cache(maxsize=16)
def gamma_strips(shape: float) -> Array:
    """Strips of equal area that cover the density of z = ln(gamma variable / its mean).

    That density is log-concave with its peak at 0 for every shape. So a strip is as high as the density at its inner
    edge, and an exponential covers each tail. A row holds the inner edge, the signed width, the share of the strip
    that lies wholly under the density (0 marks a tail), and the width over that share.
    """
    area = math.exp(math.lgamma(shape) + shape - shape * math.log(shape)) if shape < 1e6 else 2.5 / math.sqrt(shape)
    area /= _STRIPS
    strips = []
    for side in (-1, 1):
        edge, log_height = 0.0, 0.0
        while True:
            width = side * area / math.exp(log_height)
            if width * shape * math.expm1(edge) >= 1:  # the density falls faster than the tail's cover
                strips.append((edge, width, 0.0, 0.0))
                break
            next_log_height = max(_log_density(shape, min(edge + width, 500)), log_height - 500)
            under = math.exp(next_log_height - log_height)
            strips.append((edge, width, under, width / under))
            if next_log_height == log_height - 500:  # nothing lies beyond
                break
            edge, log_height = edge + width, next_log_height
    return np.array(strips)


@outlined
def _reject_and_redraw(shape: float, strips: Array, position: float, stream: Array) -> float:
    while True:
        strip, height, along = strips[np.uint32(position)], position % 1, uniform(stream)
        edge, width, under = strip[0], strip[1], strip[2]
        if under == 0:
            height *= 1 - along
            along = -math.log1p(-along)
        z = edge + along * width
        if height < under or height < math.exp(_log_density(shape, z) - _log_density(shape, edge)):
            return float(z)
        position = uniform(stream) * len(strips)


@inline
def log_gamma(shape: float, strips: Array, draw: float, stream: Array) -> float:
    """Turn a uniform draw into the logarithm of a gamma draw with mean 1, exactly. About 1% need the stream again."""
    position = draw * len(strips)
    i, height = np.uint32(position), position - np.floor(position)
    if height < strips[i, 2]:
        return float(strips[i, 0] + height * strips[i, 3])
    return _reject_and_redraw(shape, strips, position, stream)
