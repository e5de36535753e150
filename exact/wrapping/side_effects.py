"""What calling a policy may change: random generators, torch modules, and the policy's own variables."""

import contextlib
import functools
import inspect
import itertools
import random
import sys
import types
from collections.abc import Iterable, Iterator
from typing import Any, NoReturn

import numpy as np

from cbm_envs.core import checks
from cbm_envs.core.model import Model

_DEPTH, _MOST_OBJECTS, _MOST_ITEMS, _MOST_BYTES = 6, 5000, 64, 100_000
_CONTAINERS = (list, tuple, set, dict)


def _parts(thing: Any) -> Iterable[Any]:
    if isinstance(thing, type | types.ModuleType | Model | str | np.ndarray):
        return ()
    if isinstance(thing, types.MethodType):
        return thing.__self__, thing.__func__
    if isinstance(thing, functools.partial):
        return thing.func, *thing.args, thing.keywords
    if isinstance(thing, types.FunctionType):
        with contextlib.suppress(ValueError):  # a variable that is not assigned yet
            used = inspect.getclosurevars(thing)
            return *used.nonlocals.values(), *used.globals.values(), *(thing.__defaults__ or ()), vars(thing)
    if isinstance(thing, _CONTAINERS):
        return itertools.islice(thing.values() if isinstance(thing, dict) else thing, _MOST_ITEMS)
    return list(getattr(thing, "__dict__", {}).values())


def _reachable(policy: Any) -> list[Any]:
    """List the objects that a policy holds or names, the nearest first."""
    found, level = dict[int, Any](), [policy, getattr(policy, "predict", None), getattr(policy, "__call__", None)]  # noqa: B004
    for _ in range(_DEPTH):
        level = [thing for thing in level[:_MOST_OBJECTS] if id(thing) not in found]
        found |= {id(thing): thing for thing in level}
        level = [part for thing in level for part in _parts(thing)]
    return list(found.values())


def _summary(thing: Any) -> Any:
    if isinstance(thing, int | float | str | np.generic):
        return repr(thing)
    if isinstance(thing, np.ndarray) and thing.nbytes <= _MOST_BYTES:
        return thing.tobytes()
    if type(thing).__module__ in ("collections", "itertools") and not isinstance(thing, dict):
        return repr(thing)[:1000]
    return len(thing) if isinstance(thing, _CONTAINERS) else id(thing) if hasattr(type(thing), "detach") else None


class SideEffectGuard:
    """Watches what a policy can reach. torch is looked at only if someone else has imported it."""

    def __init__(self, policy: Any) -> None:
        self._policy, self._torch = policy, sys.modules.get("torch")
        found = _reachable(policy)
        modules = [thing for thing in found if self._torch and isinstance(thing, self._torch.nn.Module)]
        self._modules = {part: part.training for module in modules for part in module.modules()}
        self._buffers = [(own, own.clone()) for part in self._modules for own in part.buffers(recurse=False)]
        self._counts = {part: int(count) for part in self._modules if (count := _batches_seen(part)) is not None}
        kinds = (np.random.Generator, np.random.RandomState, random.Random)
        kinds += (self._torch.Generator,) if self._torch else ()  # type: ignore[assignment]
        self._generators = [np.random, random, *(thing for thing in found if isinstance(thing, kinds))]
        self._generators = [own for own in self._generators if not isinstance(own, random.SystemRandom)]
        self._generators += [self._torch.default_generator] if self._torch else []

    def draws(self) -> list[bytes]:
        """Return something that changes whenever a random number is drawn."""
        return [_as_bytes(_get_state(generator)) for generator in self._generators]

    def variables(self) -> list[Any]:
        """Return something that changes when the policy remembers or counts."""
        return [summary for thing in _reachable(self._policy) if (summary := _summary(thing)) is not None]

    def check_batch_norm(self) -> None:
        """Refuse a policy that has just run a BatchNorm layer in training mode."""
        if any(int(_batches_seen(part)) != count for part, count in self._counts.items()):
            raise checks.InputError(
                "the policy runs a BatchNorm layer in training mode, so its action depends on the rest of the batch; "
                "call eval() on the network, and then exact.evaluate or baselines.score"
            )

    @contextlib.contextmanager
    def undone(self, seed: int) -> Iterator[None]:
        """Seed the global generators for this block. Afterwards, put back every generator and module as it was."""
        states = [_get_state(generator) for generator in self._generators]
        derived = int(np.random.SeedSequence(seed).generate_state(1)[0])
        random.seed(derived)
        np.random.seed(derived)  # noqa: NPY002 - for policies that use the global generator
        if self._torch:
            self._torch.default_generator.manual_seed(derived)
        try:
            with self._torch.no_grad() if self._torch else contextlib.nullcontext():
                try:
                    yield
                finally:
                    for own, kept in self._buffers:
                        if not own.equal(kept):
                            own.copy_(kept)
        finally:
            for module, training in self._modules.items():
                module.training = training
            for generator, state in zip(self._generators, states, strict=True):
                _set_state(generator, state)


def _batches_seen(module: Any) -> Any:
    return getattr(module, "num_batches_tracked", None)


def _get_state(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    return generator.get_state() if hasattr(generator, "get_state") else generator.getstate()


def _set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    else:
        (generator.set_state if hasattr(generator, "set_state") else generator.setstate)(state)


def _as_bytes(state: Any) -> bytes:
    if isinstance(state, tuple) and len(state) < _MOST_ITEMS:
        return b"".join(map(_as_bytes, state))
    return np.asarray(state).tobytes() if hasattr(state, "shape") else repr(state).encode()


class OutOfBounds:
    """Stands in for the inside of the user's environment while a copy is played, where a policy would find it stale."""

    def __getattr__(self, name: str) -> NoReturn:
        raise checks.InputError(
            "the policy reads or steps the environment that it is scored in; it must act on observations alone, so "
            "give it an environment of its own to plan with"
        )
