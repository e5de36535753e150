"""What a policy is passed besides the observations, and which of its results are the action and the memory.

`listed.Contract` follows docs/policies.md, and `stated.Stated` follows a `PolicyAdapter`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from cbm_envs.engine.compiled import Array


@dataclass(frozen=True)
class Call:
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
