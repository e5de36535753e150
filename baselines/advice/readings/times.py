"""Reads a column of times: plain numbers, dates, months or durations."""

import itertools
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from baselines.advice.readings import cells, dates, names, numbers
from baselines.advice.readings.layout import Layout
from baselines.advice.readings.long_table import LongTable
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array

_DAY = 86400
_YEAR = 365.25 * _DAY
SECONDS = {
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": _DAY,
    "weeks": 7 * _DAY,
    "months": _YEAR / 12,
    "years": _YEAR,
}
_SAMPLE = 100  # cells that show what kind of times a column holds


def _month_number(day: date) -> int:
    return 12 * day.year + day.month - 1


def _start_of_month(number: int) -> datetime:
    year, month = divmod(number, 12)
    return datetime(year, month + 1, 1)


class Calendar(NamedTuple):
    """Ties the times of a file to dates.

    Attributes:
        origin: The moment of time 0, on the clock of the latest reading.
        unit: One of `SECONDS`.
        by_month: Whether the file gives months, which then all count as equally long.
        utc_offset: That of the latest reading's clock.
    """

    origin: datetime
    unit: str
    by_month: bool = False
    utc_offset: timedelta = timedelta()

    def date_of(self, time: float) -> datetime:
        """Return the moment of a time. One beyond the calendar, or an infinite one, gives the last or first moment."""
        seconds = time * SECONDS[self.unit]
        try:
            if not self.by_month:
                return self.origin + timedelta(seconds=round(seconds, 3))
            months, fraction = divmod(round(seconds / SECONDS["months"], 9), 1)
            number = _month_number(self.origin) + int(months)
            start = _start_of_month(number)
            return start + fraction * (_start_of_month(number + 1) - start)
        except (OverflowError, ValueError):
            return datetime.min if time < 0 else datetime.max

    def time_of(self, moment: datetime) -> float:
        """Return the time of a moment."""
        if (utc_offset := moment.utcoffset()) is not None:
            moment = moment.replace(tzinfo=None) - utc_offset + self.utc_offset
        if not self.by_month:
            return (moment - self.origin).total_seconds() / SECONDS[self.unit]
        number = _month_number(moment)
        start = _start_of_month(number)
        fraction = (moment - start) / (_start_of_month(number + 1) - start)
        months = number - _month_number(self.origin) + fraction
        return months * SECONDS["months"] / SECONDS[self.unit]


class Times(NamedTuple):
    """A column of times. Plain numbers have neither a unit of their own nor a calendar; durations have a unit."""

    values: Array
    unit: str | None = None
    calendar: Calendar | None = None


def _months(table: LongTable, unit: str) -> Times | None:
    """Return the times as months, if that is what nearly all of them are."""
    texts = [cells.tidy(cell) for cell in table.cells["time"]]
    months = {text: _month_number(day) for text in set(texts) if (day := dates.month_of(text))}
    others = [index for index, text in enumerate(texts) if text not in months and not cells.is_missing(text)]
    if not months or len(others) > len(texts) / 10:
        return None
    if len(months) == 1 and next(iter(months)).isdigit():  # one number such as 200001 may be a count of cycles
        return None
    for index in others:
        table.object_to("time", index, f"{texts[index][:40]!r} is not a month like the others")
    first = min(months.values())
    counts = np.array([months.get(text, np.nan) for text in texts]) - first
    calendar = Calendar(_start_of_month(first), unit, by_month=True)
    return Times(counts * (SECONDS["months"] / SECONDS[unit]), unit, calendar)


def _durations(table: LongTable, unit: str | None) -> Times:
    """Without a unit from the user or the header, 1250:30 counts in hours and "52 days" in days."""
    seconds = np.full(len(table.rows), np.nan)
    usual_unit = "hours"
    for index, cell in enumerate(table.cells["time"]):
        if parts := cells.DURATION.fullmatch(cell):
            seconds[index] = sum(float(count) * SECONDS[name] for name, count in parts.groupdict("0").items())
            if parts["days"]:
                usual_unit = "days"
        elif numbers.roughly(cell) == 0:
            seconds[index] = 0
        elif not cells.is_missing(cell):
            table.object_to("time", index, f"{cell[:40]!r} is not a duration like the others")
    if unit is None:
        named_unit = names.time_unit(table.names["time"])
        unit = named_unit if named_unit and named_unit in SECONDS else usual_unit
    return Times(seconds / SECONDS[unit], unit)


