"""Calls a policy in the way that it was written for, and reads its answer."""

import contextlib
import reprlib
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from exact.probing import forms
from exact.wrapping import batches
from exact.wrapping.side_effects import SideEffectGuard
from exact.wrapping.wrapped_env import WrappedEnv


class _MisfitError(checks.InputError):
    """An answer has another shape than this way of calling would give."""


class _Way(NamedTuple):
    one_by_one: bool
    tensors: bool
    strict: bool = True  # an answer for a batch of one must be a batch too

    def __str__(self) -> str:
        return ("one observation" if self.one_by_one else "a batch") + " as a tensor" * self.tensors


def _as_array(answer: Any) -> Array:
    if hasattr(answer, "detach"):
        return np.asarray(answer.detach().cpu())
    if isinstance(answer, list | tuple) and answer and hasattr(answer[0], "detach"):
        answer = list(map(_as_array, answer))
    try:
        return np.asarray(answer)
    except (ValueError, RuntimeError, TypeError):
        return np.asarray(None)


class Caller:
    """Calls one function on batches, directly or row by row. The first call finds out which way works."""

    def __init__(
        self, function: Callable[..., Any], shape: tuple[int, ...], read: Callable[[Any], Any], deterministic: bool
    ) -> None:
        self._function, self._shape, self._read = function, shape, read
        self._signature = forms.signature_of(function)
        self._fixed = {self._signature.deterministic: deterministic} if self._signature.deterministic else {}
        self.way: _Way | None = None

    def _tensor(self, array: Array) -> Any:
        torch = sys.modules["torch"]
        owner: Any = getattr(self._function, "__self__", self._function)
        tensor = torch.as_tensor(np.asarray(array))
        like = next(owner.parameters(), None) if forms.is_module(owner) else None
        if not tensor.is_floating_point():
            return tensor
        return tensor.float() if like is None else tensor.to(like)

    def _call(self, way: _Way, seen: Any, memory: Any, starts: Any, count: int | None) -> tuple[Array, Any]:
        names, options = self._signature, dict[str, Any](self._fixed)
        for name, value in ((names.memory, memory), (names.starts, starts)):
            if name and (name in names.always or memory is not None):
                options[name] = value
        answer = self._function(batches.apply(self._tensor, seen) if way.tensors else seen, **options)
        shape = self._shape if count is None else (count, *self._shape)
        readings = [(answer, None)]
        if isinstance(answer, tuple) and answer:  # (action, memory), (action, log_prob, ...), or a plain sequence
            readings.insert(0, (answer[0], answer[1] if len(answer) == 2 and names.memory else None))
        for part, remembered in readings:
            array = _as_array(self._read(part))
            in_rows = count is None or array.shape[:1] == (count,) or (count == 1 and not way.strict)
            if array.dtype.kind in "biuf" and array.size == np.prod(shape) and in_rows:
                return array.reshape(shape), remembered
        first = _as_array(readings[0][0])
        got = f"shape {first.shape}" if first.dtype.kind in "biuf" else reprlib.repr(answer)
        raise _MisfitError(f"it returned {got}, where shape {shape} is wanted")

    def _call_batch(self, way: _Way, observations: Any, memory: Any, starts: Array) -> tuple[Array, Any]:
        if not way.one_by_one:
            fresh = batches.take(observations, slice(None))
            return self._call(way, fresh, None if starts.all() else memory, starts.copy(), len(starts))
        answers = [
            self._call(way, batches.take(observations, i), None if start or not memory else memory[i], start, None)
            for i, start in enumerate(starts.tolist())
        ]
        memories = [remembered for _, remembered in answers]
        return np.array([array for array, _ in answers]), memories if any(m is not None for m in memories) else None

    def _ways(self, observations: Any) -> list[_Way]:
        count, *sizes = batches.leaves(observations)[0].shape
        # With as many rows as columns, a function of one observation could pass for one of a batch.
        order = (True, False) if count > 1 and count in (*sizes, *self._shape) else (False, True)
        tensors = [False, True] if "torch" in sys.modules else [False]
        tensors = tensors[::-1] if forms.is_module(self._function) else tensors
        ways = [_Way(one_by_one, tensor) for tensor in tensors for one_by_one in order]
        return ways + [_Way(False, tensor, strict=False) for tensor in tensors if count == 1]

    def __call__(self, observations: Any, memory: Any, starts: Array) -> tuple[Array, Any]:
        """Return an answer for each row, and the function's memory if it has one."""
        if self.way is not None:
            with contextlib.suppress(_MisfitError):
                return self._call_batch(self.way, observations, memory, starts)
        failures: dict[str, Exception] = {}
        for way in self._ways(observations):
            try:
                answer = self._call_batch(way, observations, memory, starts)
            except Exception as error:
                if isinstance(error, checks.InputError) and not isinstance(error, _MisfitError):
                    raise
                failures.setdefault(str(way), error)
            else:
                self.way = way
                return answer
        shape = batches.leaves(observations)[0].shape
        told = {
            str(e) if isinstance(e, _MisfitError) else f"it raised {e!r:.150}": way
            for way, e in [*failures.items()][::-1]
        }
        causes = "; ".join(f"given {way}, {cause}" for cause, way in reversed(told.items()))
        raise checks.InputError(
            f"the policy must turn one observation of shape {shape[1:]}, or a batch of them, into an action for "
            f"each, but {causes}"
        ) from next(iter(failures.values()))


