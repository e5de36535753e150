"""Results go to standard output, and progress and notes to standard error.

A command writes its files first, and prints its results afterwards.
"""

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
    printable = text.encode(encoding, "replace").decode(encoding)
    print(printable)


def note(text: str) -> None:
    """Print a line on standard error."""
    print(text, file=sys.stderr)


def _is_figure(cell: str) -> bool:
    return cell in ("", "inf", "yes", "no") or cell[0] in "-0123456789"


def show(table: Table) -> None:
    """Print a table. The first column holds labels, and other columns are set to the right if they hold figures."""
    # Cells are `Text`, so that brackets in a user's name are not read as markup.
    drawn = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, name in enumerate(table.header):
        holds_figures = position > 0 and all(_is_figure(row[position]) for row in table.rows)
        drawn.add_column(Text(name), justify="right" if holds_figures else "left", overflow="fold")
    for row in table.rows:
        drawn.add_row(*map(Text, row))

    console = Console(width=None if sys.stdout.isatty() else _PIPED_WIDTH)
    with console.capture() as captured:
        console.print(drawn)
    say()
    if table.title:
        say(table.title)
    for line in captured.get().splitlines():
        say(line.rstrip())


def in_words(name: str) -> str:
    """Turn a name in the code into words."""
    return name.replace("_", " ")


def show_measures(measures: Mapping[str, Any]) -> None:
    """Print a table of names and values."""
    rows = [[in_words(name), figure(value)] for name, value in measures.items()]
    show(Table("", ["Measure", "Value"], rows))


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, Mapping):
        return {name: _strict(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def show_json(value: Any) -> None:
    """Print strict JSON."""
    print(json.dumps(_strict(value), indent=2, allow_nan=False))
