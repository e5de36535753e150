"""How functions are compiled. Nothing uses numba's `parallel`, whose threads kill forked workers.

With `NUMBA_DISABLE_JIT=1` the same functions run as plain Python, where a debugger can step through them.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload, register_jitable
from numpy.typing import NDArray

from cbm_envs.engine import numba_internals

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

INTERPRETED = bool(numba.config.DISABLE_JIT)
_KERNEL_OPTIONS = {
    # Kernels allocate nothing, and counting references to their array views would cost more than their work.
    **numba_internals.NO_REFERENCE_COUNTING,
    **numba_internals.NO_C_WRAPPER,
    "error_model": "numpy",  # no check for division by zero
    "fastmath": {"contract", "arcp"},  # may fuse a multiplication with an addition, and multiply by a reciprocal
}
_SOLVER_OPTIONS = {
    **numba_internals.NO_C_WRAPPER,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
}
_inlined: set[Callable[..., Any]] = set()


def jit(function: Function) -> Function:
    """Compile a solver's loop. It may call compiled functions of its own file only: the cache sees no other edits."""
    return _compile(function, cache=True, **_SOLVER_OPTIONS)


def kernel_loop(function: Function, cache: bool) -> Function:
    """Compile a loop over environments."""
    return _compile(function, cache=cache, **_KERNEL_OPTIONS)


def inline(function: Function) -> Function:
    """Mark a function that a model's dynamics call, so that it is compiled into the kernel with them."""
    if function in _inlined:
        return function
    _inlined.add(function)
    return cast(Function, register_jitable(forceinline=True, **_KERNEL_OPTIONS)(function))


def outlined(function: Function) -> Function:
    """Mark a rarely taken part of a kernel. It stays a function of its own, which keeps the usual path short."""
    return cast(Function, register_jitable(**_KERNEL_OPTIONS)(function))


def specialised(loop: Any, *arguments: Any) -> Any:
    """Return `loop` as compiled for such arguments. numba's dispatch on their types takes longer than a step."""
    if INTERPRETED:
        return loop
    return numba_internals.entry_point(loop, *arguments)


def _compile(function: Function, cache: bool, **options: Any) -> Function:
    """Compile on first use, and keep the result on disk if any cache folder is writable."""
    if INTERPRETED:  # compiled code lets integers wrap around and floats overflow without a warning
        return np.errstate(all="ignore")(function)
    try:
        return cast(Function, numba.njit(cache=cache, **options)(function))
    except RuntimeError:  # no cache folder is writable
        return cast(Function, numba.njit(**options)(function))


def _allow_enums_as_indices() -> None:
    """Teach numba `row[State.LEVEL]`, for an `IntEnum` and an array of one dimension."""

    def applies(row: Any, field: Any) -> bool:
        is_row = isinstance(row, numba.types.Array) and row.ndim == 1
        return is_row and isinstance(field, numba.types.IntEnumMember)

    @overload(operator.getitem, jit_options={"forceinline": True})
    def read_field(row, field):  # type: ignore[no-untyped-def]  # numba wants the two signatures to be the same
        def read(row, field):  # type: ignore[no-untyped-def]
            return row[field.value]

        return read if applies(row, field) else None

    @overload(operator.setitem, jit_options={"forceinline": True})
    def write_field(row, field, value):  # type: ignore[no-untyped-def]
        def write(row, field, value):  # type: ignore[no-untyped-def]
            row[field.value] = value

        return write if applies(row, field) else None


if numba.version_info.short < (0, 68):  # later versions can do this by themselves
    _allow_enums_as_indices()
