"""A table with a reading in each row, still as text."""

import dataclasses

from baselines.advice.readings import messages
from cbm_envs.core import checks

_MOST_SHOWN = 30  # problems in one message; of the others only the rows are given


@dataclasses.dataclass
class LongTable:
    """The cells of each role, and what is wrong with them so far.

    Attributes:
        source: The file, and perhaps its sheet.
        separator: What parts the cells; empty for a workbook or a DataFrame.
        rows: Each reading's row in the file.
        cells: The cells of each role: "time", "level", and perhaps "unit", "rate" and "renewal".
        names: What the file calls each role's column.
        unused: The name and the cells of each other column.
        unit_groups: The same for the coarsest column, if several name a unit together.
        was_wide: Whether the file has a row or a column for each unit.
        problems: The row and the description of each bad cell.
    """

    source: str
    separator: str
    rows: list[int]
    cells: dict[str, list[str]]
    names: dict[str, str]
    unused: list[tuple[str, list[str]]] = dataclasses.field(default_factory=list)
    unit_groups: list[tuple[str, list[str]]] = dataclasses.field(default_factory=list)
    was_wide: bool = False
    problems: list[tuple[int, str]] = dataclasses.field(default_factory=list)

    def _place(self, role: str, index: int) -> str:
        if self.was_wide:
            return f"row {self.rows[index]}, unit {self.cells['unit'][index]!r}"
        return f"row {self.rows[index]}, column {self.names[role]!r}"

    def object_to(self, role: str, index: int, problem: str) -> None:
        """Note a problem with a cell and go on, so that one message can name all bad rows."""
        self.problems.append((self.rows[index], f"{self._place(role, index)}: {problem}"))

    def error(self, role: str, index: int, problem: str) -> checks.InputError:
        """Return the error for a problem that stops the reading of a whole column."""
        return checks.InputError(f"{self.source}, {self._place(role, index)}: {problem}")

    def drop(self, role: str) -> None:
        """Take a role away from its column, which is then not used."""
        self.unused.append((self.names.pop(role), self.cells.pop(role)))

    def check(self) -> None:
        """Refuse the file with all the problems that have been noted."""
        problems = sorted(set(self.problems))
        if not problems:
            return
        text = "; ".join(description for _, description in problems[:_MOST_SHOWN])
        if other_rows := [row for row, _ in problems[_MOST_SHOWN:]]:
            text += f"; and likewise {messages.in_rows(other_rows, 1000)}"
        raise checks.InputError(f"{self.source}, {text}. Correct or remove each such row")
