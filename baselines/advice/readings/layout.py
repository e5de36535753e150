"""What the user can say about how a file is to be read."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from baselines.advice.readings import dates
from cbm_envs.core import checks

ROW_A_READING = "row-a-reading"
COLUMN_A_UNIT = "column-a-unit"
ROW_A_UNIT = "row-a-unit"
LAYOUTS = (ROW_A_READING, COLUMN_A_UNIT, ROW_A_UNIT)
ROLES = ("unit", "time", "level", "rate", "renewal")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Layout:
    """How a file is to be read. What is None is found from the file.

    Attributes:
        layout: One of `LAYOUTS`.
        unit_column: A name, or a number from 1. Several, as a list or with commas, name a unit together. For this
            role, the rate and the renewals, "none" says that no column has it.
        rows_as_time: Whether there are no times, and each row of a unit is one step later than the row before.
        repeats: Whether readings of one unit at one time are repeats, however much they differ.
        group: "column=value". Only such rows are read.
        time_unit: The unit in which dates and durations are counted.
    """

    layout: str | None = None
    unit_column: str | Sequence[str] | None = None
    time_column: str | None = None
    level_column: str | None = None
    rate_column: str | None = None
    renewal_column: str | None = None
    rows_as_time: bool | None = None
    repeats: bool | None = None
    group: str | None = None
    time_unit: str | None = None
    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for name in ("group", "date_format", "encoding", "sheet"):
            if not isinstance(getattr(self, name), str | None):
                raise checks.refuse(name, getattr(self, name), "text")
        for name in ("rows_as_time", "repeats"):
            checks.optional(checks.flag)(name, getattr(self, name))
        if self.layout:
            checks.known("layout", self.layout, LAYOUTS)
        if self.decimal:
            checks.known("decimal mark", self.decimal, (".", ","))
        if self.date_format:
            dates.check_format(self.date_format)
        if self.rows_as_time and self.time_column:
            raise checks.InputError("--rows-as-time is for a file without times; leave out it or --time-column")
        if self.rows_as_time and self.layout == ROW_A_UNIT:
            raise checks.InputError(f"--rows-as-time does not go with --layout {ROW_A_UNIT}; put times in a first row")

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "Layout":
        """Build a layout from a user's keywords, and refuse unknown ones."""
        names = [field.name for field in dataclasses.fields(cls)]
        return cls(**checks.keywords("option", keywords, names))

    def names_for(self, role: str) -> list[str]:
        """List the columns that the user has named for one of `ROLES`."""
        given = getattr(self, f"{role}_column")
        if given is None or given == "":
            return []
        if role == "unit" and isinstance(given, list | tuple):
            return [str(name) for name in given]
        return [str(given)]
