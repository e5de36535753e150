"""How functions are compiled. Nothing uses numba's `parallel`, whose threads kill forked workers.

With `NUMBA_DISABLE_JIT=1` the same functions run as plain Python, where a debugger can step through them.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

INTERPRETED = bool(numba.config.DISABLE_JIT)
# Kernels allocate nothing, and counting references to their array views would cost more than their work.
_KERNEL_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract", "arcp"}}
_inlined = set[Callable[..., Any]]()


def _compile(function: Function, cache: bool, **options: Any) -> Function:
    """Compile on first use, and keep the result on disk if any cache folder is writable."""
    if INTERPRETED:  # compiled code lets integers wrap around and floats overflow without a warning
        return np.errstate(all="ignore")(function)
    try:
        return cast(Function, numba.njit(cache=cache, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))


def kernel_loop(function: Function, cache: bool) -> Function:
    """Compile a loop over environments."""
    return _compile(function, cache, **_KERNEL_OPTIONS)


def specialised(loop: Any, *arguments: Any) -> Any:
    """Return `loop` as compiled for such arguments. numba's dispatch on their types takes longer than a step."""
    return loop if INTERPRETED else loop.compile(tuple(map(numba.typeof, arguments)))


def jit(function: Function) -> Function:
    """Compile a solver's loop. It may call compiled functions of its own file only: the cache sees no other edits."""
    return _compile(function, True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})


def outlined(function: Function) -> Function:
    """Mark a rarely taken part of a kernel."""
    return cast(Function, register_jitable(**_KERNEL_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Mark a function that a model's dynamics call, so that it is compiled into the kernel with them."""
    if function in _inlined:
        return function
    _inlined.add(function)
    return cast(Function, register_jitable(forceinline=True, **_KERNEL_OPTIONS)(function))
