"""What calling a policy may change: random generators, torch modules, and the policy's own variables."""

import contextlib
import random
import sys
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np

from cbm_envs.core import checks
from exact.wrapping import references

_MOST_BYTES = 100_000  # of an array whose contents are watched
_MOST_CHARACTERS = 1000


class SideEffectGuard:
    """Watches what a policy can reach. torch is looked at only if someone else has imported it."""

    def __init__(self, policy: Any) -> None:
        self._policy = policy
        self._torch: Any = sys.modules.get("torch")
        self._generators: list[Any] = [np.random, random]
        self._modules: list[Any] = []

        reachable = references.reachable(policy)
        for item in reachable:
            has_state = not isinstance(item, random.SystemRandom)
            if has_state and isinstance(item, np.random.Generator | np.random.RandomState | random.Random):
                self._generators.append(item)
        if self._torch is not None:
            self._generators += [item for item in reachable if isinstance(item, self._torch.Generator)]
            self._generators.append(self._torch.default_generator)
            networks = [item for item in reachable if isinstance(item, self._torch.nn.Module)]
            self._modules = list({id(module): module for network in networks for module in network.modules()}.values())
        self._batch_counts = self._count_batches()

    def generator_states(self) -> list[bytes]:
        """Return something that changes whenever a random number is drawn."""
        return [_as_bytes(_get_state(generator)) for generator in self._generators]

    def variables(self) -> list[Any]:
        """Return something that changes when the policy remembers or counts."""
        summaries = [_summary(item) for item in references.reachable(self._policy)]
        return [summary for summary in summaries if summary is not None]

    def _count_batches(self) -> list[int]:
        """Return how many batches each BatchNorm layer has seen in training mode."""
        counters = [getattr(module, "num_batches_tracked", None) for module in self._modules]
        return [int(counter) for counter in counters if counter is not None]

    def check_batch_norm(self) -> None:
        """Refuse a policy that has just run a BatchNorm layer in training mode."""
        if self._count_batches() != self._batch_counts:
            raise checks.InputError(
                "the policy runs a BatchNorm layer in training mode, so its action depends on the rest of the batch; "
                "call `network.eval()`, and then exact.evaluate or baselines.score"
            )

    @contextlib.contextmanager
    def undone(self, seed: int) -> Iterator[None]:
        """Seed the global generators for this block. Afterwards, put back every generator and module as it was."""
        states = [_get_state(generator) for generator in self._generators]
        derived_seed = int(np.random.SeedSequence(seed).generate_state(1)[0])
        random.seed(derived_seed)
        np.random.seed(derived_seed)  # noqa: NPY002 - for policies that use the global generator
        try:
            if self._torch is None:
                yield
            else:
                self._torch.default_generator.manual_seed(derived_seed)
                with self._torch.no_grad(), self._modules_restored(), self._nan_refused():
                    yield
        finally:
            for generator, state in zip(self._generators, states, strict=True):
                _set_state(generator, state)

    @contextlib.contextmanager
    def _modules_restored(self) -> Iterator[None]:
        modes = [module.training for module in self._modules]
        buffers = [buffer for module in self._modules for buffer in module.buffers(recurse=False)]
        saved_buffers = [buffer.clone() for buffer in buffers]
        try:
            yield
        finally:
            for module, training in zip(self._modules, modes, strict=True):
                module.training = training
            for buffer, saved in zip(buffers, saved_buffers, strict=True):
                if not buffer.equal(saved):
                    buffer.copy_(saved)

    @contextlib.contextmanager
    def _nan_refused(self) -> Iterator[None]:
        """Refuse to run a layer with NaN weights. An argmax inside the policy would hide their effect."""
        with contextlib.ExitStack() as hooks:
            for module in self._modules:
                if self._has_nan(module):
                    hooks.enter_context(module.register_forward_pre_hook(_refuse_nan_weights))
            yield

    def _has_nan(self, module: Any) -> bool:
        tensors = [*module.parameters(recurse=False), *module.buffers(recurse=False)]
        return any(not self._torch.nn.parameter.is_lazy(tensor) and tensor.isnan().any() for tensor in tensors)


def _refuse_nan_weights(module: Any, _inputs: Any) -> NoReturn:
    raise checks.InputError(
        f"the policy runs a {type(module).__name__} layer with NaN weights, so it has no value; its training may have "
        "diverged"
    )


def _summary(item: Any) -> Any:
    """Return something that changes along with a variable, or None for an object that only holds other objects."""
    if isinstance(item, int | float | str | np.generic):
        return repr(item)
    if isinstance(item, np.ndarray) and item.nbytes <= _MOST_BYTES:
        return item.tobytes()
    if isinstance(item, list | tuple | set | dict):
        return len(item)
    if type(item).__module__ in ("collections", "itertools"):
        return repr(item)[:_MOST_CHARACTERS]
    if hasattr(type(item), "detach"):  # a tensor that is a memory is replaced at each step
        return id(item)
    return None


def _get_state(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    if hasattr(generator, "get_state"):
        return generator.get_state()
    return generator.getstate()


def _set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    elif hasattr(generator, "set_state"):
        generator.set_state(state)
    else:
        generator.setstate(state)


def _as_bytes(state: Any) -> bytes:
    """Turn a generator's state into bytes. The repr of a long array would leave out its middle."""
    if hasattr(state, "shape"):
        return np.asarray(state).tobytes()
    if isinstance(state, tuple) and any(hasattr(part, "shape") for part in state):
        return b"".join(_as_bytes(part) for part in state)
    return repr(state).encode()
