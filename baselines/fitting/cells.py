"""Turns columns of text into numbers, times and flags. What is ambiguous is refused, with the place and the remedy."""

import math
import re
from datetime import UTC, date, datetime, timedelta

import numpy as np

from baselines.fitting.table import Columns
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array

SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400, "weeks": 604800, "years": 365.25 * 86400}

_TIDY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*")  # 1.234 and 1,234 may be either
_NUMBER = re.compile(r"[+-]?[\d.,' ]*\d[\d.,]*([eE][+-]?\d+)?( ?%)?")
_CLOCK = re.compile(
    r"(.*?)(?:[,T\s]+(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?\s*(Z|UTC|[+-]\d\d:?\d\d)?)?", re.I
)
_DATE_FORMATS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d.%m.%Y", "%d.%m.%y"),
    *(f"{a}{s}{b}{s}{year}" for a, b in (("%d", "%m"), ("%m", "%d")) for s in "/-" for year in ("%Y", "%y")),
    *(
        form.replace("%b", month)
        for form in ("%d %b %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%b %d %Y")
        for month in ("%b", "%B")
    ),
)
_FLAGS = dict.fromkeys(("1", "1.0", "true", "yes", "y", "x"), True) | dict.fromkeys(
    ("", "0", "0.0", "false", "no", "n"), False
)


def _tidy(cell: str) -> str:
    """Spreadsheets keep a number as text with a leading apostrophe, or as ="..."."""
    return cell.translate(_TIDY).removeprefix("'").removeprefix('="').removesuffix('"').strip()


def _decimal_marks(cells: list[str]) -> set[str]:
    """The marks that these cells show beyond doubt to be decimal."""
    marks = set()
    for text in map(_tidy, set(cells)):
        place = max(text.rfind("."), text.rfind(","))
        if place >= 0 and _NUMBER.fullmatch(text) and text.count(text[place]) == 1 and not _GROUPED.fullmatch(text):
            marks.add(text[place])
    return marks


def _decimal_mark(columns: Columns, role: str) -> str:
    """The column's own evidence counts first, then the other columns', then the separator."""
    cells = columns.cells[role]
    marks = _decimal_marks(cells)
    if len(marks) > 1 and not columns.separator:
        return ""  # a workbook's numbers have points, and those that it keeps as text may have commas
    if len(marks) > 1:
        i = next(i for i, cell in enumerate(cells) if _decimal_marks([cell]) == {","})
        raise columns.error(role, i, f"{cells[i]!r} has a decimal comma, but other rows have a point; use one of them")
    doubtful = next((i for i, cell in enumerate(cells) if "." in cell or "," in cell), None)
    if marks or doubtful is None:
        return marks.pop() if marks else "."
    marks = set().union(
        *(_decimal_marks(columns.cells[other]) for other in ("time", "level", "rate") if other in columns.cells)
    )
    if len(marks) == 1:
        return marks.pop()
    if columns.separator == ";" or any("," in cell for cell in cells):
        problem = f"{cells[doubtful]!r} is ambiguous: its mark may be decimal or separate thousands"
        raise columns.error(role, doubtful, f"{problem}; pass --decimal . or --decimal ,")
    return "."


def _number(text: str, mark: str, percent_allowed: bool) -> float:
    if not _NUMBER.fullmatch(text) or (text.endswith("%") and not percent_allowed):
        raise ValueError(text)
    whole, _, fraction = text.rstrip(" %").partition(mark or ("," if "," in text else "."))
    if _GROUPED.fullmatch(whole):
        whole = re.sub(r"[.,' ]", "", whole)
    elif "." in whole:
        raise ValueError(text)
    return float(f"{whole}.{fraction}" if fraction else whole) / (100 if text.endswith("%") else 1)


def numbers(columns: Columns, role: str, decimal: str | None, blank_allowed: bool = False) -> Array:
    """NaN for an empty cell, where that is allowed."""
    mark, cells = decimal or _decimal_mark(columns, role), columns.cells[role]
    values = np.full(len(cells), np.nan)
    for i, cell in enumerate(cells):
        if not cell and blank_allowed:
            continue
        try:
            values[i] = _number(_tidy(cell), mark, percent_allowed=role == "rate")
        except ValueError:
            problem = f"{cell[:40]!r} is text, not a number" if cell else "the cell is empty"
            raise columns.error(role, i, f"{problem}; correct it or remove the row") from None
        if not math.isfinite(values[i]):
            raise columns.error(role, i, f"{cell[:40]!r} is too large a number")
    return values


