"""From keywords and parameter files to a model."""

import dataclasses
import os
import tomllib
from collections.abc import Mapping
from typing import Any

from cbm_envs.core import checks, files
from cbm_envs.core.model import Model

FORMAT_VERSION = 1
MAX_BYTES = 10_000_000


def names(model_type: type[Model]) -> list[str]:
    return [field.name for field in dataclasses.fields(model_type)]


def read_toml(path: files.PathLike) -> dict[str, Any]:
    text = files.read_text(path, MAX_BYTES).replace("\u00a0", " ")  # no-break spaces come with pasted text
    if not text.strip():
        raise checks.InputError(f"{path} is empty")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise checks.InputError(
            f"{path} is not valid TOML: {error}. A line reads like name = 1.5, with a decimal point and straight quotes"
        ) from None


def _without_version(source: object, given: Mapping[str, Any]) -> dict[str, Any]:
    values = dict(given)
    files.check_version(source, values.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    return values


def read(path: Any) -> dict[str, Any]:
    """The keywords in a parameter file."""
    if not isinstance(path, str | os.PathLike):
        raise checks.refuse("config", path, "the path of a TOML file")
    return _without_version(path, read_toml(path))


def build(model_type: type[Model], keywords: Mapping[str, Any]) -> Model:
    """Later sources win: the id's `defaults`, a ready `model`, the `config` file, then the other keywords."""
    given = _without_version("the parameter set", keywords)
    values = dict(given.pop("defaults", {}))
    if (model := given.pop("model", None)) is not None:
        if not isinstance(model, model_type) or model_type.mechanics not in (Model.mechanics, type(model).mechanics):
            raise checks.refuse("model", model, f"a {model_type.__name__}")
        if not given:
            return model
        values = {name: getattr(model, name) for name in names(model_type)}
    if (config := given.pop("config", None)) is not None:
        values |= read(config)
    return model_type(**checks.keywords("parameter", values | given, names(model_type)))
