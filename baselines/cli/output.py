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
_ESTIMATE_DIGITS = 5
_MEASURE_DIGITS = 3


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


def _rounded(value: float, digits: int) -> str:
    return figure(float(f"{value:.{digits}g}"))


def estimate(value: float) -> str:
    """Write a value that comes from a simulation, and say so."""
    return f"{_rounded(value, _ESTIMATE_DIGITS)}, simulated"


def show_measures(measures: Mapping[str, Any], are_simulated: bool = False) -> None:
    """Print a table of names and values."""
    if not are_simulated:
        rows = [[in_words(name), figure(value)] for name, value in measures.items()]
        show(Table("", ["Measure", "Value"], rows))
        return
    rows = [[in_words(name), _rounded(value, _MEASURE_DIGITS)] for name, value in measures.items()]
    title = "Simulated means, with noise of their own. Parts of the value need not add up to it."
    show(Table(title, ["Measure", "Value"], rows))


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
