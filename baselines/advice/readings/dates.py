"""Reads dates as people and programs write them."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

from baselines.advice.readings import cells
from cbm_envs.core import checks

ISO = "%Y-%m-%d"
_DAY_FORMATS = (
    *(ISO, "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d.%m.%Y", "%d.%m.%y"),
    *("%d/%m/%Y", "%d/%m/%y", "%d-%m-%Y", "%d-%m-%y", "%m/%d/%Y", "%m/%d/%y", "%m-%d-%Y", "%m-%d-%y"),
    *("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%B-%Y", "%d-%b-%y", "%d-%B-%y"),
    *("%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%B %d %Y"),
)
_MONTH_FORMATS = ("%Y%m", "%Y-%m", "%Y/%m", "%m/%Y", "%b %Y", "%B %Y", "%b-%Y")
_SAMPLE = 50  # distinct dates, of which a format must fit one to be tried on all

# Hours ahead of UTC. Abbreviations that stand for several zones, such as CST and IST, are left out.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
_ZONES |= {"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}

_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
_ZONE_NAME = re.compile(r" \([^()]*\)$")  # JavaScript adds "(Central European Time)"
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)\b")
_DAY_AND_CLOCK = re.compile(
    r"(?P<day>.*?)(?:[,T ]+(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[ap]m)?"
    rf" ?(?P<zone>{'|'.join(_ZONES)})? ?(?P<offset>[+-]\d\d(?::?\d\d)?)?(?P<year> \d{{4}})?)?",
    re.IGNORECASE,
)


class Stamp(NamedTuple):
    """A cell split into its day, which is still text, and its time of day."""

    day: str
    seconds: float  # since midnight on the local clock
    utc_offset: float  # in seconds


def check_format(date_format: str) -> None:
    """Refuse a `--date-format` that cannot read even what it has written."""
    example = datetime(2001, 2, 3, 4, 5, 6, tzinfo=UTC)
    try:
        datetime.strptime(example.strftime(date_format), date_format)
    except (ValueError, re.error):
        allowed = "like %d/%m/%Y %H:%M, with no code twice (%m is the month, and %M the minute)"
        raise checks.refuse("--date-format", date_format, allowed) from None


def parse(text: str, date_format: str) -> datetime | None:
    """Read a text by one format, or give None."""
    try:
        return datetime.strptime(text, date_format)
    except ValueError:
        return None


def month_of(text: str) -> date | None:
    """Return the first day of a month such as 202406, or None if the text is no month."""
    if cells.MONTH.fullmatch(text):
        for month_format in _MONTH_FORMATS:
            if moment := parse(text, month_format):
                return moment.date()
    return None


def _utc_offset(zone: str | None, offset: str | None) -> float:
    if offset:
        digits = offset[1:].replace(":", "")
        seconds = 3600 * int(digits[:2]) + 60 * int(digits[2:] or 0)
        return -seconds if offset.startswith("-") else seconds
    return 3600 * _ZONES[zone.upper()] if zone else 0


def stamp_of(cell: str, date_format: str | None) -> Stamp | None:
    """Split a cell. Give None if its time of day is impossible."""
    text = " ".join(cells.tidy(cell).split())
    if date_format and (moment := parse(text, date_format)):
        midnight = moment.replace(hour=0, minute=0, second=0, microsecond=0)
        utc_offset = moment.utcoffset() or timedelta()
        return Stamp(moment.date().isoformat(), (moment - midnight).total_seconds(), utc_offset.total_seconds())

    text = _ZONE_NAME.sub("", text)
    if not (date_format and "%a" in date_format.lower()):
        text = _WEEKDAY.sub("", text)
    parts = _DAY_AND_CLOCK.fullmatch(_ORDINAL.sub("", text))
    assert parts is not None  # all but the day is optional, and the day may be anything
    hour = int(parts["hour"] or 0)
    minute = int(parts["minute"] or 0)
    second = float((parts["second"] or "0").replace(",", "."))
    if hour > 24 or minute > 59:
        return None
    if parts["half"]:
        hour %= 12
        if parts["half"].lower() == "pm":
            hour += 12
    day = parts["day"] + (parts["year"] or "")  # Unix puts the year last
    return Stamp(day, 3600 * hour + 60 * minute + second, _utc_offset(parts["zone"], parts["offset"]))


def _days_by(texts: Sequence[str], day_format: str) -> dict[str, date]:
    return {text: moment.date() for text in texts if (moment := parse(text, day_format))}


def best_formats(texts: Sequence[str], date_format: str | None) -> dict[str, dict[str, date]]:
    """Return each format that fits the most of these days, with the days that it reads.

    Days in the ISO form can be read in one way only, so they may stand among days of any other form. That is how a
    workbook's real dates arrive.
    """
    distinct = list(dict.fromkeys(texts))
    iso_days = _days_by(distinct, ISO)
    others = [text for text in distinct if text not in iso_days]
    if date_format:
        formats = [date_format]
    else:
        formats = [day_format for day_format in _DAY_FORMATS if _days_by(others[:_SAMPLE], day_format)]
    readings = {day_format: iso_days | _days_by(others, day_format) for day_format in formats or [ISO]}
    most = max(map(len, readings.values()))
    return {day_format: days for day_format, days in readings.items() if len(days) == most}
