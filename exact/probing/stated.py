"""Reads a policy as the user's `PolicyAdapter` says."""

import copy
from numbers import Number
from typing import Any

from cbm_envs.core import checks
from exact.probing import cures, legacy, outputs
from exact.probing.adapter import Output, PolicyAdapter, Result, as_tuple
from exact.probing.conventions import Call, Reading
from exact.probing.outputs import MisfitError, OutputReader
from exact.probing.signatures import Signature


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
