"""What a policy is passed besides the observations, and which of its results are the action and the memory.

`Contract` follows docs/policies.md, and `Stated` follows a `PolicyAdapter`.
"""

import copy
from collections.abc import Callable
from numbers import Number
from typing import Any, NamedTuple, Protocol

import numpy as np

from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from exact.probing import cures, legacy, outputs
from exact.probing.adapter import Output, PolicyAdapter, Result, as_tuple
from exact.probing.outputs import MisfitError, OutputReader
from exact.probing.signatures import Signature

_FOR_EACH_ACTION = (Output.SCORES, Output.PROBABILITIES)


class Call(NamedTuple):
    """A call of the policy that has just been made.

    Attributes:
        repeat: Makes the call again, with any further keyword arguments, and returns the answer.
    """

    observations: Any
    count: int | None
    answer: Any
    repeat: Callable[..., Any]


class Reading(NamedTuple):
    """A policy's answer, understood.

    Attributes:
        result: The result that decides the action, as the policy returned it.
        output: What that result is.
        actions: The actions that it stands for.
        memory: What to pass to the next call, or None.
    """

    result: Any
    output: str
    actions: Array
    memory: Any


class Convention(Protocol):
    """A way to pass arguments and to read results. `count` is None for one observation that is not in a batch.

    Attributes:
        takes_starts: Whether the policy is told where episodes start, and so clears its memory itself.
        unfed: The arguments that keep their defaults.
        assumptions: The warnings that the answers so far call for.
    """

    takes_starts: bool
    unfed: list[str]
    assumptions: set[str]

    def keywords(self, memory: Any, starts: Any, count: int | None) -> dict[str, Any]:
        """Return the keyword arguments of a call. `memory` is None at the start."""

    def read(self, answer: Any, count: int | None) -> Reading:
        """Understand an answer. Raises MisfitError if another way of calling might do better."""

    def study(self, call: Call) -> None:
        """Before an answer is read, find out by experiment what its shapes alone leave open."""


