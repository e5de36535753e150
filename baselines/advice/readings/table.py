"""Reads a text file or a workbook into rows of cells."""

import csv
import io
import itertools
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from baselines.advice.readings import cells
from cbm_envs.core import checks, files

MAX_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_ROWS = 2_000_000
SPACES = " "
_WIDE_SPACES = "  "  # two or more part the cells, so that a name may hold one
_SEPARATORS = ("\t", ";", "|", ",", _WIDE_SPACES, SPACES)  # a tie goes to the earlier
_SAMPLE = 200  # rows that are not empty
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: +[(\[][^)\]]*[)\]]| \d\d?:\d\d\S*)?)')  # "time (h)" is one cell

Row = tuple[int, list[str]]  # its number in the file, from 1, and its cells
Rows = Iterator[Row]


class Sheet(NamedTuple):
    """The rows of a file that are not empty."""

    source: str
    separator: str  # empty for a workbook
    rows: list[Row]


def _filled(rows: Rows) -> Rows:
    for number, row in rows:
        stripped = [cell.strip() for cell in row]
        if any(stripped):
            yield number, stripped


def _split_at_spaces(line: str, separator: str) -> list[str]:
    line = line.strip().removeprefix("#")
    if separator == _WIDE_SPACES:
        return [cell.strip('"') for cell in re.split(r"\s{2,}|\t", line.strip())]
    return [quoted or plain for quoted, plain in _SPACED_CELL.findall(line)]


def _text_rows(lines: list[str], separator: str, source: str) -> Rows:
    if not separator.strip(" "):
        yield from ((number, _split_at_spaces(line, separator)) for number, line in enumerate(lines, 1))
        return
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, row
    except csv.Error as error:
        raise checks.InputError(f"{source}, row {reader.line_num}: {error}; is a quote left open?") from None


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else f"{value:.15g}"
    return "" if value is None else str(value)


def _sheets(path: Path, sheet: str | None) -> dict[str, Rows]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as members:
            unpacked = sum(member.file_size for member in members.infolist())
        checks.integer(f"the unpacked size of {path} in bytes", unpacked, 0, MAX_UNPACKED_BYTES)
        book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
    except checks.InputError:
        raise
    except Exception as error:
        raise checks.InputError(f"{path} is not a readable xlsx workbook ({error}); save it as xlsx or CSV") from None

    def rows(name: str) -> Rows:
        book[name].reset_dimensions()  # some programs store a wrong size
        for number, row in enumerate(book[name].iter_rows(values_only=True), 1):
            yield number, [_cell_text(value) for value in row]

    names = [page.title for page in book.worksheets]
    return {name: rows(name) for name in ([checks.known("sheet", sheet, names)] if sheet else names)}


def _candidates(path: Path, encoding: str | None, sheet: str | None) -> list[tuple[str, str, Rows]]:
    """List each way to read the file, as (source, separator, rows)."""
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"\xd0\xcf\x11\xe0":
        raise checks.InputError(f"{path} is an old or password-protected Excel file; save it as xlsx or CSV")
    if magic == b"PK\x03\x04":
        return [(f"{path}, sheet {name!r}", "", rows) for name, rows in _sheets(path, sheet).items()]
    text = files.read_text(path, MAX_BYTES, encoding)
    if (count := text.count("\n")) > MAX_ROWS:
        raise checks.InputError(f"{path} has {count:,} rows; at most {MAX_ROWS:,} are allowed")
    lines = text.split("\n")
    return [(str(path), separator, _text_rows(lines, separator, str(path))) for separator in _SEPARATORS]


def _holds_readings(row: list[str]) -> bool:
    """A row that is split in the right way has a time and a level, and no cell that is several numbers."""
    joined = any(re.search(r"\d[.,]\d+\s+-?\d|\d\s{2,}-?\d|\d[;\t|]|^\d+ \d+[.,]?\d* \d+[.,]", cell) for cell in row)
    return sum(map(cells.is_value, row)) >= 2 and not joined


def read(path: files.PathLike, encoding: str | None, sheet: str | None) -> Sheet:
    """Read a file by the separator, or from the sheet, that gives the most rows of readings."""
    found = []
    for source, separator, raw in _candidates(files.check_readable(path, MAX_BYTES), encoding, sheet):
        rows = _filled(raw)
        sample = list(itertools.islice(rows, _SAMPLE))
        good = sum(_holds_readings(row) for _, row in sample)
        split = sum(len(row) > 1 for _, row in sample) * (separator.strip(" ") != "")
        # Spaces also part titles and names, so they must do clearly better than a real separator.
        merit = (good * (0.6 if separator and not separator.strip(" ") else 1), split * (good == 0), bool(sample))
        found.append((merit, source, separator, sample, rows))
    (most, *_), source, separator, sample, rows = max(found, key=lambda own: own[0])
    rivals = [own[1] for own in found if not own[2] and own[0][0] >= max(most / 4, 4)]
    if len(rivals) > 1:
        raise checks.InputError(f"several sheets hold readings ({'; '.join(rivals)}); choose one with --sheet")
    if not sample:
        raise checks.InputError(f"{path} is empty")
    everything = [*sample, *itertools.islice(rows, MAX_ROWS)]
    checks.integer(f"the number of rows in {source}", len(everything), 0, MAX_ROWS)
    return Sheet(source, separator if separator.strip(" ") else separator[:1], everything)
