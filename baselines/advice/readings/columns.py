"""The columns of a table, with the rough facts about each that show its role."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from baselines.advice.readings import cells, messages, names, numbers, times
from baselines.advice.readings.headers import Body
from baselines.advice.readings.layout import Layout
from baselines.advice.readings.long_table import LongTable
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array

_SAMPLE = 1000  # cells that show what kind a column is


class Column:
    """One column. Its numbers are rough: a bad cell is NaN here, and is reported once the column has a role.

    Attributes:
        role: The role that its name suggests, if any.
        is_dated: Whether most cells are dates. `is_duration` and `is_numeric` likewise; at most one of them holds.
    """

    def __init__(self, name: str, texts: list[str], layout: Layout, usual_mark: str = "") -> None:
        self.name = name
        self.texts = texts
        self.role = names.role(name)
        self._layout = layout
        self._usual_mark = usual_mark

        filled = [text for text in texts if not cells.is_missing(text)]
        self._sample = filled[:: len(filled) // _SAMPLE + 1]
        self.is_empty = not filled
        self.is_dated = self.mostly(cells.is_date)
        self.is_duration = not self.is_dated and self.mostly(cells.is_duration)
        self.is_numeric = not self.is_dated and self.mostly(cells.is_number)

    def mostly(self, test: Callable[[str], bool]) -> bool:
        """Say whether more than half of the filled cells pass a test."""
        return sum(map(test, self._sample)) > len(self._sample) / 2

    @cached_property
    def codes(self) -> Array:
        """For each cell, the number of its text among the distinct ones."""
        numbering: dict[str, int] = {}
        return np.array([numbering.setdefault(text.casefold(), len(numbering)) for text in self.texts])

    @property
    def distinct_count(self) -> int:
        """How many different cells there are."""
        return int(self.codes.max()) + 1

    @cached_property
    def values(self) -> Array:
        """The cells as numbers."""
        if self.is_dated or self.is_duration:
            table = LongTable("", ",", [0] * len(self.texts), {"time": self.texts}, {"time": self.name})
            try:
                return times.read(table, self._layout, strict=False).values
            except checks.InputError:  # the order of the rows must do
                return np.arange(len(self.texts), dtype=float)
        marks = numbers.decimal_marks(self._sample)
        mark = self._layout.decimal or (marks.pop() if len(marks) == 1 else self._usual_mark)
        return np.array([numbers.roughly(text, mark) for text in self.texts])

    @property
    def known_values(self) -> Array:
        """The values that are not NaN."""
        return np.asarray(self.values[np.isfinite(self.values)])

    @cached_property
    def is_whole(self) -> bool:
        """Whether it holds whole numbers."""
        return self.is_numeric and bool((self.known_values % 1 == 0).all())

    @cached_property
    def counts_rows(self) -> bool:
        """Whether it only numbers the rows."""
        return self.is_numeric and self.values[0] in (0, 1) and bool((np.diff(self.values) == 1).all())


def quoted(columns: Iterable[Column], joint: str = " or ") -> str:
    """Name a few columns for a message."""
    return joint.join([repr(column.name) for column in columns][:6])


class Table:
    """The data of a file, with what the user has said about it.

    Attributes:
        failure_level: It helps to tell which column holds the levels.
        doubts: Warnings about roles that were given on a weaker sign than usual.
    """

    def __init__(self, body: Body, layout: Layout, failure_level: float) -> None:
        self.body = body
        self.layout = layout
        self.failure_level = failure_level
        self.doubts: list[str] = []
        marks = numbers.decimal_marks(text for texts in body.columns for text in texts[:_SAMPLE])
        self._usual_mark = marks.pop() if len(marks) == 1 else ""
        self.columns = [self.new_column(name, texts) for name, texts in zip(body.header, body.columns, strict=True)]

    def new_column(self, name: str, texts: list[str]) -> Column:
        """Make a column that is read as this table's are."""
        return Column(name, texts, self.layout, self._usual_mark)

    def refuse(self, problem: str, role: str, other_remedy: str = "") -> checks.InputError:
        """Return the error for a role that no column, or more than one, could have."""
        header = messages.listed(self.body.header, 30)[:300]
        message = f"{self.body.source}: {problem}; the columns are {header}. Name the right one with --{role}-column"
        if other_remedy:
            message += f", or {other_remedy}"
        return checks.InputError(message)

    def find(self, name: str, role: str) -> Column | None:
        """Return the column with this name, or with this number counted from 1. A unit in brackets may be left out."""
        for spelling in (names.key, names.bare):
            matches = [column for column in self.columns if spelling(column.name) == names.key(name)]
            if len(matches) > 1:
                problem = f"there are {len(matches)} columns named {name!r} (a number from 1 also names one)"
                raise self.refuse(problem, role)
            if matches:
                return matches[0]
        if name.isdecimal() and 0 < int(name) <= len(self.columns):
            return self.columns[int(name) - 1]
        return None

    def named_by_user(self, role: str) -> list[Column] | None:
        """Return the columns that the user has given a role, which are none for "none"; or None if nothing was said."""
        given = self.layout.names_for(role)
        if not given:
            return None
        if len(given) == 1 and self.find(given[0], role) is None:
            if given[0].casefold() == "none" and role not in ("time", "level"):
                return []
            if role == "unit":
                given = [name.strip() for name in given[0].split(",")]
        columns = []
        for name in given:
            if (column := self.find(name, role)) is None:
                raise self.refuse(f"missing column {name!r}", role)
            columns.append(column)
        return columns
