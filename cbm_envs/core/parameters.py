"""From keywords and parameter files to a model.

A file of version 2 may describe a real machine in its owner's terms. It then has a `new_level`, and a table `[fit]`
with notes that only `baselines` reads.
"""

import dataclasses
import math
import os
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from cbm_envs.core import checks, files
from cbm_envs.core.model import Model

FORMAT_VERSION = 2
MAX_BYTES = 10_000_000
NOTES = "fit"

_STRAIGHT = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u2212\u2013", '"""\'\'--')
_SETTING = re.compile(r"(\s*[\w-]+\s*=\s*)([^#]*?)(\s*(?:#.*)?)")


def names(model_type: type[Model]) -> list[str]:
    """List the keywords of a class of model."""
    return [field.name for field in dataclasses.fields(model_type)]


def _mended(line: str, place: str) -> str:
    """Undo what editors and habits do to a line: curly quotes, `True`, a decimal comma, a number in quotes."""
    line = line.translate(_STRAIGHT) if '"' not in line else line
    if not (setting := _SETTING.fullmatch(line)):
        return line
    name, value, comment = setting.groups()
    bare = value.strip("\"'")
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+", bare):
        raise checks.InputError(
            f"{place}: the comma in {bare} may be decimal or separate thousands; "
            f"write {bare.replace(',', '')} or {bare.replace(',', '.', 1)}"
        )
    if bare.lower() in ("true", "false") or re.fullmatch(r"[+-]?\d+([.,]\d+)?([eE][+-]?\d+)?", bare):
        value = bare.lower().replace(",", ".")
    return name + value + comment


def _in_lower_case(table: Any, source: object) -> Any:
    if isinstance(table, list):
        return [_in_lower_case(item, source) for item in table]
    if not isinstance(table, dict):
        return table
    lowered = {name.lower(): _in_lower_case(value, source) for name, value in table.items()}
    if twice := [name for name in lowered if sum(other.lower() == name for other in table) > 1]:
        raise checks.InputError(f"{source} sets {twice[0]} twice, in different letter case; remove one of the lines")
    return lowered


def read_toml(path: Any) -> dict[str, Any]:
    """Return all that a parameter file holds, apart from its version."""
    if not isinstance(path, str | os.PathLike):
        raise checks.refuse("config", path, "the path of a TOML file")
    text = files.read_text(path, MAX_BYTES).replace("\u00a0", " ")  # no-break spaces come with pasted text
    if not text.strip():
        raise checks.InputError(f"{path} is empty")
    lines = [_mended(line, f"{path}, line {number}") for number, line in enumerate(text.split("\n"), 1)]
    try:
        return _without_version(path, _in_lower_case(tomllib.loads("\n".join(lines)), path))
    except tomllib.TOMLDecodeError as error:
        raise checks.InputError(
            f"{path} is not valid TOML: {error}. A line reads like name = 1.5, with a decimal point and straight quotes"
        ) from None


def _without_version(source: object, given: Mapping[str, Any]) -> dict[str, Any]:
    values = dict(given)
    files.check_version(source, values.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    return values


def read(path: Any) -> dict[str, Any]:
    """Return the keywords in a parameter file."""
    return {name: value for name, value in read_toml(path).items() if name != NOTES}


def whole_periods(planning_time: float, period: float) -> float:
    """Round a planning time up to whole periods, which is the safe side."""
    return float(f"{math.ceil(planning_time / period - 1e-9) * period:.15g}")


def _from_gauge(model_type: Any, values: dict[str, Any]) -> dict[str, Any]:
    """Count the wear from a new unit, and put the failure level and the planning time on their grids."""

    def number(name: str) -> float:
        return checks.number(name, values.get(name, getattr(model_type, name, None)), -math.inf)

    way = checks.positive(
        "the distance from new_level to failure_level",
        float(f"{abs(number('failure_level') - number('new_level')):.12g}"),
    )
    levels = max(round(way / checks.positive("level_step", number("level_step"))), 1)
    planning_time = whole_periods(
        checks.number("planning_time", number("planning_time")), checks.positive("period", number("period"))
    )
    values = values | {
        "failure_level": way,
        "level_step": float(f"{way / levels:.12g}"),
        "planning_time": planning_time,
    }
    del values["new_level"]
    return values


def build(model_type: type[Model], keywords: Mapping[str, Any]) -> Model:
    """Build a model. Later sources win: the id's `defaults`, a ready `model`, the `config` file, the other keywords."""
    given = _without_version("the parameter set", keywords)
    given.pop(NOTES, None)
    values = dict(given.pop("defaults", {}))
    if (model := given.pop("model", None)) is not None:
        if not isinstance(model, model_type) or model_type.mechanics not in (Model.mechanics, type(model).mechanics):
            raise checks.refuse("model", model, f"a {model_type.__name__}")
        if not given:
            return model
        values = {name: getattr(model, name) for name in names(model_type)}
    if (config := given.pop("config", None)) is not None:
        values |= read(config)
    values |= given
    if "new_level" in values and "failure_level" in names(model_type):
        values = _from_gauge(model_type, values)
    return model_type(**checks.keywords("parameter", values, names(model_type)))