class Actor:
    """A policy of any form, as a function from a batch of observations to an array of actions.

    Attributes:
        traces: What the policy can reach and change.
        remarks: How answers were read, where that was a choice.
    """

    def __init__(self, policy: Any, stack: WrappedEnv, deterministic: bool) -> None:
        self._policy, self._space, self._deterministic = policy, stack.action_space, deterministic
        self._function, offer = forms.functions_of(policy, stack)
        self._choices = int(self._space.n) if isinstance(self._space, gym.spaces.Discrete) else 0
        self._act = Caller(self._function or self._sample, self._space.shape, self._read, deterministic)
        self._offer = offer and Caller(offer, (self._choices,), lambda answer: answer, deterministic)
        self.traces, self.remarks = SideEffectGuard(policy), set[str]()
        self.is_from_sb3 = forms.is_from_sb3(self._function)

    @property
    def offers_chances(self) -> bool:
        """Whether `chances` can be called."""
        return self._offer is not None

    def _read(self, answer: Any) -> Any:
        """Turn a distribution, or a network's scores for the actions, into actions."""
        if hasattr(answer, "log_prob") and hasattr(answer, "sample"):
            if self._offer is None and self._function and self._choices and hasattr(answer, "probs"):
                self._offer = Caller(self._function, (self._choices,), lambda own: own.probs, False)
            self.remarks.add("the mode of its distribution" if self._deterministic else "a draw from its distribution")
            return answer.mode if self._deterministic else answer.sample()
        array = _as_array(answer)
        if not (self._choices > 1 and array.dtype.kind == "f" and array.shape[-1:] == (self._choices,)):
            return array
        if (array == np.rint(array)).all() and array.ndim == 1:  # a batch that happens to have this length
            return array
        are_chances = (array >= 0).all() and np.allclose(array.sum(axis=-1), 1)
        if forms.is_module(self._function) and self._deterministic and not are_chances:
            self.remarks.add("the highest of its outputs")
            return array.argmax(axis=-1)
        raise _MisfitError(
            f"it returned shape {array.shape}, a number for each action, which may be values or probabilities (return "
            "their argmax, or offer probabilities through a method action_probabilities(observations))"
        )

    def _sample(self, observations: Any) -> Array:
        cumulative = self.chances(observations).cumsum(axis=1)
        return np.asarray((cumulative[:, :-1] <= np.random.random((len(cumulative), 1))).sum(axis=1))  # noqa: NPY002

    def chances(self, observations: Any) -> Array:
        """Return the probabilities that the policy offers."""
        assert self._offer is not None
        self._offer.way = None if self._offer.way and not self._offer.way.one_by_one else self._offer.way
        chances = self._offer(observations, None, np.zeros(batches.length(observations), bool))[0].astype(float)
        totals = chances.sum(axis=1, keepdims=True)
        if not ((chances >= 0).all() and np.allclose(totals, 1, atol=1e-4)):
            raise checks.refuse("the policy's probabilities", chances, "rows of numbers from 0 to 1 that sum to 1")
        return np.asarray(chances / totals)

    def takes_batch(self, observations: Any) -> bool:
        """Say whether the policy answers this batch in one call."""
        self.act(observations)
        return self._act.way is not None and not self._act.way.one_by_one

    def forget_way(self) -> None:
        """Find out anew how to call the policy, as is needed for another batch size."""
        self._act.way = None

    def act(self, observations: Any, memory: Any = None, starts: Array | None = None) -> tuple[Array, Any]:
        """Return the actions, and the memory to pass to the next call."""
        if starts is None:
            starts = np.zeros(batches.length(observations), bool)
        elif starts.all() and callable(reset := getattr(self._policy, "reset", None)):
            with contextlib.suppress(TypeError):  # it is another kind of reset, with arguments
                reset()
        first = self._act.way is None
        try:
            actions, memory = self._act(observations, memory, starts)
        finally:
            if first:
                self.traces.check_batch_norm()
        whole = not isinstance(self._space, gym.spaces.Box) and (actions.dtype.kind != "f" or (actions % 1 == 0).all())
        return actions.astype(np.int64 if whole else np.result_type(actions, np.float32)), memory
