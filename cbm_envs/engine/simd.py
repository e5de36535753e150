"""`exp`, `log` and `cos` for kernels that work on several environments in each instruction (SIMD).

A call into the C library would prevent that, so they are written out here, correct to rounding.
"""

import math

import numpy as np

from cbm_envs.engine.compiled import inline

# A float64 is a sign, an exponent plus 1023, and 52 bits of fraction.
_EXPONENT_BIAS = 1023
_EXPONENT_MASK = 0x7FF
_FRACTION_BITS = 52
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))

# Without AVX-512, a processor converts between 64-bit integers and floats one at a time. This avoids the conversion: a
# whole number that is added to 2⁵² stands, as an integer, in the lowest bits of the sum.
_SHIFTER = 2.0**_FRACTION_BITS
_SHIFTER_BITS = int(np.float64(_SHIFTER).view(np.int64))

# ln 2 in two parts. The first has so few digits that its product with a whole number is exact.
_LN2_HIGH = 0.693359375
_LN2_LOW = -2.1219444005469057e-4

_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(14))
_ATANH_SERIES = tuple(2 / (2 * n + 1) for n in range(14))
_COS_SERIES = tuple((-1) ** n / math.factorial(2 * n) for n in range(14))


@inline
def _polynomial(c: tuple[float, ...], x: float) -> float:
    """Sum c[n]·xⁿ over 14 terms, by Estrin's scheme: its products do not wait for one another as Horner's do."""
    x2 = x * x
    x4 = x2 * x2
    terms_0_to_3 = (c[0] + c[1] * x) + (c[2] + c[3] * x) * x2
    terms_4_to_7 = (c[4] + c[5] * x) + (c[6] + c[7] * x) * x2
    low_terms = terms_0_to_3 + terms_4_to_7 * x4
    high_terms = (c[8] + c[9] * x) + (c[10] + c[11] * x) * x2 + (c[12] + c[13] * x) * x4
    return low_terms + high_terms * (x4 * x4)


@inline
def exp(x: float) -> float:
    """Return eˣ as 2ᵏ·eʳ, where x = k·ln 2 + r and r is small. Arguments beyond ±700 count as ±700."""
    x = min(max(x, -700.0), 700.0)
    k = np.floor(x / math.log(2) + 0.5)
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    biased_k = np.float64(k + (_SHIFTER + _EXPONENT_BIAS)).view(np.uint64)
    two_to_the_k = np.uint64(biased_k << np.uint64(_FRACTION_BITS)).view(np.float64)
    return _polynomial(_EXP_SERIES, r) * two_to_the_k


@inline
def log(x: float) -> float:
    """Return ln x as k·ln 2 + 2·atanh((m - 1) / (m + 1)), where x = 2ᵏ·m and m lies from √½ to √2.

    Arguments below 1e-300 count as 1e-300.
    """
    bits = np.float64(max(x, 1e-300)).view(np.int64)
    biased_k = (bits + ((_EXPONENT_BIAS << _FRACTION_BITS) - _SQRT_HALF_BITS)) >> _FRACTION_BITS
    m = np.int64(bits - ((biased_k - _EXPONENT_BIAS) << _FRACTION_BITS)).view(np.float64)
    k = np.int64(_SHIFTER_BITS | (biased_k & _EXPONENT_MASK)).view(np.float64) - (_SHIFTER + _EXPONENT_BIAS)
    ratio = (m - 1) / (m + 1)
    return float(k * math.log(2) + ratio * _polynomial(_ATANH_SERIES, ratio * ratio))


@inline
def cos_of_turns(turns: float) -> float:
    """Return cos(2π · turns), for turns from 0 to 1. The error is below 2e-15."""
    angle = 2 * math.pi * (turns - 0.5)  # half a turn back, where the series converges soonest
    return -_polynomial(_COS_SERIES, angle * angle)