def flags(columns: Columns, role: str) -> Array:
    for i, cell in enumerate(columns.cells[role]):
        if cell.casefold() not in _FLAGS:
            raise columns.error(role, i, f"{cell[:40]!r} is neither yes nor no; use 1 or 0, yes or no, true or false")
    return np.array([_FLAGS[cell.casefold()] for cell in columns.cells[role]])


def _day(text: str, form: str) -> date | None:
    try:
        return datetime.strptime(text, form).date()
    except ValueError:
        return None


def _days(columns: Columns, texts: list[str], date_format: str | None) -> dict[str, date]:
    """Read all dates by the one format that fits them all."""
    readings: dict[str, dict[str, date]] = {form: {} for form in ([date_format] if date_format else _DATE_FORMATS)}
    for text in dict.fromkeys(texts):
        days = {form: day for form in readings if (day := _day(text, form))}
        if not days:
            like = (
                f"in the format {date_format}"
                if date_format
                else "like those above it"
                if text != texts[0]
                else "or a number"
            )
            i = texts.index(text)
            problem = f"{columns.cells['time'][i][:40]!r} is not a date {like}" if text else "the cell is empty"
            raise columns.error("time", i, f"{problem}; correct it, or describe the dates with --date-format")
        readings = {form: readings[form] for form in days}
        for form, day in days.items():
            readings[form][text] = day
    (form, first), *others = readings.items()
    for other_form, other in others:
        for text in (text for text in first if first[text] != other[text]):
            problem = f"the date {text!r} is ambiguous: {first[text]:%d %B} or {other[text]:%d %B}?"
            raise columns.error(
                "time", texts.index(text), f"{problem} Pass --date-format {form} or --date-format {other_form}"
            )
    return first


def _clock_seconds(match: re.Match[str]) -> float:
    _, hour, minute, second, half, zone = match.groups()
    hours = int(hour or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
    if hours > 24 or int(minute or 0) > 59:
        raise ValueError(match.string)
    offset = datetime.strptime(zone, "%z").utcoffset() if zone and zone[0] in "+-" else None
    return (
        3600 * hours
        + 60 * int(minute or 0)
        + float((second or "0").replace(",", "."))
        - (offset or timedelta()).total_seconds()
    )


def _looks_like_dates(cells: list[str]) -> bool:
    sample = [_tidy(cell) for cell in cells[:100]]
    if all(len(text) == 8 and text.startswith(("19", "20")) and _day(text, "%Y%m%d") for text in sample):
        return True
    dated = (re.search(r"\d[./-]\d\d?[./-]\d\d|\d[ -]?[A-Za-z]{3,}[ -]\d|^[A-Za-z]{3,} \d", text) for text in sample)
    return sum(map(bool, dated)) > len(sample) / 2


def times(columns: Columns, decimal: str | None, date_format: str | None, unit: str) -> tuple[Array, bool]:
    """The times, and whether they were dates. Dates count in `unit` from the earliest."""
    cells = columns.cells["time"]
    if not date_format and not _looks_like_dates(cells):
        return numbers(columns, "time", decimal), False
    whole = date_format is not None and ("%H" in date_format or "%I" in date_format)
    texts, seconds = [], np.zeros(len(cells))
    for i, cell in enumerate(cells):
        try:
            if date_format and whole:
                moment = datetime.strptime(cell, date_format)
                seconds[i] = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
            elif match := _CLOCK.fullmatch(" ".join(_tidy(cell).split())):
                texts.append(match[1])
                seconds[i] = _clock_seconds(match)
        except ValueError:
            raise columns.error("time", i, f"{cell[:40]!r} is not a valid date and time") from None
    if not whole:
        days = _days(columns, texts, date_format)
        seconds += [86400 * (days[text] - days[texts[0]]).days for text in texts]
    return (seconds - seconds.min()) / SECONDS[checks.known("time unit", unit, SECONDS)], True
