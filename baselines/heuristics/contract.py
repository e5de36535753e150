"""What a model's heuristics provide."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Generic

from cbm_envs.core.model import M
from exact.policies import Policy

Builder = Callable[[M], Policy]  # makes one rule for a model, and tunes its numbers


@dataclass(frozen=True, kw_only=True)
class Heuristics(Generic[M]):
    """The simple rules for one class of model.

    Attributes:
        rules: From a model to the rules that apply to it, the no-maintenance rule first. Each is a name, and a
            function that builds the rule for a model.
        customary: The name of the rule that a plant would follow without a model. Savings are quoted against it.
        needs: For each rule that applies only to some models, the parameters that it needs, in words.
    """

    rules: Callable[[M], Mapping[str, Builder[M]]]
    customary: str
    needs: Mapping[str, str] = field(default_factory=dict)
