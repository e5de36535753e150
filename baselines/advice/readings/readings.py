"""From a file to its readings as numbers, unit by unit and in the order of time."""

import unicodedata
from typing import NamedTuple

import numpy as np

from baselines.advice.readings import cells, layouts, names
from baselines.advice.readings.cells import Columns
from baselines.advice.readings.layouts import Layout
from baselines.advice.readings.roles import Column
from cbm_envs.core import checks, files
from cbm_envs.engine.compiled import Array

_MOST_GROUPS = 12


class Points(NamedTuple):
    """An entry for each reading."""

    unit: Array  # its place in `Readings.units`
    time: Array
    level: Array
    rate: Array  # since the reading before
    renewed: Array  # whether the unit was renewed just before this reading
    cut: Array  # whether what happened since the reading before is unknown
    row: Array  # in the file
    when: Array  # the time as the file has it

    def take(self, which: Array) -> "Points":
        """Return some of the readings."""
        return Points(*(column[which] for column in self))


class Readings(NamedTuple):
    """The readings of a file, and an account of how it was read."""

    source: str
    points: Points
    units: list[str]
    dated: bool
    time_unit: str | None
    level_unit: str
    columns: dict[str, str]  # what was used for each role, and under "unused" what was not
    skipped: list[str]
    warnings: list[str]


def _units(columns: Columns) -> tuple[Array, list[str]]:
    """Names that differ only in case, spacing or the encoding of accents are one unit."""
    labels = columns.cells.get("unit") or ["the unit"] * len(columns.rows)
    keys = {name: " ".join(unicodedata.normalize("NFC", name).casefold().split()) for name in dict.fromkeys(labels)}
    spellings = {key: name for name, key in reversed(keys.items())}
    numbers = {key: number for number, key in enumerate(sorted(spellings))}
    return np.array([numbers[keys[name]] for name in labels]), [spellings[key] for key in numbers]


def _is_wear_rate(points: Points) -> bool:
    """A column named "rate" may only restate the readings, as the wear per time unit."""
    steps = (np.diff(points.unit) == 0) & (np.diff(points.time) > 0) & np.isfinite(points.rate[1:])
    speeds, rates = np.abs(np.diff(points.level)[steps] / np.diff(points.time)[steps]), np.abs(points.rate[1:][steps])
    return len(rates) > 2 and bool(np.median(np.abs(rates - speeds)) < 0.05 * np.median(speeds))


def _rates(columns: Columns, decimal: str | None) -> Array:
    if "rate" not in columns.cells:
        return np.ones(len(columns.rows))
    rates, name = cells.numbers(columns, "rate", decimal), columns.names["rate"].casefold()
    plain = np.array([not text.endswith("%") for text in columns.cells["rate"]])
    in_percent = any(mark in name for mark in ("%", "percent", "pct")) and (rates[plain] > 1).any()
    return np.asarray(rates / np.where(plain & in_percent, 100, 1))


def _without_gaps(points: Points) -> Points:
    """Leave out the readings that were not taken. The next one inherits a renewal, and is cut off by another rate."""
    for i in np.flatnonzero(np.isnan(points.level[:-1]) & (np.diff(points.unit) == 0)):
        other_rate = np.isfinite(points.rate[i]) and points.rate[i] != points.rate[i + 1]
        points.cut[i + 1] |= points.cut[i] or points.renewed[i] or other_rate
    return points.take(np.isfinite(points.level))


def _check(columns: Columns, points: Points, places: Array, units: list[str]) -> None:
    """`places` gives each row of `points` its place in `columns`."""
    follows = np.append(False, np.diff(points.unit) == 0) & ~points.renewed & ~points.cut
    for i in np.flatnonzero(follows & (np.diff(points.time, prepend=np.nan) == 0)):
        problem = f"unit {units[points.unit[i]]!r} has another level at the same time in row {points.row[i - 1]}"
        columns.object_to("time", places[i], f"{problem} (for a renewal, put 1 in a column 'renewal')")
    for i in np.flatnonzero(follows & ~((points.rate >= 0) & (points.rate <= 1))):
        shown = repr(text) if (text := columns.cells["rate"][places[i]]) else "an empty cell"
        columns.object_to("rate", places[i], f"{shown} is no share of the full rate (0 to 1, or a percentage with %)")
    columns.check()


