"""Policies made by this project."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from cbm_envs.core import checks
from cbm_envs.core.model import Model
from cbm_envs.engine.compiled import Array
from exact.wording import Terms, Wording


@dataclasses.dataclass(frozen=True, eq=False)
class Policy:
    """A rule for a model. Call it on one observation or on a batch, or use SB3's `predict`.

    Attributes:
        model: The model that it was made for.
        rule: The function from a batch of observations to actions.
        description: The policy in words.
        overrides: Parameters that the policy sets itself, such as a block length. It is scored under those.
        other_rules: What such parameters change, in words.
        samples: Whether the rule draws random numbers.
        wording: The description with its numbers as data, if it mentions a level or a unit of time.
        remembers: Whether it has a memory, so that only `predict` works.
    """

    model: Model
    rule: Callable[[Array], Array] = dataclasses.field(repr=False)
    description: str = ""
    overrides: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    other_rules: str = ""
    samples: bool = False
    wording: Wording | None = dataclasses.field(default=None, repr=False)

    remembers: ClassVar[bool] = False

    def __call__(self, observations: Any) -> Any:
        """Return the action for one observation, or an action for each row of a batch."""
        return self.model.mechanics.answer(self.rule, observations)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Return the actions and None, as an SB3 model without memory does."""
        return self(observation), None

    def describe(self, terms: Terms) -> str:
        """Return the description, with its levels and its unit of time written in these terms."""
        if self.wording is None:
            return self.description
        return self.wording.text(terms)

    def decide(self, observations: Array) -> Array:
        """Return the decisions for a batch of observations, as a solver's `measure` takes them."""
        return self.model.mechanics.decode(self(observations), len(observations))


# From observations, a row of memory for each, and which rows start afresh, to actions and new memory.
MemoryStep = Callable[[Array, Array, Array], tuple[Array, Array]]


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class MemoryPolicy(Policy):
    """A policy with a memory, which it keeps as SB3's recurrent policies do. Use `predict`.

    Attributes:
        step: The function that acts and updates the memory.
        width: The length of a row of memory.
    """

    step: MemoryStep = dataclasses.field(repr=False)
    width: int

    remembers = True

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Act, and return the actions with the memory to pass as `state` to the next call."""
        observations = self.model.mechanics.as_batch(observation)
        memory_shape = (len(observations), self.width)
        if state is None:
            memory = np.zeros(memory_shape)
            episode_start = True
        else:
            memory = np.array(state, float)
        if memory.shape != memory_shape:
            raise checks.refuse("the shape of state", memory.shape, str(memory_shape))
        episode_starts = np.broadcast_to(np.asarray(episode_start, bool), len(observations))
        actions, memory = self.step(observations, memory, episode_starts)
        if np.ndim(observation) == 2:
            return actions, memory
        return actions[0], memory


def needs_memory(observations: Array) -> Array:
    """Refuse to act without a memory. This is the `rule` of a `MemoryPolicy`."""
    raise checks.InputError("this policy has a memory; call predict(observation, state, episode_start)")


def played_model(model: Model, policy: Any) -> Model:
    """Return the model with any parameters that the policy sets itself."""
    if isinstance(policy, Policy) and policy.overrides:
        return dataclasses.replace(model, **policy.overrides)
    return model
