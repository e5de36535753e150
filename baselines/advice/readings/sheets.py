"""Rows of cells, whatever they come from."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from baselines.advice.readings import cells
from cbm_envs.core import checks

MAX_BYTES = 100_000_000
MAX_ROWS = 2_000_000
_SAMPLE = 200  # rows that are not empty

# Several numbers in one cell, which shows that its row was split at the wrong separator.
_JOINED = re.compile(r"\d[.,]\d+\s+-?\d|\d\s{2,}-?\d|\d[;\t|]|^\d+ \d+[.,]?\d* \d+[.,]")


class Row(NamedTuple):
    """A row's number in its file, and its cells."""

    number: int
    cells: list[str]


class Sheet(NamedTuple):
    """The rows of a source that are not empty.

    Attributes:
        source: The file, and perhaps its sheet.
        separator: What parts the cells: a space for any run of spaces, and nothing for a workbook or a DataFrame.
        rows: The rows.
        has_header: Whether the first row is the header, or None if that has to be found out.
        skipped: Other sheets that were left out, in words.
    """

    source: str
    separator: str
    rows: list[Row]
    has_header: bool | None = None
    skipped: tuple[str, ...] = ()


def _holds_readings(row: Row) -> bool:
    values = sum(map(cells.is_value, row.cells))
    return values >= 2 and not any(map(_JOINED.search, row.cells))


class Preview:
    """The first rows of one way to read a file, such as one sheet or one separator.

    Attributes:
        sample: The first rows that are not empty.
        reading_count: How many of them look like readings.
    """

    def __init__(self, source: str, rows: Iterator[Row]) -> None:
        self.source = source
        self._rest = (row for row in rows if any(row.cells))
        self.sample = list(itertools.islice(self._rest, _SAMPLE))
        self.reading_count = sum(map(_holds_readings, self.sample))

    def all_rows(self) -> list[Row]:
        """Read the rest too."""
        if not self.sample:
            raise checks.InputError(f"{self.source} is empty")
        rows = [*self.sample, *itertools.islice(self._rest, MAX_ROWS)]
        checks.integer(f"the number of rows in {self.source}", len(rows), 0, MAX_ROWS)
        return rows
