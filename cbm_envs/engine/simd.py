"""`exp` and `log` for kernels that work on several environments in each instruction (SIMD).

A call into the C library would prevent that, so both are written out here, correct to rounding.
"""

import math

import numpy as np

from cbm_envs.engine.compiled import inline

# A float64 is a sign, an exponent plus 1023, and 52 bits of fraction.
_EXPONENT_BIAS = 1023
_FRACTION_BITS = 52
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))

# ln 2 in two parts. The first has so few digits that its product with a whole number is exact.
_LN2_HIGH = 0.693359375
_LN2_LOW = -2.1219444005469057e-4

_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(14))
_ATANH_SERIES = tuple(2 / (2 * n + 1) for n in range(14))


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
    two_to_the_k = np.int64((np.int64(k) + _EXPONENT_BIAS) << _FRACTION_BITS).view(np.float64)
    return _polynomial(_EXP_SERIES, r) * two_to_the_k


@inline
def log(x: float) -> float:
    """Return ln x as k·ln 2 + 2·atanh((m - 1) / (m + 1)), where x = 2ᵏ·m and m lies from √½ to √2.

    Arguments below 1e-300 count as 1e-300.
    """
    bits = np.float64(max(x, 1e-300)).view(np.int64)
    k = (bits - _SQRT_HALF_BITS) >> _FRACTION_BITS
    m = np.int64(bits - (k << _FRACTION_BITS)).view(np.float64)
    ratio = (m - 1) / (m + 1)
    return float(k * math.log(2) + ratio * _polynomial(_ATANH_SERIES, ratio * ratio))
