"""Reads an xlsx workbook. Its cells have types, so a number or a date needs no guess at how it is written."""

import collections
import contextlib
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from baselines.advice.readings import cells
from baselines.advice.readings.sheets import Preview, Row, Sheet
from cbm_envs.core import checks

MAX_UNPACKED_BYTES = 500_000_000
_FEWEST_READINGS = 4  # in a sheet that may be the one meant

_LITERALS = re.compile(r'"[^"]*"|\\.|_.|\[\$[^\]]*\]')  # the parts of a number format that are only shown
_ELAPSED = re.compile(r"\[(h+|m+|s+)\]", re.IGNORECASE)  # as in [h]:mm
_LAST_YEAR_OF_DURATIONS = 1930  # a duration with the format of a clock arrives as a date soon after the year 1900
_CALCULATE_ON_LOAD = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_ZEROS = ("0", "00:00:00", "0:00:00")  # as a number, as a date or a time, and as a duration

_Results = dict[int, dict[int, bool]]  # by column and row: whether the stored result of the formula there is 0


@contextlib.contextmanager
def _refusing_damage(source: object) -> Iterator[None]:
    """openpyxl raises errors of many classes, and some only while the rows are read."""
    try:
        yield
    except (checks.InputError, MemoryError):
        raise
    except Exception as error:
        raise checks.InputError(f"{source} is not a readable xlsx workbook ({error}); save it as xlsx or CSV") from None


def _duration_text(duration: datetime.timedelta) -> str:
    minutes, seconds = divmod(round(duration.total_seconds(), 3), 60)
    hours, minutes = divmod(int(minutes), 60)
    return f"{hours}:{minutes:02}:{seconds:06.3f}".removesuffix(".000")


def _cell_text(cell: Any, epoch: datetime.datetime) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, str | bool):
        return str(value).strip()
    number_format = _LITERALS.sub("", cell.number_format or "")
    if isinstance(value, int | float):
        number = cells.from_number(value)
        return cells.Percent(number) if "%" in number_format else number
    if isinstance(value, datetime.datetime):
        shows_no_day = not re.search("[dy]", number_format, re.IGNORECASE)
        if _ELAPSED.search(number_format) or (shows_no_day and value.year <= _LAST_YEAR_OF_DURATIONS):
            from openpyxl.utils.datetime import to_excel

            value = datetime.timedelta(days=to_excel(value, epoch))
    if isinstance(value, datetime.timedelta):
        return _duration_text(value)
    return str(value)


def _open(data: bytes, results: bool) -> Any:
    """Open a workbook with either its formulas or their stored results."""
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results)


def _stored_rows(page: Any) -> Iterator[Any]:
    page.reset_dimensions()  # some programs store a wrong size
    return iter(page.iter_rows())


def _rows(data: bytes, book: Any, sheet: str, source: str, results_at: _Results) -> Iterator[Row]:
    """Yield a sheet's rows, and fill in `results_at`.

    The results of formulas need a second reader, which starts at the first formula.
    """
    with _refusing_damage(source):
        result_rows = None
        for index, row in enumerate(_stored_rows(book[sheet])):
            if result_rows is None and any(cell.data_type == "f" for cell in row):
                result_page = _open(data, results=True)[sheet]
                result_rows = itertools.islice(_stored_rows(result_page), index, None)
            results = row if result_rows is None else next(result_rows)
            texts: list[str] = []
            for cell, result in zip(row, results, strict=True):
                # A formula whose result is empty text has no value either, but it has the type of text.
                if cell.data_type == "f" and result.value is None and result.data_type == "n":
                    texts.append(cells.Formula(cell.value if isinstance(cell.value, str) else "="))
                else:
                    texts.append(_cell_text(result, book.epoch))
                    if cell.data_type == "f":
                        results_at[len(texts) - 1][index + 1] = texts[-1] in _ZEROS
            yield Row(index + 1, texts)


def _without_placeholders(rows: list[Row], results_at: _Results) -> list[Row]:
    """Mark the formulas of each column in which all results are 0. Programs store that when they calculate nothing."""
    for column, is_zero in results_at.items():
        if all(is_zero.values()):
            for row in rows:
                if row.number in is_zero:
                    row.cells[column] = cells.Formula("=")
    return rows


def _choose(previews: dict[str, Preview], hidden: set[str]) -> str:
    """Choose the visible sheet that holds the readings. A hidden one counts only if no visible one holds any."""
    visible = [name for name in previews if name not in hidden]
    candidates = visible if any(previews[name].reading_count for name in visible) else [*visible, *sorted(hidden)]
    best = max(candidates, key=lambda name: (previews[name].reading_count, bool(previews[name].sample)))
    enough = max(previews[best].reading_count / 4, _FEWEST_READINGS)
    rivals = [previews[name].source for name in candidates if previews[name].reading_count >= enough]
    if len(rivals) > 1:
        raise checks.InputError(f"several sheets hold readings ({'; '.join(rivals)}); choose one with --sheet")
    return best


def read(path: Path, sheet: str | None) -> Sheet:
    """Read the named sheet, or the one that holds the readings."""
    data = path.read_bytes()
    with _refusing_damage(path), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which do not matter here
        with zipfile.ZipFile(io.BytesIO(data)) as members:
            unpacked = sum(member.file_size for member in members.infolist())
            checks.integer(f"the unpacked size of {path} in bytes", unpacked, 0, MAX_UNPACKED_BYTES)
            # openpyxl reports this wish for every workbook that does not state it.
            parts = [name for name in members.namelist() if name.endswith("workbook.xml")]
            wants_calculation = any(_CALCULATE_ON_LOAD.search(members.read(name)) for name in parts)
        book = _open(data, results=False)

        titles = [page.title for page in book.worksheets]
        if sheet:
            titles = [checks.known("sheet", sheet, titles)]
        hidden = {title for title in titles if book[title].sheet_state != "visible"}
        previews = {}
        results_at: dict[str, _Results] = {title: collections.defaultdict(dict) for title in titles}
        for title in titles:
            source = f"{path}, sheet {title!r}"
            previews[title] = Preview(source, _rows(data, book, title, source, results_at[title]))
        chosen = _choose(previews, hidden)

        skipped = []
        for title, preview in previews.items():
            if title != chosen and preview.reading_count >= _FEWEST_READINGS:
                kind = "hidden sheet" if title in hidden else "shorter sheet"
                skipped.append(f"the {kind} {title!r} (--sheet reads it)")
        rows = previews[chosen].all_rows()
        if wants_calculation:
            rows = _without_placeholders(rows, results_at[chosen])
        return Sheet(previews[chosen].source, "", rows, skipped=tuple(skipped))