def _group_warnings(unused: list[Column], unit: Array) -> list[str]:
    found, count = [], len(np.unique(unit))
    for column in unused:
        values = sorted(set(column.texts))
        if (
            1 < len(values) <= min(_MOST_GROUPS, count - 1)
            and len(set(zip(unit.tolist(), column.texts, strict=True))) == count
        ):
            found.append(
                f"the column {column.name!r} splits the units into groups ({', '.join(values)[:200]}), which may wear "
                f'differently; all are fitted together here, and --group "{column.name}={values[-1]}" fits one'
            )
        elif column.role == "rate" and names.bare(column.name) != "rate":
            found.append(
                f"the column {column.name!r} is not used, as a production rate must be a share of the full rate"
            )
    return found


def read(path: files.PathLike, layout: Layout, failure_level: float) -> Readings:
    """Read a file. The failure level helps to tell which column holds the levels."""
    decimal = layout.decimal and checks.known("decimal mark", layout.decimal, (".", ","))
    columns, skipped, unused = layouts.read(path, layout, failure_level)
    (unit, units), level = _units(columns), cells.numbers(columns, "level", decimal)
    time, date_unit = cells.times(columns, decimal, layout.date_format, layout.time_unit)
    for role in columns.cells.keys() & {"unit", "time"}:
        for i in np.flatnonzero(np.isfinite(level)).tolist():
            if not columns.cells[role][i] or (role == "time" and cells.is_missing(columns.cells[role][i])):
                columns.object_to(role, i, f"a level needs its {role}")
    if missing := [
        row for row, text in zip(columns.rows, columns.cells["level"], strict=True) if cells.is_missing(text)
    ]:
        skipped = [
            *skipped,
            f"{len(missing):,} blank or missing reading{'s' * (len(missing) > 1)} in {cells.in_rows(missing)}",
        ]

    renewed = cells.flags(columns, "renewal") if "renewal" in columns.cells else np.zeros(len(unit), bool)
    places, when = np.arange(len(unit)), np.array(columns.cells["time"], object)
    points = Points(unit, time, level, _rates(columns, decimal), renewed, np.zeros(len(unit), bool), places, when)
    points = points.take(np.lexsort((renewed, time, unit)))  # at one time, the reading before a renewal comes first
    points = points.take(np.isfinite(points.time))
    used, others = dict(columns.names), [own.name or "a column without a name" for own in unused]
    others = [name for name in others if name not in used.get("unit", "").split(" with ")]
    if "rate" in used and not layout.rate_column and _is_wear_rate(points.take(np.isfinite(points.level))):
        others.append(used.pop("rate"))
        points.rate[:] = 1
    points = _without_gaps(points)
    if len(points.unit) == 0:
        columns.check()
        raise checks.InputError(f"{columns.source} has no readings in the column {used['level']!r}")
    points = points.take(np.append(True, np.diff([points.unit, points.time, points.level, points.renewed]).any(axis=0)))
    places, points = points.row, points._replace(row=np.array(columns.rows)[points.row])
    _check(columns, points, places, units)

    time_unit, warnings = date_unit or names.time_unit(used["time"]) or layout.time_unit, _group_warnings(unused, unit)
    if layout.time_unit not in (None, time_unit):
        warnings.append(f"the times are numbers in {time_unit}, and stay so; --time-unit applies to dates")
    used |= {"unused": ", ".join(others)} if others else {}
    level_unit = names.measure(used["level"])
    return Readings(
        columns.source, points, units, date_unit is not None, time_unit, level_unit, used, skipped, warnings
    )
