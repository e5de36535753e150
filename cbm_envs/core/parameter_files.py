"""Reading parameter files, as people really save them.

A parameter file is TOML, with a line for each keyword of a model. From version 2 on, it may also have a table `[fit]`
with the notes of `cbm fit`, which `baselines` reads. Version 3 adds to those notes, and changes nothing else.
"""

import os
import re
import tomllib
import warnings
from collections.abc import Mapping
from typing import Any

from cbm_envs.core import checks, files

FORMAT_VERSION = 3
NOTES = "fit"
MAX_BYTES = 10_000_000
MAX_DEPTH = 20  # of lists and tables inside one another

# What `cbm fit` always writes. In the place of a lost line, a default that describes another machine would be used.
_LINES_OF_A_FIT = (
    *("failure_level", "new_level", "max_wear", "wear_std", "idle_wear", "adjustable_rate"),
    *("preventive_cost", "corrective_cost", "revenue", "planning_time", "period", "level_step"),
)

# Word processors put curly quotes and long dashes in the place of the plain ones.
_PLAIN_PUNCTUATION = str.maketrans(
    {"\u201c": '"', "\u201d": '"', "\u201e": '"', "\u2018": "'", "\u2019": "'", "\u2212": "-", "\u2013": "-"}
)
_NO_BREAK_SPACE = "\u00a0"  # comes with pasted text
_SETTING = re.compile(r"(?P<name>\s*[\w-]+\s*=)(?P<value>[^#]*)(?P<comment>.*)")
_NONE = re.compile(r"^[ \t]*(?P<name>[\w-]+)[ \t]*=[ \t]*(?P<word>none|null|nil)\b", re.IGNORECASE | re.MULTILINE)
_NUMBER = re.compile(r"[+-]?\d+([.,]\d+)?([eE][+-]?\d+)?")
_NUMBER_WITH_AMBIGUOUS_COMMA = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+")


def read(path: Any, warn: bool = True) -> dict[str, Any]:
    """Return the keywords in a parameter file.

    Args:
        path: The file.
        warn: Whether to pass on, as a `UserWarning`, a note that the keywords only approximate the fitted model.
    """
    contents = read_toml(path)
    notes = contents.pop(NOTES, None)
    if warn and isinstance(notes, dict) and isinstance(notes.get("model_warning"), str):
        warnings.warn(f"{path}: {notes['model_warning']}", UserWarning, stacklevel=2)
    return contents


def read_toml(path: Any) -> dict[str, Any]:
    """Return all that a parameter file holds, apart from its version."""
    if not isinstance(path, str | os.PathLike):
        raise checks.refuse("config", path, "the path of a TOML file")
    text = files.read_text(path, MAX_BYTES).replace(_NO_BREAK_SPACE, " ")
    if not text.strip():
        raise checks.InputError(f"{path} is empty")
    lines = [_mend(line, f"{path}, line {number}") for number, line in enumerate(text.split("\n"), 1)]
    table = _parse("\n".join(lines), path)
    contents = without_version(path, _with_lower_case_names(table, path))
    _check_fit_is_whole(contents, path)
    return contents


def without_version(source: object, table: Mapping[str, Any]) -> dict[str, Any]:
    """Check the table's `format_version`, if it has one, and return the rest."""
    rest = dict(table)
    version = rest.pop("format_version", FORMAT_VERSION)
    files.check_version(source, version, FORMAT_VERSION)
    return rest


def _check_fit_is_whole(contents: Mapping[str, Any], source: object) -> None:
    notes = contents.get(NOTES)
    if not isinstance(notes, dict) or "fitted" not in notes:
        return
    required = list(_LINES_OF_A_FIT)
    # Only a fit to readings with production rates writes the exponent, and then its notes name it.
    for names in (notes["fitted"], notes.get("assumed")):
        if isinstance(names, list | dict) and "wear_exponent" in names:
            required.append("wear_exponent")
    for name in required:
        if name not in contents:
            raise checks.InputError(
                f"{source} was written by cbm fit but has lost the line {name}; put it back or fit again"
            )


def _mend(line: str, place: str) -> str:
    """Undo what editors and habits do to a line: curly quotes, `True`, a decimal comma, a number in quotes."""
    if '"' not in line:  # inside straight quotes, a curly one is part of the text
        line = line.translate(_PLAIN_PUNCTUATION)
    setting = _SETTING.fullmatch(line)
    if setting is None:
        return line
    value = setting["value"].strip().strip("\"'")
    if _NUMBER_WITH_AMBIGUOUS_COMMA.fullmatch(value):
        as_thousands = value.replace(",", "")
        as_decimal = value.replace(",", ".", 1)
        raise checks.InputError(
            f"{place}: the comma in {value} may be decimal or separate thousands; write {as_thousands} or {as_decimal}"
        )
    if value.lower() in ("true", "false") or _NUMBER.fullmatch(value):
        plain_value = value.lower().replace(",", ".")
        return f"{setting['name']} {plain_value} {setting['comment']}"
    return line


def _parse(text: str, source: object) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise _too_deep(source) from None
    except tomllib.TOMLDecodeError as error:
        none = _NONE.search(text)
        if none:
            raise checks.InputError(
                f"{source} sets {none['name']} to {none['word']}, which TOML does not have; "
                "write inf where that means no end, as in horizon = inf, or leave the line out for the default"
            ) from None
        raise checks.InputError(
            f"{source} is not valid TOML: {error}. "
            "A line reads like name = 1.5, with a decimal point and straight quotes"
        ) from None
    except ValueError:  # Python's own limit on the digits of an integer
        raise checks.InputError(f"{source} has a number with too many digits") from None


def _too_deep(source: object) -> checks.InputError:
    return checks.InputError(
        f"{source} has more than {MAX_DEPTH} lists or tables inside one another; check its brackets"
    )


def _with_lower_case_names(value: Any, source: object, depth: int = 0) -> Any:
    """Return a value in which the names of every table are in lower case."""
    if depth > MAX_DEPTH:
        raise _too_deep(source)
    if isinstance(value, list):
        return [_with_lower_case_names(item, source, depth + 1) for item in value]
    if not isinstance(value, dict):
        return value
    table = {}
    for name, item in value.items():
        if name.lower() in table:
            raise checks.InputError(
                f"{source} sets {name.lower()} twice, in different letter case; remove one of the lines"
            )
        table[name.lower()] = _with_lower_case_names(item, source, depth + 1)
    return table