class Contract:
    """SB3's protocol: `state`, `episode_start` and `deterministic` go to a function that takes them, by those names.

    Args:
        signature: The function's signature.
        reader: The reader for the action space.
        is_network: Whether the function is a torch module, which may return scores.
        is_predict: Whether it is a method `predict`, whose `**kwargs` stand for the protocol.
        sparing: Whether `**kwargs` get `state` and `episode_start` only once there is a state. A function that passes
            its keywords on to another may need that.
    """

    def __init__(
        self, signature: Signature, reader: OutputReader, is_network: bool, is_predict: bool, sparing: bool = False
    ) -> None:
        self._signature = signature
        self._reader = reader
        self._is_network = is_network
        self._is_predict = is_predict
        self._sparing = sparing
        self._draws_first_result: bool | None = None  # None until it has been tried
        self.assumptions: set[str] = set()

        names = signature.defaults
        self._start_argument = "episode_start" if "episode_start" in names else legacy.start_argument(signature)
        self.unfed = [name for name in names if name not in ("state", "deterministic", self._start_argument)]
        self._memory_argument = "state" if "state" in names else legacy.memory_argument(signature, self.unfed)
        self._check_required_arguments()
        if self._start_argument is None and self._takes("episode_start"):
            self._start_argument = "episode_start"
        if self._memory_argument is None and self._takes("state"):
            self._memory_argument = "state"
        self.takes_starts = self._start_argument in names or (is_predict and signature.takes_any)

    def _takes(self, name: str) -> bool:
        if name in self._signature.bound:
            return False
        return name in self._signature.defaults or self._signature.takes_any

    def _check_required_arguments(self) -> None:
        required = [name for name in self.unfed if self._signature.is_required(name)]
        missing = [name for name in required if name != self._memory_argument]
        if not missing:
            return
        places = range(1, len(required) + 1)
        line = cures.adapter_line(action=0, memory=cures.one_or_all(required), next_memory=cures.one_or_all(places))
        raise checks.InputError(
            f"the policy needs a value for {', '.join(missing)}; give one with `functools.partial(policy, "
            f"{missing[0]}=value)`, or say that it is a memory, as in {line}"
        )

    def keywords(self, memory: Any, starts: Any, count: int | None) -> dict[str, Any]:
        """Return the keyword arguments of a call."""
        keywords: dict[str, Any] = {}
        if self._takes("deterministic"):
            keywords["deterministic"] = self._reader.deterministic
        if self._sparing and memory is None:
            return keywords
        if self._start_argument:
            keywords[self._start_argument] = starts
        # At the start, an argument with a default keeps it, as that may be the initial memory.
        if self._memory_argument and (memory is not None or self._signature.is_required(self._memory_argument)):
            keywords[self._memory_argument] = memory
        return keywords

    def study(self, call: Call) -> None:
        """Find out whether several results can be read as release 1.1 read them."""
        answer = call.answer
        if self._memory_argument or not isinstance(answer, tuple) or len(answer) < 2 or answer[1] is None:
            return
        if self._reader.kind_of(answer[0], call.count) is None:
            return
        name = legacy.defaulted_memory_argument(self._signature, self.unfed)
        if name and len(answer) == 2 and self._looks_like_memory(call, name):
            self._memory_argument = name
        elif self._reader.is_continuous and self._draws_first_result is None:
            first = outputs.as_array(answer[0])
            self._draws_first_result = not np.array_equal(first, outputs.as_array(call.repeat()[0]))

    def _looks_like_memory(self, call: Call, name: str) -> bool:
        """Say whether the second result is unlike those that a policy without memory returns beside its action."""
        second = call.answer[1]
        kind = self._reader.kind_of(second, call.count)
        if legacy.is_log_probability(second, call.count) or kind in _FOR_EACH_ACTION:
            return False
        if self._reader.is_continuous and kind is Output.ACTION:
            return False  # it may be a spread
        if not legacy.is_one_float(second, call.count) or legacy.is_observed(second, call.observations):
            return True
        # A running mean builds on what it is given, and a value or an entropy does not.
        with_other_memory = call.repeat(**{name: second + 1})[1]
        return not np.allclose(outputs.as_array(with_other_memory), outputs.as_array(second))

    def read(self, answer: Any, count: int | None) -> Reading:
        """Understand an answer."""
        try:
            reading = self._read(answer, count)
        except MisfitError as misfit:
            misfit.cure = cures.for_answer(answer, self._reader, count, self._memory_candidates())
            raise
        if self._start_argument not in (None, "episode_start"):
            self.assumptions.add(
                f"the policy's argument {self._start_argument} is assumed to take the episode starts; name it "
                f'episode_start, or say so with baselines.PolicyAdapter and episode_start="{self._start_argument}"'
            )
        return reading

    def _memory_candidates(self) -> list[str]:
        """List the arguments that a cure may offer as the memory."""
        if "state" in self._signature.defaults:
            return ["state"]
        if self._memory_argument in self.unfed:
            defaults = self._signature.defaults
            return [name for name in self.unfed if name == self._memory_argument or defaults[name] is None]
        return self.unfed

    def _read(self, answer: Any, count: int | None) -> Reading:
        if not isinstance(answer, tuple) or not answer:
            return self._read_result(answer, count)
        if self._reader.kind_of(answer[0], count) is None and self._reader.kind_of(answer, count) is Output.ACTION:
            return self._read_result(answer, count)  # the tuple lists the parts of one action

        reading = self._read_result(answer[0], count)
        further = [result for result in answer[1:] if result is not None]
        if not further:
            return reading
        if len(answer) == 2 and self._memory_argument:
            self._check_memory(answer, reading, count)
            return reading._replace(memory=answer[1])
        self._check_further_results(answer, reading, further, count)
        return reading

    def _read_result(self, result: Any, count: int | None) -> Reading:
        output = self._reader.kind_of(result, count) or Output.ACTION
        takes_highest = output is Output.SCORES and self._is_network and self._reader.deterministic
        if output in _FOR_EACH_ACTION and not takes_highest:
            outputs.refuse_nan(outputs.as_array(result))
            raise MisfitError(
                f"it returned {outputs.describe(result)}, a number for each action, which may be values or "
                "probabilities"
            )
        actions = self._reader.actions(result, output, count)
        if not self._reader.is_continuous and actions.dtype.kind == "f" and (actions != np.rint(actions)).any():
            raise MisfitError("it returned fractions, where the actions are whole numbers")
        return Reading(result, output, actions, None)

    def _check_memory(self, answer: tuple[Any, ...], reading: Reading, count: int | None) -> None:
        """Pass a pair `(action, state)` of the protocol. Any other pair rests on an assumption."""
        name = str(self._memory_argument)
        if "state" in self._signature.defaults:
            return
        if name == "state":  # it would go into **kwargs
            self._refuse_possible_memories(answer, [answer[1]], count)
            if self._is_predict:
                return
            self._refuse_rival(answer, reading, [answer[1]], count)
        statement = {} if reading.output == Output.ACTION else {"output": str(reading.output)}
        line = cures.adapter_line(action=0, **statement, memory=name, next_memory=1)
        self.assumptions.add(
            f"the policy's second result is assumed to be its memory, and is passed back as {name}; take an argument "
            f"named state, or say so with {line}"
        )

    def _check_further_results(
        self, answer: tuple[Any, ...], reading: Reading, further: list[Any], count: int | None
    ) -> None:
        """Make sure that the results after the first can be left out."""
        if self._memory_argument and not all(legacy.is_log_probability(result, count) for result in further):
            raise self._ambiguous(answer, count, "which of them is its memory", self._memory_candidates())
        self._refuse_possible_memories(answer, further, count)
        self._refuse_rival(answer, reading, further, count)

        is_whole = reading.output == Output.ACTION and reading.actions.dtype.kind != "f"
        is_listed = is_whole and len(answer) == 2 and legacy.is_log_probability(answer[1], count)
        if not is_listed or self.unfed:
            statement = {} if reading.output == Output.ACTION else {"output": str(reading.output)}
            self.assumptions.add(
                "the policy's first result is assumed to decide the action as it is, and the others are left out; "
                f"say so with {cures.adapter_line(action=0, **statement)}"
            )

    def _refuse_possible_memories(self, answer: tuple[Any, ...], further: list[Any], count: int | None) -> None:
        if names := legacy.possible_memories(self._signature, self.unfed, further, count):
            raise self._ambiguous(answer, count, f"whether one of them is a memory for {' or '.join(names)}", names)

    def _refuse_rival(self, answer: tuple[Any, ...], reading: Reading, further: list[Any], count: int | None) -> None:
        # A mean that still needs its tanh is not random, and a draw that needs it leaves the action space.
        if self._draws_first_result and self._reader.is_within_bounds(reading.actions):
            return
        if legacy.has_rival(reading.result, reading.actions, further, self._reader, count):
            raise self._ambiguous(answer, count, "how they make an action", [])

    def _ambiguous(self, answer: tuple[Any, ...], count: int | None, doubt: str, names: list[str]) -> checks.InputError:
        cure = cures.for_answer(answer, self._reader, count, names)
        return checks.InputError(f"the policy returns {len(answer)} results, and it is not clear {doubt}; {cure}")


