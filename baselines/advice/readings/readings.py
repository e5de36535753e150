"""From a file or a DataFrame to its readings."""

import unicodedata

import numpy as np

from baselines.advice.readings import (
    cells,
    headers,
    layouts,
    marks,
    messages,
    names,
    numbers,
    paths,
    preparation,
    repeats,
    sources,
    times,
)
from baselines.advice.readings.layout import Layout
from baselines.advice.readings.long_table import LongTable
from baselines.advice.readings.points import Points, Readings
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array

_MOST_GROUPS = 12
_NAMELESS = "a column without a name"


def _units(table: LongTable) -> tuple[Array, list[str]]:
    """Number and name the units. Names that differ only in case, spacing or the encoding of accents are one unit."""
    labels = table.cells.get("unit") or ["the unit"] * len(table.rows)
    keys = {}
    first_spellings: dict[str, str] = {}
    for label in dict.fromkeys(labels):
        keys[label] = " ".join(unicodedata.normalize("NFC", label).casefold().split())
        first_spellings.setdefault(keys[label], str(label))
    numbering = {key: number for number, key in enumerate(sorted(first_spellings))}
    codes = np.array([numbering[keys[label]] for label in labels])
    return codes, [first_spellings[key] for key in numbering]


def _check_units_and_times(table: LongTable, level: Array) -> None:
    for index in np.flatnonzero(np.isfinite(level)).tolist():
        if "unit" in table.cells and not table.cells["unit"][index]:
            table.object_to("unit", index, "a level needs its unit")
        if cells.is_missing(table.cells["time"][index]):
            table.object_to("time", index, "a level needs its time")


def _missing_in_words(table: LongTable) -> list[str]:
    rows = [row for row, text in zip(table.rows, table.cells["level"], strict=True) if cells.is_missing(text)]
    if not rows:
        return []
    noun = "readings" if len(rows) > 1 else "reading"
    return [f"{len(rows):,} blank or missing {noun} in {messages.in_rows(rows)}"]


def _in_order(points: Points) -> Points:
    """Sort by unit and time. At one time, the reading before a renewal or a repair comes first."""
    return points.take(np.lexsort((points.renewed | points.cut, points.time, points.unit)))


def _without_gaps(points: Points) -> Points:
    """Leave out the readings that were not taken. A renewal or another rate in such a gap cuts off the next reading."""
    cut = points.cut.copy()
    for gap in np.flatnonzero(np.isnan(points.level[:-1]) & (np.diff(points.unit) == 0)):
        other_rate = np.isfinite(points.rate[gap]) and points.rate[gap] != points.rate[gap + 1]
        if cut[gap] or points.renewed[gap] or other_rate:
            cut[gap + 1] = True
    return points._replace(cut=cut).take(np.isfinite(points.level))


def _check_rates(table: LongTable, points: Points) -> None:
    """Only the rate between two readings matters, so that of a first reading may be anything."""
    follows = np.append(False, np.diff(points.unit) == 0) & ~points.renewed & ~points.cut
    for index in points.row[follows & ~marks.are_shares(points.rate)]:
        text = table.cells["rate"][index]
        shown = repr(text) if text else "an empty cell"
        table.object_to("rate", index, f"{shown} is no share of the full rate (0 to 1, or a percentage with %)")


def _group_warnings(table: LongTable, unit: Array) -> list[str]:
    """Warn of columns, such as a temperature, that have one value for each unit and split the units into a few sets."""
    warnings = []
    unit_count = len(np.unique(unit))
    for name, texts in [*table.unit_groups, *table.unused]:
        values = sorted(set(texts))
        has_few_values = 1 < len(values) <= min(_MOST_GROUPS, unit_count - 1)
        if has_few_values and len(set(zip(unit.tolist(), texts, strict=True))) == unit_count:
            warnings.append(
                f"the column {name!r} splits the units into groups ({', '.join(values)[:200]}), which may wear "
                f'differently; all are fitted together here, and --group "{name}={values[-1]}" fits one'
            )
        elif names.role(name) == "rate" and names.bare(name) != "rate":
            warnings.append(f"the column {name!r} is not used, as a production rate must be a share of the full rate")
    return warnings


def _columns_in_words(table: LongTable, repeats_account: str) -> dict[str, str]:
    columns = {role: str(name) or _NAMELESS for role, name in table.names.items()}
    if repeats_account:
        columns["repeats"] = repeats_account
    if table.unused:
        columns["unused"] = ", ".join(name or _NAMELESS for name, _ in table.unused)
    return columns


def read(source: sources.Source, layout: Layout, failure_level: float) -> Readings:
    """Read a file or a DataFrame.

    Args:
        source: A text file, an xlsx workbook or a pandas DataFrame.
        layout: What the user has said about it.
        failure_level: It helps to tell which column holds the levels.

    Raises:
        InputError: If the source can be read in two ways, or has bad rows. The message names the flag or the rows.
    """
    body = headers.body_of(sources.read(source, layout), layout)
    prepared = preparation.table_of(body, layout, failure_level)
    table = layouts.long_table(prepared)

    unit, unit_names = _units(table)
    in_percent = numbers.are_percentages(table.cells["level"])
    level = numbers.read(table, "level", layout.decimal, percent_allowed=in_percent)
    time, counted_unit, calendar = times.read(table, layout)
    _check_units_and_times(table, level)
    if not (np.isfinite(level) & np.isfinite(time)).any():
        table.check()
        raise checks.InputError(f"{table.source} has no readings in the column {table.names['level']!r}")
    sign = paths.direction(level, time, failure_level)
    rate = marks.rates(table, layout, level, time, unit)
    renewed, repaired, warnings = marks.renewals(table, layout, sign * level, time, unit)

    # Until the end, `row` is the place in `table`, by which a problem finds its cell.
    places = np.arange(len(unit))
    when = np.array([str(text) for text in table.cells["time"]], object)
    points = Points(unit, time, level, rate, renewed, repaired, places, when, repeats=np.ones(len(unit), int))
    points = points.take(np.isfinite(time))
    points = repeats.with_running_clock(table, points, sign, layout, dated=calendar is not None)
    points = _without_gaps(_in_order(points))
    way = float(np.abs(failure_level - points.level).max())
    merged = repeats.merge(table, points, unit_names, way, layout)
    _check_rates(table, merged.points)
    table.check()
    points = merged.points._replace(row=np.array(table.rows)[merged.points.row])

    warnings += prepared.doubts + _group_warnings(table, unit)
    if merged.warning:
        warnings.append(merged.warning)
    time_unit = counted_unit or names.time_unit(table.names["time"]) or layout.time_unit
    if layout.time_unit not in (None, time_unit):
        warnings.append(f"the times are numbers in {time_unit}, and stay so; --time-unit applies to dates")
    return Readings(
        source=table.source,
        points=points,
        units=unit_names,
        calendar=calendar,
        time_unit=time_unit,
        level_unit=names.measure(table.names["level"]) or ("%" if in_percent else ""),
        columns=_columns_in_words(table, merged.account),
        skipped=prepared.body.skipped + _missing_in_words(table),
        warnings=warnings,
        repeat_std=merged.repeat_std,
    )
