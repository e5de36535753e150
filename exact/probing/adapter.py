"""The adapter in which a user says how to call a policy that has none of the usual forms."""

import dataclasses
import enum
from typing import Any

from cbm_envs.core import checks

Result = int | str  # a place in a tuple of results, or a key in a dictionary of them


class Output(enum.StrEnum):
    """What the result that decides the action means."""

    ACTION = "action"
    SCORES = "scores"
    LOGITS = "logits"
    PROBABILITIES = "probabilities"
    DISTRIBUTION = "distribution"


def as_tuple(value: Any) -> tuple[Any, ...]:
    """Turn an argument that may be None, one item or several into a tuple."""
    if value is None:
        return ()
    if isinstance(value, list | tuple):
        return tuple(value)
    return (value,)


@dataclasses.dataclass(frozen=True, eq=False)
class PolicyAdapter:
    """A policy, together with a statement of what its arguments and results mean.

    Pass it wherever a policy is scored, simulated, recorded or drawn. The policy gets the observations, the arguments
    that are named here, and `deterministic` if it has an argument of that name. It gets nothing else. An adapter
    with no more than `batched` and `check_training` leaves the policy to be read as it would be without one.

    Args:
        policy: A function, a torch module, or an object with `predict`.
        action: Which result decides the action: its place in a tuple, or its key in a dictionary. Leave it out if the
            policy has only one result.
        output: What that result is. "action" is the action itself. "scores" has a number for each action, and the
            highest is taken. "logits" and "probabilities" are read likewise, but are sampled from if `deterministic`
            is false. "distribution" is a torch distribution, which gives its mode or a sample.
        squash: Whether a continuous action must still go through tanh, which is scaled to the action space.
        memory: The name of the argument that takes the memory, or several names. Give `()` to say that there
            is none, if a further result could be mistaken for it.
        next_memory: Which result is the next memory. Several results go to as many arguments, one each, or as a tuple
            to a single argument.
        initial_memory: The memory at the start of an episode, or a function that makes it from the number of
            observations in the call. By default the argument keeps its own default, or else gets None.
        episode_start: The name of an argument that takes a flag for each observation, which is true at the start of an
            episode. Without one, the memory of an episode that starts is replaced by the initial memory.
        batched: Whether the policy takes a batch of observations, and not one. By default both are tried.
        check_training: Whether to refuse a policy that shows signs of training behind other wrappers. Turn it off to
            measure what such a mismatch costs.

    Raises:
        ValueError: If the arguments are not allowed, or do not agree with each other.

    Examples:
        >>> def act(observation, highest=0.0):
        ...     highest = max(highest, observation[0])
        ...     return highest, observation[0] >= 0.6
        >>> policy = PolicyAdapter(act, action=1, memory="highest", next_memory=0)
        >>> baselines.score("CBM-v0", policy, steps=20_000).method
        'regret'
    """

    policy: Any
    _: dataclasses.KW_ONLY
    action: Result | None = None
    output: str = "action"
    squash: bool = False
    memory: str | tuple[str, ...] | None = None
    next_memory: Result | tuple[Result, ...] | None = None
    initial_memory: Any = None
    episode_start: str | None = None
    batched: bool | None = None
    check_training: bool = True

    def __post_init__(self) -> None:
        function = getattr(self.policy, "predict", self.policy)
        if isinstance(self.policy, type) or not callable(function):
            raise checks.refuse("policy", self.policy, "a function, a torch module or an object with predict()")
        if self.output not in list(Output):
            raise checks.refuse("output", self.output, f"one of {', '.join(Output)}")
        checks.flag("squash", self.squash)
        checks.flag("check_training", self.check_training)
        checks.optional(checks.flag)("batched", self.batched)
        self._check_types()
        self._check_memory()

    def _check_types(self) -> None:
        if not isinstance(self.action, Result | None):
            raise checks.refuse("action", self.action, "a place in a tuple of results, or a key in a dictionary")
        if not all(isinstance(result, Result) for result in as_tuple(self.next_memory)):
            raise checks.refuse("next_memory", self.next_memory, "places in a tuple of results, or keys")
        if not all(isinstance(name, str) for name in as_tuple(self.memory)):
            raise checks.refuse("memory", self.memory, "the name of an argument, or several names")
        if not isinstance(self.episode_start, str | None):
            raise checks.refuse("episode_start", self.episode_start, "the name of an argument")

    def _check_memory(self) -> None:
        arguments = as_tuple(self.memory)
        results = as_tuple(self.next_memory)
        if not arguments:
            if results or self.initial_memory is not None:
                raise checks.refuse("memory", self.memory, 'the argument that takes the memory, as in memory="hidden"')
            return
        if not results:
            raise checks.refuse("next_memory", self.next_memory, "the result that is the memory, as in next_memory=1")
        if len(arguments) > 1 and len(results) != len(arguments):
            raise checks.refuse("next_memory", self.next_memory, f"a result for each of {', '.join(arguments)}")
        if self.action is None:
            raise checks.refuse("action", self.action, "the result that decides the action, as in action=0")
