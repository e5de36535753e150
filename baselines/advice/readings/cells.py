"""Turns columns of text into numbers, times and flags. What is ambiguous is refused, with the place and the remedy."""

import dataclasses
import math
import re
from datetime import UTC, date, datetime, timedelta

import numpy as np

from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array

_YEAR = 365.25 * 86400
SECONDS = {
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": 86400,
    "weeks": 604800,
    "months": _YEAR / 12,
    "years": _YEAR,
}

_MOST_SHOWN = 30  # problems in one message; of the others only the rows are given
_MISSING = {
    *(
        "",
        "-",
        "--",
        "\u2013",
        "\u2014",
        ".",
        "?",
        "*",
        "na",
        "n/a",
        "n.a.",
        "n.a",
        "#n/a",
        "nan",
        "null",
        "none",
        "nd",
        "n.d.",
    ),
    *("missing", "not measured", "not taken", "no reading", "-999", "-9999"),
}
_DATE = re.compile(r"\d[./-]\d\d?[./-]\d\d|\d[ -]?[A-Za-z]{3,}[ -]\d|^[A-Za-z]{3,} \d\d?,? \d{4}")
_MONTH = re.compile(
    r"(19|20)\d\d[-/]?\d\d|\d\d?/(19|20)\d\d|(jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]*[ -]\d{4}", re.I
)
_MONTH_FORMATS = ("%Y%m", "%Y-%m", "%Y/%m", "%m/%Y", "%b %Y", "%B %Y", "%b-%Y")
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


@dataclasses.dataclass
class Columns:
    """A reading in each row, as text, and what is wrong with it so far.

    Attributes:
        source: The file, and perhaps its sheet.
        separator: What parts the cells; empty for a workbook.
        rows: Each reading's row in the file, from 1.
        cells: The cells of each role: "time", "level", and perhaps "unit", "rate" and "renewal".
        names: What the file calls each role's column.
    """

    source: str
    separator: str
    rows: list[int]
    cells: dict[str, list[str]]
    names: dict[str, str]
    problems: list[tuple[int, str]] = dataclasses.field(default_factory=list)

    def object_to(self, role: str, i: int, problem: str) -> None:
        """Note a problem with a cell, and go on."""
        is_wide = self.names[role].startswith(("a column for each unit", "a row for each unit"))
        place = f"unit {self.cells['unit'][i]!r}" if is_wide else f"column {self.names[role]!r}"
        self.problems.append((self.rows[i], f"row {self.rows[i]}, {place}: {problem}"))

    def error(self, role: str, i: int, problem: str) -> checks.InputError:
        """Return the error for a problem that stops the reading of a whole column."""
        return checks.InputError(f"{self.source}, row {self.rows[i]}, column {self.names[role]!r}: {problem}")

    def check(self) -> None:
        """Refuse the file with all the problems that have been noted."""
        if problems := sorted(set(self.problems)):
            words = "; ".join(text for _, text in problems[:_MOST_SHOWN])
            others = f"; and likewise {in_rows([row for row, _ in problems[_MOST_SHOWN:]], 1000)}" * (
                len(problems) > _MOST_SHOWN
            )
            raise checks.InputError(f"{self.source}, {words}{others}. Correct or remove each such row")


def in_rows(numbers: list[int], most: int = 12) -> str:
    """Name some rows of a file."""
    numbers = sorted(set(numbers))
    more = f" and {len(numbers) - most:,} more" * (len(numbers) > most)
    return f"row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:most]))}{more}"


def is_missing(cell: str) -> bool:
    """Say whether a cell stands for a reading that was not taken."""
    return cell.casefold() in _MISSING


def is_date(cell: str) -> bool:
    """Say whether a cell looks like a date or a month, and not like a number."""
    return bool(_DATE.search(cell) or (_MONTH.fullmatch(cell) and not cell.isdigit()))


def roughly(cell: str) -> float:
    """Read a number without regard to the rest of its column, or give NaN. This only serves to tell columns apart."""
    try:
        return math.nan if is_missing(cell) else _number(_tidy(cell), "", percent_allowed=True)
    except ValueError:
        return math.nan


def is_value(cell: str) -> bool:
    """Say whether a cell is a number or a date."""
    return is_date(cell) or bool(_NUMBER.fullmatch(_tidy(cell)))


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


def numbers(columns: Columns, role: str, decimal: str | None) -> Array:
    """Read a column of numbers. A missing or a bad cell gives NaN, and a bad one is noted."""
    mark, cells = decimal or _decimal_mark(columns, role), columns.cells[role]
    values, all_percent = np.full(len(cells), np.nan), all(cell.endswith("%") or is_missing(cell) for cell in cells)
    for i, cell in enumerate(cells):
        if is_missing(cell):
            continue
        try:
            text = _tidy(cell).rstrip(" %") if all_percent and role == "level" else _tidy(cell)
            values[i] = _number(text, mark, percent_allowed=role == "rate")
        except ValueError:
            columns.object_to(role, i, f"{cell[:40]!r} is text, not a number")
        if math.isinf(values[i]):
            columns.object_to(role, i, f"{cell[:40]!r} is too large a number")
    return values


