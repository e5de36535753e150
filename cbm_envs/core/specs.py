"""What the single and the vector environment share towards Gymnasium: their keywords, and the spec that stores them."""

import dataclasses
import json
from collections.abc import Callable, Mapping
from typing import Any

from gymnasium.envs.registration import EnvSpec

from cbm_envs.core import checks, parameter_files, parameters
from cbm_envs.core.model import Model

# Keywords that every model takes, besides its parameters.
_SOURCES = {"defaults", "model", "config", "format_version", parameter_files.NOTES}


def model_from(model_type: type[Model], keywords: Mapping[str, Any]) -> Model:
    """Build the model that an environment's keywords describe."""
    for name in sorted(keywords.keys() - _SOURCES - set(model_type.extra_keywords)):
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
            values = json.loads(json.dumps(dataclasses.asdict(self.model)))
            keywords = {name: values.get(name, given) for name, given in spec.kwargs.items()}
            if keywords.keys() & {"model", "config", *self.model.extra_keywords}:
                sources = _SOURCES.union(self.model.extra_keywords)
                keywords = {name: given for name, given in keywords.items() if name not in sources}
                keywords["defaults"] = values
            spec.kwargs = keywords
        self._spec = spec

    def call_with(self, function: Callable[[Any], Any]) -> Any:
        """Return `function(self)`. Through this, scoring reaches an environment that lives in a worker process."""
        return function(self)