def _check_one_reading(table: LongTable, texts: list[str], readings: dict[str, dict[str, date]]) -> None:
    """Refuse dates such as 01/02/2024, which two formats read in two ways."""
    (day_format, days), *rivals = readings.items()
    for rival_format, rival_days in rivals:
        for text, day in days.items():
            if rival_days.get(text, day) != day:
                problem = f"the date {text!r} is ambiguous: {day:%d %B} or {rival_days[text]:%d %B}?"
                remedy = f"Pass --date-format {day_format} or --date-format {rival_format}"
                raise table.error("time", texts.index(text), f"{problem} {remedy}")


def _check_not_swapped(table: LongTable, texts: list[str], days: dict[str, date]) -> None:
    """Refuse what a spreadsheet makes of dates from another country.

    It turns 03/04/2024 into a real date with the day and the month swapped, and leaves 13/04/2024 as text.
    """
    real = {text: day for text, day in days.items() if text == day.isoformat()}
    typed = [day for text, day in days.items() if text not in real]
    if not real or not typed or any(day.day > 12 for day in real.values()) or any(day.day <= 12 for day in typed):
        return
    swapped = days | {text: date(day.year, day.day, day.month) for text, day in real.items()}

    def turns(reading: dict[str, date]) -> int:
        in_file_order = [reading[text] for text in texts if text in reading]
        rises = [later > earlier for earlier, later in itertools.pairwise(in_file_order) if later != earlier]
        return min(rises.count(True), rises.count(False))

    if turns(swapped) < turns(days):
        text = next(text for text in real if swapped[text] != days[text])
        problem = (
            f"the date is stored as {days[text]:%d %B %Y}, but the dates typed around it suggest "
            f"{swapped[text]:%d %B %Y}. A spreadsheet seems to have swapped the day and the month wherever it could; "
            "import the dates again as text"
        )
        raise table.error("time", texts.index(text), problem)


def _dates(table: LongTable, date_format: str | None, unit: str, strict: bool) -> Times:
    column = table.cells["time"]
    stamps = {cell: dates.stamp_of(cell, date_format) for cell in set(column) if not cells.is_missing(cell)}
    texts = [stamp.day if (stamp := stamps.get(cell)) else "" for cell in column]
    readings = dates.best_formats([text for text in texts if text], date_format)
    day_format, days = next(iter(readings.items()))
    if strict:
        _check_one_reading(table, texts, readings)
        _check_not_swapped(table, texts, days)

    seconds = np.full(len(column), np.nan)  # in UTC, from the calendar's first day
    utc_offsets = np.zeros(len(column))
    for index, cell in enumerate(column):
        if cell not in stamps:
            continue
        stamp = stamps[cell]
        if stamp is None:
            table.object_to("time", index, f"{cell[:40]!r} is not a valid date and time")
        elif stamp.day not in days:
            table.object_to("time", index, f"{cell[:40]!r} is not a date of the form {day_format} (see --date-format)")
        else:
            seconds[index] = _DAY * (days[stamp.day].toordinal() - 1) + stamp.seconds - stamp.utc_offset
            utc_offsets[index] = stamp.utc_offset
    if np.isnan(seconds).all():
        problem = f"{column[0][:40]!r} is not a date of the form {day_format}, nor is any other time"
        raise table.error("time", 0, f"{problem}; give the form with --date-format, such as %d/%m/%Y")

    first = np.nanmin(seconds)
    utc_offset = utc_offsets[np.nanargmax(seconds)]
    origin = Calendar(datetime.min, "seconds").date_of(first + utc_offset)
    calendar = Calendar(origin, unit, utc_offset=timedelta(seconds=utc_offset))
    return Times((seconds - first) / SECONDS[unit], unit, calendar)


def _is_compact_date(text: str) -> bool:
    return len(text) == 8 and text.startswith(("19", "20")) and dates.parse(text, "%Y%m%d") is not None


def read(table: LongTable, layout: Layout, strict: bool = True) -> Times:
    """Read the times. Dates and months count from the earliest.

    Without `strict`, dates that can be read in two ways are read in the first. That serves to tell columns apart.
    """
    unit = checks.known("time unit", layout.time_unit, SECONDS) if layout.time_unit else None
    if layout.date_format:
        return _dates(table, layout.date_format, unit or "days", strict)
    if months := _months(table, unit or "months"):
        return months

    filled = (cells.tidy(cell) for cell in table.cells["time"] if not cells.is_missing(cell))
    sample = list(itertools.islice(filled, _SAMPLE))
    majority = len(sample) // 2 + 1
    if sum(map(cells.is_date, sample)) >= majority or (sample and all(map(_is_compact_date, sample))):
        return _dates(table, None, unit or "days", strict)
    if sum(map(cells.is_duration, sample)) >= majority:
        return _durations(table, unit)
    return Times(numbers.read(table, "time", layout.decimal))