def flags(columns: Columns, role: str) -> Array:
    """Read a column of yes and no."""
    for i, cell in enumerate(columns.cells[role]):
        if cell.casefold() not in _FLAGS:
            columns.object_to(role, i, f"{cell[:40]!r} is neither yes nor no (use 1 or 0)")
    return np.array([_FLAGS.get(cell.casefold(), False) for cell in columns.cells[role]], bool)


def _day(text: str, form: str) -> date | None:
    try:
        return datetime.strptime(text, form).date()
    except ValueError:
        return None


def _days(columns: Columns, texts: list[str], date_format: str | None) -> dict[str, date]:
    """Read the dates by the format that fits most of them, and note the others."""
    distinct, forms = list(dict.fromkeys(filter(None, texts))), [date_format] if date_format else _DATE_FORMATS
    forms = [form for form in forms if any(_day(text, form) for text in distinct[:50])] or forms[:1]
    readings = {form: {text: day for text in distinct if (day := _day(text, form))} for form in forms}
    most = max(map(len, readings.values()))
    readings = {form: days for form, days in readings.items() if len(days) == most}
    (form, first), *others = readings.items()
    for other_form, other in others:
        for text in (text for text in first if first[text] != other.get(text, first[text])):
            problem = f"the date {text!r} is ambiguous: {first[text]:%d %B} or {other[text]:%d %B}?"
            raise columns.error(
                "time", texts.index(text), f"{problem} Pass --date-format {form} or --date-format {other_form}"
            )
    for i, text in enumerate(texts):
        if text and text not in first:
            columns.object_to(
                "time", i, f"{columns.cells['time'][i][:40]!r} is not a date of the form {form} (see --date-format)"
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
    sample = [_tidy(cell) for cell in cells[:100] if not is_missing(cell)]
    if sample and all(len(text) == 8 and text.startswith(("19", "20")) and _day(text, "%Y%m%d") for text in sample):
        return True
    return sum(bool(_DATE.search(text)) for text in sample) > len(sample) / 2


def _months(columns: Columns) -> Array | None:
    """Return the times as a count of months, if that is what nearly all of them are."""
    texts = [_tidy(cell) for cell in columns.cells["time"]]
    months = {}
    for text in filter(_MONTH.fullmatch, set(texts)):
        if day := next(filter(None, (_day(text, form) for form in _MONTH_FORMATS)), None):
            months[text] = 12.0 * day.year + day.month
    others = [i for i, text in enumerate(texts) if text not in months and not is_missing(text)]
    if len(months) < 2 or len(others) > len(texts) / 10:
        return None
    for i in others:
        columns.object_to("time", i, f"{texts[i][:40]!r} is not a month like the others")
    return np.array([months.get(text, np.nan) for text in texts]) - min(months.values())


def _seconds(columns: Columns, date_format: str | None) -> Array:
    cells = columns.cells["time"]
    whole = date_format is not None and ("%H" in date_format or "%I" in date_format)
    texts, seconds = [""] * len(cells), np.full(len(cells), np.nan)
    for i, cell in enumerate(cells):
        try:
            if is_missing(cell):
                continue
            if date_format and whole:
                moment = datetime.strptime(cell, date_format)
                seconds[i] = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
            elif match := _CLOCK.fullmatch(" ".join(_tidy(cell).split())):
                texts[i], seconds[i] = match[1], _clock_seconds(match)
        except ValueError:
            columns.object_to("time", i, f"{cell[:40]!r} is not a valid date and time")
    if not whole:
        days = _days(columns, texts, date_format)
        seconds += [86400 * days[text].toordinal() if text in days else np.nan for text in texts]
    return seconds


def times(columns: Columns, decimal: str | None, date_format: str | None, unit: str | None) -> tuple[Array, str | None]:
    """Return the times and, if they are dates or months, the unit in which they count from the earliest."""
    unit = unit and checks.known("time unit", unit, SECONDS)
    if not date_format and (months := _months(columns)) is not None:
        return months * (SECONDS["months"] / SECONDS[unit or "months"]), unit or "months"
    if not date_format and not _looks_like_dates(columns.cells["time"]):
        return numbers(columns, "time", decimal), None
    seconds = _seconds(columns, date_format)
    return (seconds - np.nanmin(seconds, initial=np.inf)) / SECONDS[unit or "days"], unit or "days"
