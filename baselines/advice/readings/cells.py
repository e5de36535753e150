"""What a single cell looks like.

Every cell is text. A cell that had a type in its workbook or DataFrame keeps that as a subclass of `str`.
"""

import re


class Number(str):
    """A cell that was stored as a number, so its point is decimal whatever the cells around it have."""


class Percent(Number):
    """A number that the workbook shows as a percentage. The text is the stored fraction."""


class Formula(str):
    """A formula whose result the workbook does not hold."""


_MISSING = {
    *("", "-", "--", "\u2013", "\u2014", ".", "?", "*", "-999", "-9999"),
    *("na", "n/a", "n.a.", "n.a", "#n/a", "<na>", "nan", "nat", "null", "none", "nd", "n.d."),
    *("missing", "not measured", "not taken", "no reading"),
}
_TYPOGRAPHIC = {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"}
_FULL_WIDTH = dict(
    zip("＋，－．／０１２３４５６７８９：", "+,-./0123456789:", strict=True)
)  # from East Asian keyboards
_PLAIN_CHARACTERS = str.maketrans(_TYPOGRAPHIC | _FULL_WIDTH)

NUMBER = re.compile(r"[+-]?[\d.,' ]*\d[\d.,]*([eE][+-]?\d+)?( ?%)?")
MONTH = re.compile(
    r"(19|20)\d\d[-/]?\d\d"  # 202406 or 2024-06
    r"|\d\d?/(19|20)\d\d"  # 6/2024
    r"|(jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]*[ -]\d{4}",  # June 2024
    re.IGNORECASE,
)
DAY = re.compile(
    r"\d[./-]\d\d?[./-]\d\d"  # 2024-06-01 or 1/6/24
    r"|\d[ -]?[A-Za-z]{3,}[ -]\d"  # 1 June 2024
    r"|\d(st|nd|rd|th) [A-Za-z]{3,},? \d{4}"  # 1st June 2024
    r"|^([A-Za-z]{3,},? )?[A-Za-z]{3,} +\d\d?(st|nd|rd|th)?,? (\d{4}|\d\d:\d\d)"  # Sat Jun 1 2024
)
DURATION = re.compile(  # 1250:30 or 52 days 02:30:00
    r"(?=\d)(?:(?P<days>\d{1,9}) days?,? ?)?"
    r"(?:(?P<hours>\d{1,9}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:\.\d+)?))?)?"
)
_LONGEST_VALUE = 120  # characters; longer cells are not worth a search


def from_number(value: float) -> Number:
    """Write a stored number as a cell, without the noise in its last binary digits."""
    if isinstance(value, int) or value.is_integer():
        return Number(int(value))
    return Number(f"{value:.15g}")


def tidy(cell: str) -> str:
    """Undo typographic characters, and the apostrophe or ="..." by which spreadsheets keep a number as text."""
    text = cell.translate(_PLAIN_CHARACTERS)
    text = text.removeprefix("'").removeprefix('="').removesuffix('"')
    return text.strip()


def is_missing(cell: str) -> bool:
    """Say whether a cell stands for a reading that was not taken."""
    return cell.casefold() in _MISSING


def is_number(cell: str) -> bool:
    """Say whether a cell looks like a number, with either decimal mark."""
    return len(cell) <= _LONGEST_VALUE and bool(NUMBER.fullmatch(tidy(cell)))


def is_date(cell: str) -> bool:
    """Say whether a cell looks like a date or a month, and not like a number."""
    if len(cell) > _LONGEST_VALUE or is_duration(cell):
        return False
    text = tidy(cell)
    return bool(DAY.search(text) or (MONTH.fullmatch(text) and not text.isdigit()))


def is_duration(cell: str) -> bool:
    """Say whether a cell looks like a duration or a time of day."""
    return bool(DURATION.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Say whether a cell holds data, and not a name or a note."""
    return isinstance(cell, Formula) or is_number(cell) or is_date(cell) or is_duration(cell)
