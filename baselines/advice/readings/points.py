"""Readings as numbers, unit by unit and in the order of time."""

from datetime import date, datetime
from typing import Any, NamedTuple

from baselines.advice.readings.times import Calendar
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array


class Points(NamedTuple):
    """Arrays with an entry for each reading.

    Attributes:
        unit: The unit's place in `Readings.units`.
        rate: The production rate since the reading before.
        renewed: Whether the unit was renewed just before this reading.
        cut: Whether what happened since the reading before is unknown.
        row: The row in the file.
        when: The time as the file has it.
        repeats: How many readings at this time the level is the mean of.
    """

    unit: Array
    time: Array
    level: Array
    rate: Array
    renewed: Array
    cut: Array
    row: Array
    when: Array
    repeats: Array

    def take(self, which: Array) -> "Points":
        """Return some of the readings, by a mask or by their positions."""
        return Points(*(column[which] for column in self))


def _as_moment(value: Any) -> datetime:
    if isinstance(value, datetime):
        return value
    if isinstance(value, date):
        return datetime(value.year, value.month, value.day)
    try:
        return datetime.fromisoformat(str(value).strip())
    except ValueError:
        raise checks.refuse("a date", value, "written like 2025-03-01 or 2025-03-01 14:30") from None


class Readings(NamedTuple):
    """The readings of a file, and an account of how it was read.

    Attributes:
        source: The file, and perhaps its sheet.
        units: The units' names.
        calendar: Ties the times to dates, if the file has dates.
        time_unit: The unit of the times, if the file shows it.
        level_unit: The same for the levels, or nothing.
        columns: What was used for each role, and under "unused" what was not.
        skipped: The rows that were left out, in words.
        warnings: Reasons to look at the file again.
        repeat_std: The pooled standard deviation of repeated readings, or 0 if there are none.
    """

    source: str
    points: Points
    units: list[str]
    calendar: Calendar | None
    time_unit: str | None
    level_unit: str
    columns: dict[str, str]
    skipped: list[str]
    warnings: list[str]
    repeat_std: float = 0.0

    @property
    def dated(self) -> bool:
        """Whether the times are dates or months."""
        return self.calendar is not None

    @property
    def origin(self) -> datetime | None:
        """The moment of time 0, if the times are dates."""
        return self.calendar.origin if self.calendar else None

    def _required_calendar(self) -> Calendar:
        if self.calendar is None:
            raise checks.InputError(f"the times in {self.source} are not dates, so no date can be placed among them")
        return self.calendar

    def date_of(self, time: float) -> datetime:
        """Return the moment of a time."""
        return self._required_calendar().date_of(float(time))

    def time_of(self, moment: str | date) -> float:
        """Return the time of a date, a datetime, or ISO text such as "2025-03-01"."""
        return self._required_calendar().time_of(_as_moment(moment))

    def take(self, which: Array) -> "Readings":
        """Return some of the readings. The units keep their numbers."""
        return self._replace(points=self.points.take(which))
