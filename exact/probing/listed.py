"""Reads a policy that has no adapter: by the contract of docs/policies.md, or else as release 1.1 did."""

from typing import Any

import numpy as np

from cbm_envs.core import checks
from exact.probing import cures, legacy, outputs
from exact.probing.adapter import Output
from exact.probing.conventions import Call, Reading
from exact.probing.outputs import MisfitError, OutputReader
from exact.probing.signatures import Signature

_FOR_EACH_ACTION = (Output.SCORES, Output.PROBABILITIES)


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
