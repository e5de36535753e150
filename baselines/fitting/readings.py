"""From a file of readings to the increments between them."""

import unicodedata
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from baselines.fitting import cells, table
from cbm_envs.core import checks, files
from cbm_envs.engine.compiled import Array

_LEAST_INCREMENTS = 3


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How a file is to be read."""

    unit_column: str = "unit"
    time_column: str = "time"
    level_column: str = "level"
    rate_column: str | None = None  # "rate", if there is one
    renewal_column: str | None = None  # "renewal" or "renewed", if there is one
    time_unit: str = "days"  # in which dates are counted
    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None


class Increments(NamedTuple):
    """One entry for each two successive readings of a *series*: a unit, from its first reading or a renewal on."""

    wear: Array
    duration: Array
    rate: Array
    series: Array
    age: Array  # of the series, at the earlier reading
    level: Array  # at the earlier reading
    units: int
    lone: list[str]  # units with a single reading, which gives no increment
    time_unit: str | None  # of dates


def _columns(path: files.PathLike, layout: Layout) -> table.Columns:
    required = {"unit": layout.unit_column, "time": layout.time_column, "level": layout.level_column}
    named = {"rate": layout.rate_column, "renewal": layout.renewal_column}
    required |= {role: name for role, name in named.items() if name}
    usual = {"rate": "rate", "renewal": "renewal"} | ({} if layout.renewal_column else {"renewed": "renewed"})
    optional = {role: name for role, name in usual.items() if role not in required and name not in required.values()}
    columns = table.read(path, required, optional, layout.encoding, layout.sheet)
    if not columns.rows:
        raise checks.InputError(f"{columns.source} has a header but no readings")
    if "" in columns.cells["unit"]:
        raise columns.error("unit", columns.cells["unit"].index(""), "the cell is empty; name the unit in every row")
    return columns


def _check_steps(columns: table.Columns, earlier: Array, later: Array, time: Array, level: Array) -> None:
    def refuse(step: int, role: str, problem: str) -> checks.InputError:
        return columns.error(role, later[step], f"unit {columns.cells['unit'][later[step]]!r} {problem}")

    renewal = "mark the row with 1 in a column 'renewal' (or name yours with --renewal-column)"
    for step in np.flatnonzero(time[later] == time[earlier])[:1]:
        other = columns.rows[earlier[step]]
        raise refuse(
            step, "time", f"has another level at the same time in row {other}; keep one, or for a renewal {renewal}"
        )
    for step in np.flatnonzero(level[later] < level[earlier])[:1]:
        raise refuse(
            step,
            "level",
            f"falls from {level[earlier[step]]:g} (row {columns.rows[earlier[step]]}) to {level[later[step]]:g}, but "
            f"wear only grows. If it was renewed, {renewal}; if a reading is wrong, correct or remove it",
        )


def _rates(columns: table.Columns, later: Array, decimal: str | None) -> Array:
    if "rate" not in columns.cells or not any(columns.cells["rate"]):
        return np.ones(len(later))
    rate = cells.numbers(columns, "rate", decimal, blank_allowed=True)
    for i in np.sort(later[~((rate[later] >= 0) & (rate[later] <= 1))])[:1]:
        shown = repr(columns.cells["rate"][i]) if columns.cells["rate"][i] else "an empty cell"
        raise columns.error(
            "rate", i, f"{shown} is no share of the full rate; give a number from 0 to 1, or a percentage with %"
        )
    return rate[later]


def _unit_numbers(names: list[str]) -> Array:
    """Names that differ only in case, spacing or the encoding of accents are one unit."""
    keys = {name: " ".join(unicodedata.normalize("NFC", name).casefold().split()) for name in set(names)}
    numbers = {key: number for number, key in enumerate(sorted(set(keys.values())))}
    return np.array([numbers[keys[name]] for name in names])


def read(path: files.PathLike, layout: Layout) -> Increments:
    decimal = layout.decimal and checks.known("decimal mark", layout.decimal, (".", ","))
    columns = _columns(path, layout)
    unit = _unit_numbers(columns.cells["unit"])
    time, dated = cells.times(columns, decimal, layout.date_format, layout.time_unit)
    level, renewed = cells.numbers(columns, "level", decimal), np.zeros(len(unit), bool)
    for role in columns.cells.keys() & {"renewal", "renewed"}:
        renewed |= cells.flags(columns, role)

    order = np.lexsort((renewed, time, unit))  # at one time, the reading before a renewal comes first
    repeated = np.append(False, (np.diff([unit[order], time[order], level[order], renewed[order]]) == 0).all(axis=0))
    order = order[~repeated]
    starts = np.append(True, np.diff(unit[order]) != 0) | renewed[order]
    series = np.cumsum(starts) - 1
    earlier, later = order[:-1][~starts[1:]], order[1:][~starts[1:]]
    _check_steps(columns, earlier, later, time, level)
    if len(later) < _LEAST_INCREMENTS:
        raise checks.InputError(
            f"{columns.source} has {len(later)} pairs of successive readings of a unit; "
            f"a fit needs at least {_LEAST_INCREMENTS}"
        )
    return Increments(
        wear=level[later] - level[earlier],
        duration=time[later] - time[earlier],
        rate=_rates(columns, later, decimal),
        series=series[~starts],
        age=time[earlier] - time[order[starts]][series[~starts]],
        level=level[earlier],
        units=len(np.unique(unit[later])),
        lone=[columns.cells["unit"][i] for i in np.flatnonzero(np.bincount(unit)[unit] == 1)],
        time_unit=layout.time_unit if dated else None,
    )
