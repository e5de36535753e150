"""Compiles the loops that run any model's dynamics over a batch of environments."""

import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from cbm_envs.engine import batch, compiled, draws, rows, simd, tiles
from cbm_envs.engine.batch import Dynamics
from cbm_envs.engine.compiled import Array, inline


class Kernel(NamedTuple):
    """The compiled loops of one model."""

    step: Any
    observe: Any
    decode: Any
    begin: Any


def _digest(*sources: Any) -> str | None:
    """A digest of the files that hold these functions or modules; None if one has no file, as in a notebook."""
    try:
        return hashlib.sha256(b"".join(Path(inspect.getfile(own)).read_bytes() for own in sources)).hexdigest()[:12]
    except OSError:
        return None


@functools.cache
def build(dynamics: Dynamics[Any]) -> Kernel:
    """Return a model's loops. Each is compiled when it is first called."""
    layout = rows if dynamics.wide else tiles
    decode, observe = inline(dynamics.decode), inline(dynamics.observe)
    begin = inline(dynamics.begin or rows.begin_as_given)

    def observe_all(c: Any, states: Array, observations: Array) -> None:
        for i in range(len(states)):
            observe(c, states[i], observations[i])

    def decode_all(c: Any, actions: Array, decisions: Array) -> None:
        for i in range(len(actions)):
            decode(c, actions[i], decisions[i])

    def begin_some(c: Any, states: Array, streams: Array, which: Array) -> None:
        for i in which:
            begin(c, states[i], streams[i])

    # numba's cache watches one file only. Naming each loop after all of its sources makes any edit recompile it.
    functions = (decode, observe, begin, dynamics.draw, dynamics.advance, dynamics.note, *dynamics.uses)
    digest = _digest(*functions, layout, batch, draws, simd, compiled)

    def compile_loop(loop: Callable[..., Any]) -> Any:
        loop.__qualname__ = f"{loop.__name__}_{digest}"
        return compiled.kernel_loop(loop, cache=digest is not None)

    return Kernel(*map(compile_loop, (layout.step_loop(dynamics), observe_all, decode_all, begin_some)))
