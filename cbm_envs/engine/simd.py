"""What lets the compiler run a kernel on many environments at once.

A call into the C library would prevent that, so `exp` and `log` are written out here, correct to rounding.
"""

import math
from typing import Any

import numpy as np
from numba import intp
from numba.extending import intrinsic

from cbm_envs.engine.compiled import INTERPRETED, Array, inline

# A tile is the working room for TILE environments, with the shape (rows, PARTS, TILE).
TILE = 64
PARTS = 5
STATE, DECISION, LUCK, INFO, OUTCOME = range(PARTS)

_LN2_HIGH, _LN2_LOW = 0.693359375, -2.1219444005469057e-4  # the high part times a whole number is exact
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(14))
_ATANH_SERIES = tuple(2 / (2 * n + 1) for n in range(14))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


def _sliced_column(tile: Array, part: int, i: int) -> Array:
    return tile[:, part, i]


@intrinsic
def _column(typing_context: Any, tile_type: Any, part_type: Any, index_type: Any) -> Any:
    """`tile[:, part, i]`. Slicing would hide the fixed offsets by which the compiler rules out overlap."""
    column_type = tile_type.copy(ndim=1, layout="A")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tile = context.make_array(tile_type)(context, builder, arguments[0])
        view = context.make_array(column_type)(context, builder)
        shape, strides = [builder.extract_value(tile.shape, 0)], [tile.nitems.type(8 * PARTS * TILE)]
        data = builder.gep(tile.data, [builder.add(builder.mul(arguments[1], tile.nitems.type(TILE)), arguments[2])])
        context.populate_array(view, data=data, shape=shape, strides=strides, itemsize=tile.itemsize, meminfo=None)
        return view._getvalue()

    return column_type(tile_type, intp, intp), generate


column = _sliced_column if INTERPRETED else _column


@inline
def _series(c: tuple[float, ...], x: float) -> float:
    """A polynomial of 14 terms, by Estrin's scheme: its products do not wait for one another as Horner's do."""
    x2 = x * x
    x4 = x2 * x2
    low = (c[0] + c[1] * x) + (c[2] + c[3] * x) * x2 + ((c[4] + c[5] * x) + (c[6] + c[7] * x) * x2) * x4
    high = (c[8] + c[9] * x) + (c[10] + c[11] * x) * x2 + (c[12] + c[13] * x) * x4
    return low + high * (x4 * x4)


@inline
def exp(x: float) -> float:
    """Arguments beyond ±700 count as ±700."""
    x = min(max(x, -700.0), 700.0)
    power = np.floor(x / math.log(2) + 0.5)
    rest = x - power * _LN2_HIGH - power * _LN2_LOW
    return _series(_EXP_SERIES, rest) * np.int64((np.int64(power) + 1023) << 52).view(np.float64)


@inline
def log(x: float) -> float:
    """Arguments below 1e-300 count as 1e-300."""
    bits = np.float64(max(x, 1e-300)).view(np.int64)
    power = (bits - _SQRT_HALF_BITS) >> 52
    rest = np.int64(bits - (power << 52)).view(np.float64)
    ratio = (rest - 1) / (rest + 1)
    return float(power * math.log(2) + ratio * _series(_ATANH_SERIES, ratio * ratio))
