"""Reads cells as numbers. A decimal mark that is in doubt is refused, with the place and the remedy."""

import math
import re
from collections.abc import Iterable

import numpy as np

from baselines.advice.readings import cells
from baselines.advice.readings.long_table import LongTable
from cbm_envs.engine.compiled import Array

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*")  # 1.234 and 1,234 may be thousands or decimals
_PLAIN = re.compile(r"-?\d+(\.\d+)?")


def _is_typed_with_a_mark(cell: str) -> bool:
    return not isinstance(cell, cells.Number) and ("." in cell or "," in cell)


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """Return the marks that these cells show beyond doubt to be decimal. Stored numbers show nothing."""
    marks = set()
    for cell in set(filter(_is_typed_with_a_mark, texts)):
        text = cells.tidy(cell)
        mark = text[max(text.rfind("."), text.rfind(","))]
        if text.count(mark) == 1 and cells.is_number(text) and not _GROUPED.fullmatch(text):
            marks.add(mark)
    return marks


def _parse(cell: str, mark: str) -> float:
    """Read a number, and ignore a percent sign. With no `mark`, a comma in the cell is decimal.

    Raises:
        ValueError: If the cell is no number.
    """
    if isinstance(cell, cells.Number) or (mark != "," and _PLAIN.fullmatch(cell)):
        return float(cell.removesuffix("%"))
    if not cells.is_number(cell):
        raise ValueError(cell)
    text = cells.tidy(cell).rstrip(" %")
    if not mark:
        mark = "," if "," in text else "."
    whole, _, fraction = text.partition(mark)
    if _GROUPED.fullmatch(whole):
        whole = re.sub(r"[.,' ]", "", whole)
    elif "." in whole:
        raise ValueError(cell)
    return float(f"{whole}.{fraction}" if fraction else whole)


def roughly(cell: str, mark: str = "") -> float:
    """Read a number, or give NaN. This only serves to tell rows and columns apart."""
    if cells.is_missing(cell):
        return math.nan
    try:
        value = _parse(cell, mark)
    except ValueError:
        return math.nan
    return value if abs(value) < 1e100 else math.nan


def _decimal_mark(table: LongTable, role: str) -> str:
    """Find a column's decimal mark. Its own evidence counts first, then the other columns', then the separator."""
    texts = table.cells[role]
    marks = decimal_marks(texts)
    if len(marks) > 1:
        if not table.separator:  # people type numbers into a workbook with either mark
            return ""
        index = next(index for index, cell in enumerate(texts) if decimal_marks([cell]) == {","})
        problem = f"{texts[index]!r} has a decimal comma, but other rows have a point; use one of them"
        raise table.error(role, index, problem)
    if marks:
        return marks.pop()

    doubtful = [index for index, cell in enumerate(texts) if _is_typed_with_a_mark(cell) and cells.is_number(cell)]
    if not doubtful:
        return "."
    for other_role in ("time", "level", "rate"):
        marks |= decimal_marks(table.cells.get(other_role, ()))
    if len(marks) == 1:
        return marks.pop()
    if table.separator == ";" or any("," in texts[index] for index in doubtful):
        problem = f"{texts[doubtful[0]]!r} is ambiguous: its mark may be decimal or separate thousands"
        raise table.error(role, doubtful[0], f"{problem}; pass --decimal . or --decimal ,")
    return "."


def are_percentages(texts: Iterable[str]) -> bool:
    """Say whether every cell that is filled has a percent sign."""
    return all(cell.endswith("%") or cells.is_missing(cell) for cell in texts)


def read(table: LongTable, role: str, decimal: str | None, percent_allowed: bool = False) -> Array:
    """Read a column of numbers as they are shown, so "80%" is 80. A bad cell is noted; it and a missing one are NaN."""
    mark = decimal or _decimal_mark(table, role)
    values = np.full(len(table.rows), np.nan)
    for index, cell in enumerate(table.cells[role]):
        if cells.is_missing(cell):
            continue
        try:
            value = _parse(cell, mark)
        except ValueError:
            table.object_to(role, index, f"{cell[:40]!r} is text, not a number")
            continue
        if cell.endswith("%") and not percent_allowed:
            table.object_to(role, index, f"{cell[:40]!r} is a percentage among plain numbers")
        elif math.isinf(value):
            table.object_to(role, index, f"{cell[:40]!r} is too large a number")
        else:
            values[index] = value
    return values
