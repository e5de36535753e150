"""Calls a policy as it was written to be called: on a batch or on one observation, with arrays or with tensors."""

import contextlib
import functools
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from exact.probing import memories
from exact.probing.conventions import Call, Convention, Reading
from exact.probing.outputs import MisfitError
from exact.probing.signatures import is_torch_module
from exact.wrapping import batches

Extract = Callable[[Reading, int | None], Array]


class Way(NamedTuple):
    """One way to call a policy.

    Attributes:
        convention: What is passed besides the observations.
        one_by_one: Whether each observation gets a call of its own.
        tensors: Whether observations are torch tensors.
        squeezed: Whether the answer to a batch of one lacks the batch's axis.
        float_flags: Whether the flags for the start of an episode are a tensor of zeros and ones.
    """

    convention: Convention
    one_by_one: bool
    tensors: bool
    squeezed: bool = False
    float_flags: bool = False

    def __str__(self) -> str:
        given = "one observation" if self.one_by_one else "a batch"
        return f"{given} as a tensor" if self.tensors else given


class Caller:
    """Calls one function on batches of observations. The first call finds out which way works.

    Args:
        function: The function or torch module.
        conventions: Those to try, the preferred one first.
        shape: That of the answer for one observation.
        batched: Whether the function takes batches, or None to find out.
        extract: Gives the answer from a reading. By default it is the actions.

    Attributes:
        way: The way that worked last. Set it to None to search anew.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        conventions: Sequence[Convention],
        shape: tuple[int, ...],
        batched: bool | None = None,
        extract: Extract = lambda reading, count: reading.actions,
    ) -> None:
        self._function = function
        self._conventions = conventions
        self._shape = shape
        self._batched = batched
        self._extract = extract
        self.way: Way | None = None

    def __call__(self, observations: Any, memory: Any, starts: Array) -> tuple[Array, Any]:
        """Return an answer for each row, and the function's memory if it has one."""
        if self.way is not None and memory is not None:  # a memory fits only the way that made it
            return self._call_with_memory(self.way, observations, memory, starts)
        if self.way is not None:
            with contextlib.suppress(MisfitError):
                return self._call_in(self.way, observations, memory, starts)

        failures: list[tuple[Way, Exception]] = []
        for way in self._ways(observations):
            try:
                answer = self._call_in(way, observations, memory, starts)
            except MisfitError as misfit:
                failures.append((way, misfit))
            except checks.InputError:
                raise
            except Exception as error:  # the policy may fail in any way on input that it was not written for
                failures.append((way, error))
            else:
                self.way = way
                return answer
        raise _no_way_works(observations, failures) from failures[0][1]

    def _call_with_memory(self, way: Way, observations: Any, memory: Any, starts: Array) -> tuple[Array, Any]:
        try:
            return self._call_in(way, observations, memory, starts)
        except (TypeError, AttributeError) as error:
            raise checks.InputError(
                f"the policy raised {error!r:.150} when it got its memory back; check which result is the memory, and "
                "state it with baselines.PolicyAdapter's next_memory"
            ) from error

    def _ways(self, observations: Any) -> list[Way]:
        """List the ways to try, the likeliest first."""
        count, *sizes = batches.leaves(observations)[0].shape
        if self._batched is not None:
            row_choices = [not self._batched]
        elif count > 1 and count in (*sizes, *self._shape):
            # With as many rows as columns, a function of one observation could pass for one of a batch.
            row_choices = [True, False]
        else:
            row_choices = [False, True]

        if is_torch_module(self._function):
            tensor_choices = [True, False]
        elif "torch" in sys.modules:
            tensor_choices = [False, True]
        else:
            tensor_choices = [False]

        ways = []
        for convention in self._conventions:
            for tensors in tensor_choices:
                ways += [Way(convention, one_by_one, tensors) for one_by_one in row_choices]
            if count == 1 and False in row_choices:
                ways += [Way(convention, False, tensors, squeezed=True) for tensors in tensor_choices]
            if convention.takes_starts and True in tensor_choices:
                ways += [Way(convention, one_by_one, True, float_flags=True) for one_by_one in row_choices]
        return ways

    def _call_in(self, way: Way, observations: Any, memory: Any, starts: Array) -> tuple[Array, Any]:
        if way.one_by_one:
            return self._call_on_each(way, observations, memory, starts)
        if memory is not None and starts.all():
            memory = None
        # The policy gets copies, as it may change its arguments in place.
        answers, next_memory = self._call(way, batches.take(observations, slice(None)), memory, starts.copy())
        if memory is not None and not way.convention.takes_starts and starts.any():
            return self._with_restarts(way, observations, starts, answers, next_memory)
        return answers, next_memory

    def _call_on_each(self, way: Way, observations: Any, memory: Any, starts: Array) -> tuple[Array, Any]:
        """Call the function on each row. The memory of the batch is a list of the rows' memories."""
        answers = []
        next_memory = []
        for row, start in enumerate(starts.tolist()):
            row_memory = None if start or memory is None else memory[row]
            answer, row_memory = self._call(way, batches.take(observations, row), row_memory, start)
            answers.append(answer)
            next_memory.append(row_memory)
        if all(row_memory is None for row_memory in next_memory):
            return np.array(answers), None
        return np.array(answers), next_memory

    def _with_restarts(
        self, way: Way, observations: Any, starts: Array, answers: Array, memory: Any
    ) -> tuple[Array, Any]:
        """Ask again, from the initial memory, about the rows whose episodes have just begun."""
        rows = np.flatnonzero(starts)
        try:
            new_answers, new_memory = self._call(way, batches.take(observations, rows), None, starts[rows])
        except MisfitError:  # it may drop the axis of a batch of one
            squeezed = way._replace(squeezed=True)
            new_answers, new_memory = self._call(squeezed, batches.take(observations, rows), None, starts[rows])
        answers = answers.copy()
        answers[rows] = new_answers
        try:
            return answers, memories.with_rows(memory, new_memory, rows)
        except memories.SharedMemoryError:
            raise checks.InputError(
                "the policy keeps one memory for its whole batch, so it cannot be cleared where one episode starts; "
                "let the policy take episode_start and clear it, or give baselines.PolicyAdapter batched=False"
            ) from None

    def _call(self, way: Way, observations: Any, memory: Any, starts: Any) -> tuple[Array, Any]:
        count = None if way.one_by_one else len(starts)
        if way.tensors:
            observations = batches.apply(self._as_tensor, observations)
        if way.float_flags:
            starts = self._as_tensor(np.asarray(starts, np.float32))
        keywords = way.convention.keywords(memory, starts, count)
        answer = self._function(observations, **keywords)
        repeat = functools.partial(self._function, observations, **keywords)
        way.convention.study(Call(observations, count, answer, repeat))
        if way.squeezed and count == 1:
            reading = way.convention.read(answer, None)
            return self._extract(reading, None)[np.newaxis], reading.memory
        reading = way.convention.read(answer, count)
        return self._extract(reading, count), reading.memory

    def _as_tensor(self, array: Array) -> Any:
        """Make a tensor, with the precision and on the device of the network's weights if there are any."""
        tensor = sys.modules["torch"].as_tensor(np.asarray(array))
        if not tensor.is_floating_point():
            return tensor
        owner: Any = getattr(self._function, "__self__", self._function)
        weights = next(owner.parameters(), None) if is_torch_module(owner) else None
        return tensor.float() if weights is None else tensor.to(weights)


def _no_way_works(observations: Any, failures: list[tuple[Way, Exception]]) -> checks.InputError:
    """Explain each kind of failure once, and offer a cure."""
    for _, error in failures:
        if isinstance(error, MisfitError) and error.cure:
            return checks.InputError(f"the policy's answer is not an action: {error}; {error.cure}")

    causes: dict[str, Way] = {}
    for way, error in failures:
        cause = str(error) if isinstance(error, MisfitError) else f"it raised {error!r:.150}"
        causes.setdefault(cause, way)
    explained = "; ".join(f"given {way}, {cause}" for cause, way in causes.items())
    shape = batches.leaves(observations)[0].shape[1:]
    return checks.InputError(
        f"the policy must turn one observation of shape {shape}, or a batch of them, into an action for each, but "
        f"{explained}. Pass the environment that it was written for or, if it cannot start without a memory, give "
        "baselines.PolicyAdapter its initial_memory"
    )
