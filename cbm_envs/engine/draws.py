"""Random draws inside kernels. Each environment owns a stream: one 64-bit word, advanced by SplitMix64.

Gamma variables are drawn by rejection, much as in the ziggurat method. Upright strips of equal area cover the density
of z = ln(gamma variable / its mean). One uniform draw picks both a strip and a height in it. Nearly always that height
is in the part of the strip that lies wholly under the density, and the same draw then gives z as well.
"""

import functools
import math

import numpy as np

from cbm_envs.engine.compiled import Array, inline, outlined

_STRIPS = 1024  # about; more make rejections rarer, but crowd the processor's cache
_LARGEST_LOG = 500  # beyond this an exponential could overflow
_BITS_OF_ONE = np.float64(1).view(np.uint64)

# The fields of a strip.
_EDGE = 0  # the edge nearer to the peak
_WIDTH = 1  # negative on the left of the peak
_SAFE_SHARE = 2  # of the strip's height, that lies wholly under the density; 0 marks a tail
_WIDTH_PER_SHARE = 3


@inline
def _next_bits(word: np.uint64) -> tuple[np.uint64, np.uint64]:
    """Return the stream's next word, and 64 random bits."""
    word += np.uint64(0x9E3779B97F4A7C15)
    bits = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word, bits ^ (bits >> np.uint64(31))


@inline
def split_mix(word: np.uint64) -> tuple[np.uint64, np.float64]:
    """Return the stream's next word, and a draw from [0, 1)."""
    word, bits = _next_bits(word)
    top_53_bits = np.int64(bits >> np.uint64(11))  # as many as a float holds
    return word, top_53_bits * 2.0**-53


@inline
def split_mix_simd(word: np.uint64) -> tuple[np.uint64, np.float64]:
    """Return the very same, for a loop over many streams. Few processors convert several integers to floats at once."""
    word, bits = _next_bits(word)
    one_and_top_52_bits = np.uint64(_BITS_OF_ONE | (bits >> np.uint64(12))).view(np.float64)
    bit_53 = 2.0**-53 if bits & np.uint64(1 << 11) else 0.0
    return word, (one_and_top_52_bits - 1) + bit_53


@inline
def uniform(stream: Array) -> float:
    """Take a draw from [0, 1) off a stream."""
    stream[0], draw = split_mix(stream[0])
    return draw


@inline
def log_gamma(shape: float, strips: Array, draw: float, stream: Array) -> float:
    """Turn a uniform draw into the logarithm of a gamma draw with mean 1, exactly. About 1% need the stream again."""
    position = draw * len(strips)
    strip = np.uint32(position)
    height = position - np.floor(position)
    if height < strips[strip, _SAFE_SHARE]:
        return float(strips[strip, _EDGE] + height * strips[strip, _WIDTH_PER_SHARE])
    return _accept_or_redraw(shape, strips, position, stream)


@outlined
def _accept_or_redraw(shape: float, strips: Array, position: float, stream: Array) -> float:
    """Draw a point in the strip, and accept it if it lies under the density. Otherwise start again."""
    while True:
        strip = strips[np.uint32(position)]
        height = position % 1
        across = uniform(stream)
        if strip[_SAFE_SHARE] == 0:  # a tail, whose cover falls exponentially
            height *= 1 - across
            across = -math.log1p(-across)
        z = strip[_EDGE] + across * strip[_WIDTH]
        if height < strip[_SAFE_SHARE]:
            return float(z)
        if height < math.exp(_log_density(shape, z) - _log_density(shape, strip[_EDGE])):
            return float(z)
        position = uniform(stream) * len(strips)


@inline
def _log_density(shape: float, z: float) -> float:
    """The logarithm of the density of z, scaled to a height of 1 at its peak."""
    return shape * (z - math.expm1(z))


@functools.lru_cache(maxsize=16)
def gamma_strips(shape: float) -> Array:
    """Return a row for each strip that `log_gamma` needs for this shape.

    The density of z is log-concave, with its peak at 0 for every shape. So a strip is as high as the density at its
    inner edge, and an exponential covers each tail.
    """
    if shape < 1e6:
        total_area = math.exp(math.lgamma(shape) + shape - shape * math.log(shape))
    else:  # those terms would cancel, and the density is all but normal
        total_area = 2.5 / math.sqrt(shape)
    area = total_area / _STRIPS
    return np.array(_strips_on_one_side(shape, -area) + _strips_on_one_side(shape, area))


def _strips_on_one_side(shape: float, signed_area: float) -> list[tuple[float, float, float, float]]:
    """List the strips from the peak outward: to the left if the area is negative, and otherwise to the right."""
    strips = []
    edge = 0.0
    log_height = 0.0
    while True:
        width = signed_area / math.exp(log_height)
        if width * shape * math.expm1(edge) >= 1:  # from here on the density falls faster than a tail's cover
            strips.append((edge, width, 0.0, 0.0))
            return strips
        lowest_log_height = log_height - _LARGEST_LOG
        outer_edge = min(edge + width, _LARGEST_LOG)
        next_log_height = max(_log_density(shape, outer_edge), lowest_log_height)
        safe_share = math.exp(next_log_height - log_height)
        strips.append((edge, width, safe_share, width / safe_share))
        if next_log_height == lowest_log_height:  # nothing lies beyond
            return strips
        edge += width
        log_height = next_log_height
