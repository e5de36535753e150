"""The parameters that an agent was told in training, at the end of each observation."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from cbm_envs.core import checks
from cbm_envs.core.model import Model
from cbm_envs.engine.compiled import Array


@dataclasses.dataclass(frozen=True)
class Told:
    """What an agent is told of the parameters.

    Attributes:
        ranges: The low and the high end of each parameter's range in training, which it is told as 0 and 1.
        values: The values that the agent tells itself, or None if they come with the observations.
    """

    ranges: Mapping[str, Sequence[float]]
    values: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        for name, ends in self.ranges.items():
            checks.numbers(f"the range of {name}", ends, -np.inf)
        if self.values is not None:
            checks.keywords("told parameter", self.values, self.ranges, required=self.ranges)
            for name, value in self.values.items():
                checks.number(name, value, -np.inf)

    def fixed_to(self, model: Model, values: Mapping[str, float] | None) -> "Told":
        """Return these parameters with the values that are given, and with the model's for the others."""
        in_model = {name: getattr(model, name) for name in self.ranges if hasattr(model, name)}
        all_values = in_model | dict(values or {})
        for name in self.ranges.keys() - all_values.keys():
            raise checks.InputError(f"a model does not keep {name}; give it as values={{{name!r}: ...}}")
        return Told(self.ranges, {name: checks.number(name, value, -np.inf) for name, value in all_values.items()})

    def scaled_values(self) -> Array:
        """Return the fixed values as the agent sees them. Outside its range, a value lies outside [0, 1]."""
        assert self.values is not None
        scaled = np.zeros(len(self.ranges), np.float32)
        for i, (name, (low, high)) in enumerate(self.ranges.items()):
            if high > low:
                scaled[i] = (self.values[name] - low) / (high - low)
        return scaled
