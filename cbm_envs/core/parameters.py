"""Building a model from keywords."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from cbm_envs.core import checks, parameter_files
from cbm_envs.core.model import M, Model


def names(model_type: type[Model]) -> list[str]:
    """List the parameters of a class of model."""
    return [field.name for field in dataclasses.fields(model_type)]


def build(model_type: type[M], keywords: Mapping[str, Any]) -> M:
    """Build a model. Later sources win: the id's `defaults`, a ready `model`, the `config` file, the other keywords."""
    # The keywords may be the whole contents of a parameter file.
    given = parameter_files.without_version("the parameter set", keywords)
    given.pop(parameter_files.NOTES, None)

    values = dict(given.pop("defaults", {}))
    model = given.pop("model", None)
    if model is not None:
        _check_same_kind(model, model_type)
        if not given:
            return model
        values = {name: getattr(model, name) for name in names(model_type)}
    config = given.pop("config", None)
    if config is not None:
        values |= parameter_files.read(config)
    values |= given

    values = model_type.convert_keywords(values)
    return model_type(**checks.keywords("parameter", values, names(model_type)))


def _check_same_kind(model: Any, model_type: type[Model]) -> None:
    """Refuse a model of another class, and also one of a subclass that has other mechanics."""
    if isinstance(model, model_type):
        takes_any_model = model_type.mechanics is Model.mechanics
        if takes_any_model or type(model).mechanics is model_type.mechanics:
            return
    raise checks.refuse("model", model, f"a {model_type.__name__}")
