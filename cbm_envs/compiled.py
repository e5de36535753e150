"""How functions are compiled. Nothing uses numba's `parallel`, whose threads kill forked workers."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, and counting references to their array views would cost more than their work.
KERNEL_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract", "arcp"}}


def cached(function: Function, **options: Any) -> Function:
    """Compile on first use, and keep the result on disk if any cache folder is writable."""
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))


def jit(function: Function) -> Function:
    """A solver's loop. It may call compiled functions of its own file only: the cache sees no other edits."""
    return cached(function, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})


def outlined(function: Function) -> Function:
    """A rarely taken part of a kernel."""
    return cast(Function, register_jitable(**KERNEL_OPTIONS)(function))


def inline(function: Function) -> Function:
    """A part of an environment's kernel."""
    return cast(Function, register_jitable(forceinline=True, **KERNEL_OPTIONS)(function))
