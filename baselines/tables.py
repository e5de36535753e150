"""Tables of results, for any output."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

_ABSURD_GAP = 1000  # as a fraction; a gap this large arises beside an optimum of about 0
_FORMULA_STARTS = ("=", "+", "-", "@")


class Table(NamedTuple):
    """A title, the names of the columns, and rows of text."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def percent(fraction: float | None) -> str:
    """Write a share as a percentage, and None as nothing."""
    if fraction is None:
        return ""
    if abs(fraction) < _ABSURD_GAP:
        return f"{fraction:.2%}"
    return f"{100 * fraction:.3g}%"


def gap_in_words(gap: float | None, excess: float | None) -> str:
    """Write a gap as a percentage. Beside an optimum of about 0 that means nothing, so give the excess."""
    if gap is not None and gap >= _ABSURD_GAP:
        return f"{excess:.4g} in excess"
    return percent(gap)


def figure(value: Any) -> str:
    """Write a measure as people read it, and a missing one as nothing."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.7g}"
    return str(value)


def _kept_as_text(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell


def as_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Write a table as CSV, in which text stays text."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in (header, *rows):
        writer.writerow([_kept_as_text(cell) for cell in row])
    return text.getvalue()
