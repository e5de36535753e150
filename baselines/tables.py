"""Tables of results, for any output."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

_ABSURD_GAP = 1000


class Table(NamedTuple):
    """A title, the names of the columns, and rows of text."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def percent(fraction: float | None) -> str:
    """Write a share as a percentage."""
    if fraction is None:
        return ""
    return f"{fraction:.2%}" if abs(fraction) < _ABSURD_GAP else f"{100 * fraction:.3g}%"


def gap_in_words(gap: float | None, excess: float | None) -> str:
    """Write a gap as a percentage. Beside an optimum of about 0 that means nothing, so give the excess."""
    return f"{excess:.4g} in excess" if gap is not None and gap >= _ABSURD_GAP else percent(gap)


def figure(value: Any) -> str:
    """Write a measure as people read it."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None or value != value else f"{value:.7g}" if isinstance(value, float) else str(value)


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def as_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Write a table as CSV, in which text stays text."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_as_text(cell) for cell in row] for row in (header, *rows))
    return text.getvalue()
