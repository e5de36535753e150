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
_NEWEST_TESTED = (0, 68)  # of numba


def cached(function: Function, **options: Any) -> Function:
    """Compile on first use, and keep the result on disk if any cache folder is writable."""
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))


def kernel_loop(function: Function) -> Function:
    """A loop over environments.

    Before it reads its cache, numba sets up its whole compiler, which doubles the time to a first step. A loop that
    allocates nothing runs without that. The way around is private to numba, so newer versions do not take it.
    """
    loop: Any = cached(function, **KERNEL_OPTIONS)
    if numba.version_info.short <= _NEWEST_TESTED and hasattr(loop._cache, "_load_overload"):
        loop._cache.load_overload = loop._cache._load_overload
    return cast(Function, loop)


def jit(function: Function) -> Function:
    """A solver's loop. It may call compiled functions of its own file only: the cache sees no other edits."""
    return cached(function, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})


def outlined(function: Function) -> Function:
    """A rarely taken part of a kernel."""
    return cast(Function, register_jitable(**KERNEL_OPTIONS)(function))


def inline(function: Function) -> Function:
    """A part of an environment's kernel."""
    return cast(Function, register_jitable(forceinline=True, **KERNEL_OPTIONS)(function))
