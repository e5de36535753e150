"""Reads a text file, and finds its separator."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

from baselines.advice.readings.sheets import MAX_BYTES, MAX_ROWS, Preview, Row, Sheet
from cbm_envs.core import checks, files

SPACES = " "
_WIDE_SPACES = "  "  # two or more part the cells, so that a name may hold one
_SEPARATORS = ("\t", ";", "|", ",", _WIDE_SPACES, SPACES)  # a tie goes to the earlier
_SPACES_WEIGHT = 0.6  # spaces also part titles and names, so they must do clearly better than a real separator

# A cell in quotes, or a word together with a unit in brackets or a time of day that follows it.
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: +[(\[][^)\]]*[)\]]| \d\d?:\d\d\S*)?)')


def _split_at_spaces(line: str, separator: str) -> list[str]:
    line = line.strip().removeprefix("#").strip()
    if separator == _WIDE_SPACES:
        return [cell.strip('"').strip() for cell in re.split(r"\s{2,}|\t", line)]
    return [quoted.strip() or plain for quoted, plain in _SPACED_CELL.findall(line)]


def _rows(lines: list[str], separator: str, source: str) -> Iterator[Row]:
    if separator in (SPACES, _WIDE_SPACES):
        for number, line in enumerate(lines, 1):
            yield Row(number, _split_at_spaces(line, separator))
        return
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            yield Row(reader.line_num, [cell.strip() for cell in row])
    except csv.Error as error:
        raise checks.InputError(f"{source}, row {reader.line_num}: {error}; is a quote left open?") from None


def _merit(preview: Preview, separator: str) -> tuple[float, int]:
    """Rank a separator by the rows of readings that it gives, or else by the rows that it splits."""
    if separator in (SPACES, _WIDE_SPACES):
        return _SPACES_WEIGHT * preview.reading_count, 0
    if preview.reading_count:
        return preview.reading_count, 0
    return 0, sum(len(row.cells) > 1 for row in preview.sample)


def read(path: Path, encoding: str | None) -> Sheet:
    """Read a file by the separator that gives the most rows of readings."""
    text = files.read_text(path, MAX_BYTES, encoding)
    if (line_count := text.count("\n")) > MAX_ROWS:
        raise checks.InputError(f"{path} has {line_count:,} rows; at most {MAX_ROWS:,} are allowed")
    lines = text.split("\n")
    source = str(path)
    previews = {separator: Preview(source, _rows(lines, separator, source)) for separator in _SEPARATORS}
    best = max(previews, key=lambda separator: _merit(previews[separator], separator))
    if _merit(previews[best], best) == (0, 0) and all(len(row.cells) > 1 for row in previews[SPACES].sample):
        best = SPACES  # names and levels, without times
    return Sheet(source, SPACES if best == _WIDE_SPACES else best, previews[best].all_rows())
