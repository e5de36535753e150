"""What the single and the vector environment share towards Gymnasium: their keywords, and the spec that stores them."""

import dataclasses
import enum
import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from cbm_envs.core import checks, parameter_files, parameters
from cbm_envs.core.model import Model

# Keywords that every model takes, besides its parameters.
_COMMON_KEYWORDS = {"defaults", "model", "config", "format_version", parameter_files.NOTES}


def model_from(model_type: type[Model], keywords: Mapping[str, Any]) -> Model:
    """Build the model that an environment's keywords describe."""
    for name in sorted(keywords):
        if name in _COMMON_KEYWORDS or name in model_type.extra_keywords:
            continue
        try:
            checks.known("parameter", name, parameters.names(model_type))
        except checks.InputError as error:
            raise checks.UnexpectedKeywordError(f"got an unexpected keyword argument {name!r}: {error}") from None
    return parameters.build(model_type, keywords)


class SelfContained:
    """Keeps an environment's spec as plain data, so that it rebuilds the same model on any machine."""

    model: Model
    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        """Gymnasium's record of how the environment was made. It holds values in place of `model` and `config`."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            spec.kwargs = _plain_keywords(spec.kwargs, self.model)
        self._spec = spec

    def call_with(self, function: Callable[[Any], Any]) -> Any:
        """Return `function(self)`. Through this, scoring reaches an environment that lives in a worker process."""
        return function(self)


def _plain_keywords(keywords: Mapping[str, Any], model: Model) -> dict[str, Any]:
    """Return keywords that make the same environment, that JSON can hold, and that name no file."""
    as_json = json.dumps(dataclasses.asdict(model))
    model_values = json.loads(as_json)  # lists in place of tuples, as they will come back from a file
    plain = {name: model_values.get(name, _plain_value(value)) for name, value in keywords.items()}

    indirect_keywords = {"model", "config", *model.extra_keywords}
    if indirect_keywords.isdisjoint(plain):
        return plain
    for name in indirect_keywords | _COMMON_KEYWORDS:
        plain.pop(name, None)
    plain["defaults"] = model_values
    return plain


def _plain_value(value: Any) -> Any:
    if isinstance(value, enum.Enum):  # such as Gymnasium's `AutoresetMode`
        return value.value
    if isinstance(value, np.generic):
        return value.item()
    return value
