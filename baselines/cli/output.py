"""Results go to standard output, and progress and notes to standard error."""

import json
import math
import sys
from collections.abc import Mapping
from typing import Any

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from baselines.tables import Table, figure

_PIPED_WIDTH = 240


def say(text: str = "") -> None:
    """Print a line of the result, in whatever characters the terminal has."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding))


def note(text: str) -> None:
    """Print a line on standard error."""
    print(text, file=sys.stderr)


def show(table: Table) -> None:
    """Cells are `Text`, so that brackets in a user's name are not read as markup."""
    drawn = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for i, name in enumerate(table.header):
        numeric = i and all(row[i][:1] in "-0123456789" or row[i] in ("inf", "yes", "no") for row in table.rows)
        drawn.add_column(Text(name), justify="right" if numeric else "left", overflow="fold")
    for row in table.rows:
        drawn.add_row(*map(Text, row))
    console = Console(width=None if sys.stdout.isatty() else _PIPED_WIDTH)
    with console.capture() as captured:
        console.print(drawn)
    say("\n".join(["", *[table.title] * bool(table.title), *map(str.rstrip, captured.get().splitlines())]))


def in_words(name: str) -> str:
    """Turn a name in the code into words."""
    return name.replace("_", " ")


def show_measures(measures: Mapping[str, Any]) -> None:
    """Print a table of names and values."""
    show(Table("", ["Measure", "Value"], [[in_words(name), figure(value)] for name, value in measures.items()]))


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, Mapping):
        return {name: _strict(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def show_json(value: Any) -> None:
    """Print strict JSON."""
    print(json.dumps(_strict(value), indent=2, allow_nan=False))
