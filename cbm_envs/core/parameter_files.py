"""Reading parameter files, as people really save them.

A parameter file is TOML, with a line for each keyword of a model. From version 2 on, it may also have a table `[fit]`
with notes that only `baselines` reads.
"""

import os
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from cbm_envs.core import checks, files

FORMAT_VERSION = 2
NOTES = "fit"
MAX_BYTES = 10_000_000
MAX_DEPTH = 20  # of lists and tables inside one another

# Word processors put curly quotes and long dashes in the place of the plain ones.
_PLAIN_PUNCTUATION = str.maketrans(
    {"\u201c": '"', "\u201d": '"', "\u201e": '"', "\u2018": "'", "\u2019": "'", "\u2212": "-", "\u2013": "-"}
)
_NO_BREAK_SPACE = "\u00a0"  # comes with pasted text
_SETTING = re.compile(r"(?P<name>\s*[\w-]+\s*=)(?P<value>[^#]*)(?P<comment>.*)")
_NUMBER = re.compile(r"[+-]?\d+([.,]\d+)?([eE][+-]?\d+)?")
_NUMBER_WITH_AMBIGUOUS_COMMA = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+")


def read(path: Any) -> dict[str, Any]:
    """Return the keywords in a parameter file."""
    contents = read_toml(path)
    contents.pop(NOTES, None)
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
    return without_version(path, _with_lower_case_names(table, path))


def without_version(source: object, table: Mapping[str, Any]) -> dict[str, Any]:
    """Check the table's `format_version`, if it has one, and return the rest."""
    rest = dict(table)
    version = rest.pop("format_version", FORMAT_VERSION)
    files.check_version(source, version, FORMAT_VERSION)
    return rest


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
