"""Finds named columns in a CSV, TSV or xlsx file, and returns their cells as text."""

import csv
import io
import itertools
import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from cbm_envs.core import checks, files

MAX_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_ROWS = 2_000_000
_HEADER_WITHIN = 50  # rows that are not empty
_SEPARATORS = ",;\t|"

Rows = Iterator[tuple[int, list[str]]]


class Columns(NamedTuple):
    source: str
    separator: str  # empty for a workbook
    rows: list[int]  # each reading's row in the file, from 1
    cells: dict[str, list[str]]  # by role
    names: dict[str, str]  # the header's own words, by role

    def error(self, role: str, i: int, problem: str) -> checks.InputError:
        return checks.InputError(f"{self.source}, row {self.rows[i]}, column {self.names[role]!r}: {problem}")


def _key(name: str) -> str:
    return re.sub(r"[\s_\-\ufeff\u200b]+", "", name.casefold()).strip("\"'#")


def _locate(header: Sequence[str], wanted: Mapping[str, str]) -> dict[str, list[int]]:
    """The places of each role's name. A unit in brackets, as in "Time (h)", may be left out."""
    exact = [_key(cell) for cell in header]
    bare = [re.sub(r"[(\[].*[)\]]$", "", key) for key in exact]
    return {
        role: [i for i, key in enumerate(exact if _key(name) in exact else bare) if key == _key(name)]
        for role, name in wanted.items()
    }


def _filled(rows: Rows) -> Rows:
    for number, row in rows:
        cells = [cell.strip() for cell in row]
        if any(cells):
            yield number, cells


def _text_rows(lines: list[str], separator: str, source: str) -> Rows:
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
    """Each way to read the file, as (source, separator, rows)."""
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


def read(
    path: files.PathLike,
    required: Mapping[str, str],
    optional: Mapping[str, str],
    encoding: str | None,
    sheet: str | None,
) -> Columns:
    """`required` and `optional` give each role's column name. Rows above the header are titles, and are skipped."""
    found = []
    for source, separator, raw in _candidates(files.check_readable(path, MAX_BYTES), encoding, sheet):
        rows, best = _filled(raw), (-1, 0, 0, list[str]())
        for number, cells in itertools.islice(rows, _HEADER_WITHIN):
            best = max(best, (sum(map(bool, _locate(cells, required).values())), len(cells), -number, cells))
            if best[0] == len(required):
                break
        found.append((best, source, separator, rows))
    complete = [source for best, source, _, _ in found if best[0] == len(required)]
    if len(set(complete)) > 1:
        raise checks.InputError(f"several sheets hold readings ({'; '.join(complete)}); choose one with --sheet")
    (_, _, number, header), source, separator, rows = max(found, key=lambda candidate: candidate[0])
    if not header:
        raise checks.InputError(f"{path} is empty")

    places = _locate(header, {**required, **optional})
    for role, name in {**required, **optional}.items():
        if len(places[role]) > 1:
            raise checks.InputError(f"{source}, row {-number}: there are {len(places[role])} columns named {name!r}")
        if role in required and not places[role]:
            raise checks.InputError(
                f"{source}, row {-number}: missing column {name!r}; the header has {', '.join(header)[:200]}. "
                f"Name the right one with --{role}-column"
            )
    at = {role: own[0] for role, own in places.items() if own}
    columns = Columns(source, separator, [], {role: [] for role in at}, {role: header[i] for role, i in at.items()})
    for number, cells in rows:
        if separator and any(cells[len(header) :]):
            raise checks.InputError(
                f"{source}, row {number}: {len(cells)} cells under a header of {len(header)}; "
                "a decimal comma in a comma-separated file needs quotes, or semicolons between the cells"
            )
        if cells != header:  # joined exports repeat it
            columns.rows.append(number)
            for role, i in at.items():
                columns.cells[role].append(cells[i] if i < len(cells) else "")
    return columns