class Stated:
    """What the user has said in a `PolicyAdapter`."""

    def __init__(self, adapter: PolicyAdapter, signature: Signature, reader: OutputReader) -> None:
        self._adapter = adapter
        self._signature = signature
        self._reader = reader
        self._memory_arguments: tuple[str, ...] = as_tuple(adapter.memory)
        self.takes_starts = adapter.episode_start is not None
        self.unfed: list[str] = []  # the user has spoken for all of them
        self.assumptions: set[str] = set()
        self._check_arguments()
        self._check_action_space()

    def _check_arguments(self) -> None:
        if self._signature.takes_any:
            return
        for name in (*self._memory_arguments, *as_tuple(self._adapter.episode_start)):
            if name not in self._signature.defaults:
                choices = ", ".join(self._signature.defaults) or "none"
                raise checks.InputError(f"the policy has no argument {name}; after the observations it has {choices}")

    def _check_action_space(self) -> None:
        space = self._reader.space
        if self._adapter.squash and not (self._reader.is_continuous and space.is_bounded()):
            raise checks.refuse("squash", True, f"False for the action space {space}")
        if self._adapter.output not in (Output.ACTION, Output.DISTRIBUTION) and self._reader.scores_shape is None:
            raise checks.refuse("output", self._adapter.output, f"action or distribution for the action space {space}")

    def keywords(self, memory: Any, starts: Any, count: int | None) -> dict[str, Any]:
        """Return the keyword arguments of a call."""
        keywords: dict[str, Any] = {}
        if "deterministic" in self._signature.defaults:
            keywords["deterministic"] = self._reader.deterministic
        if self._adapter.episode_start:
            keywords[self._adapter.episode_start] = starts
        if memory is None:
            memory = self._initial_memory(count)

        names = self._memory_arguments
        if memory is None:
            keywords |= {name: None for name in names if self._signature.is_required(name)}
        elif len(names) == 1:
            keywords[names[0]] = memory
        elif isinstance(memory, tuple | list) and len(memory) == len(names):
            keywords |= dict(zip(names, memory, strict=True))
        else:
            raise checks.refuse("initial_memory", memory, f"a tuple with a value for each of {', '.join(names)}")
        return keywords

    def _initial_memory(self, count: int | None) -> Any:
        initial = self._adapter.initial_memory
        if callable(initial):
            return initial(count or 1)
        return copy.deepcopy(initial)  # the policy may change it in place

    def study(self, call: Call) -> None:
        """Assume nothing, as the user has said what the results are."""

    def read(self, answer: Any, count: int | None) -> Reading:
        """Understand an answer."""
        adapter = self._adapter
        result = answer if adapter.action is None else _pick(answer, adapter.action, "action")
        try:
            actions = self._reader.actions(result, adapter.output, count)
        except MisfitError as misfit:
            arguments = self._memory_arguments or self._open_arguments()
            misfit.cure = cures.for_answer(answer, self._reader, count, arguments)
            raise
        if adapter.memory is None:
            self._refuse_forgotten_memory(answer, count)
        if adapter.squash:
            actions = self._reader.squashed(actions)

        parts = [_pick(answer, place, "next_memory") for place in as_tuple(adapter.next_memory)]
        memory = cures.one_or_all(parts) if parts else None
        return Reading(result, adapter.output, actions, memory)

    def _open_arguments(self) -> list[str]:
        """List the arguments that the adapter says nothing about, and whose default could be an empty memory."""
        return [
            name
            for name, default in self._signature.defaults.items()
            if name not in ("episode_start", self._adapter.episode_start) and not isinstance(default, Number | str)
        ]

    def _refuse_forgotten_memory(self, answer: Any, count: int | None) -> None:
        further = cures.further_results(answer, self._adapter.action)
        names = legacy.possible_memories(self._signature, self._open_arguments(), list(further.values()), count)
        if names:
            cure = cures.for_answer(answer, self._reader, count, names)
            raise checks.InputError(f"the adapter does not say whether {' or '.join(names)} takes a memory; {cure}")


def _pick(answer: Any, place: Result, statement: str) -> Any:
    """Return one of several results. An array is a single result, although it can be indexed."""
    if isinstance(answer, dict) and place in answer:
        return answer[place]
    if isinstance(answer, tuple | list) and isinstance(place, int) and -len(answer) <= place < len(answer):
        return answer[place]
    raise MisfitError(f"it returned {outputs.describe(answer)}, which has no result for {statement}={place!r}")
