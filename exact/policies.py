"""Policies made by this project."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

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


def played_model(model: Model, policy: Any) -> Model:
    """Return the model with any parameters that the policy sets itself."""
    if isinstance(policy, Policy) and policy.overrides:
        return dataclasses.replace(model, **policy.overrides)
    return model
