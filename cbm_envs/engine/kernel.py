"""Compiles the loops that run any model's dynamics over a batch of environments."""

import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from cbm_envs.engine import batch, compiled, draws, numba_internals, rows, simd, tiles
from cbm_envs.engine.batch import Dynamics
from cbm_envs.engine.compiled import Array, inline


class Kernel(NamedTuple):
    """The compiled loops of one model. Each takes the model's constants first."""

    step: Any  # (constants, batch, observations, rewards, flags, info)
    observe: Any  # (constants, states, observations)
    decode: Any  # (constants, actions, decisions)
    begin: Any  # (constants, states, streams, indices)


@functools.cache
def build(dynamics: Dynamics[Any]) -> Kernel:
    """Return a model's loops. Each is compiled when it is first called."""
    layout = rows if dynamics.wide else tiles
    decode = inline(dynamics.decode)
    observe = inline(dynamics.observe)
    begin = inline(dynamics.begin or batch.begin_as_given)

    def observe_all(constants: Any, states: Array, observations: Array) -> None:
        for i in range(len(states)):
            observe(constants, states[i], observations[i])

    def decode_all(constants: Any, actions: Array, decisions: Array) -> None:
        for i in range(len(actions)):
            decode(constants, actions[i], decisions[i])

    def begin_some(constants: Any, states: Array, streams: Array, indices: Array) -> None:
        for i in indices:
            begin(constants, states[i], streams[i])

    step = layout.step_loop(dynamics) if dynamics.loop is None else dynamics.loop.step
    functions = (step, decode, observe, begin, dynamics.draw, dynamics.transform, dynamics.advance, dynamics.note)
    digest = _digest_of_files(*functions, *dynamics.uses, batch, draws, simd, compiled, numba_internals)
    return Kernel(
        step=_compile(step, digest),
        observe=_compile(observe_all, digest),
        decode=_compile(decode_all, digest),
        begin=_compile(begin_some, digest),
    )


def _compile(loop: Callable[..., Any], digest: str | None) -> Any:
    # numba's cache watches one file only. Naming each loop after all of its sources makes any edit recompile it.
    loop.__qualname__ = f"{loop.__name__}_{digest}"
    return compiled.kernel_loop(loop, cache=digest is not None)


def _digest_of_files(*sources: Any) -> str | None:
    """Return a digest of the files that hold these functions or modules; None if one has no file, as in a notebook."""
    digest = hashlib.sha256()
    for source in sources:
        try:
            file = Path(inspect.getfile(source))
            digest.update(file.read_bytes())
        except OSError:
            return None
    return digest.hexdigest()[:12]
