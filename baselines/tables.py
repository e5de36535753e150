"""Tables of results, for any output."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def percent(fraction: float | None) -> str:
    if fraction is None:
        return ""
    return f"{fraction:.2%}" if abs(fraction) < 1000 else f"{100 * fraction:.3g}%"


def figure(value: Any) -> str:
    """A measure as people read it."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None or value != value else f"{value:.7g}" if isinstance(value, float) else str(value)


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def as_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_as_text(cell) for cell in row] for row in (header, *rows))
    return text.getvalue()
