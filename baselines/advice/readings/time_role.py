"""Finds the column of times.

A name or a date settles it. Otherwise a level and a time both just grow, so a column is taken only on a clear sign:
it alone leaves another column heading for failure, it follows a schedule, or it runs far past the failure level.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from baselines.advice.readings import level_role, names, paths, unit_role
from baselines.advice.readings.columns import Column, Table, quoted
from baselines.advice.readings.unit_role import Units
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array

_ONE_WAY = 0.9  # of the steps of a time, in the order of the rows
_NO_NAMES = ("", "unnamed:0")
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]):[0-5]\d(:[0-5]\d([.,]\d+)?)?( ?[ap]m)?", re.IGNORECASE)


class _Candidate(NamedTuple):
    """A column that could be the time, and what would follow from that."""

    column: Column
    units: Units
    steps: Array  # all positive, but for a few
    levels: list[Column]  # the other columns that would head for failure

    @property
    def is_even(self) -> bool:
        """Whether nearly all steps are equal."""
        counts = np.unique(self.steps.round(9), return_counts=True)[1]
        return bool(counts.max() >= 0.9 * len(self.steps) and len(self.steps) >= 3)

    @property
    def is_scheduled(self) -> bool:
        """Whether readings come at a few fixed intervals, or at the same times for all units."""
        if self.is_even:
            return True
        if not (self.steps > 0).all():
            return False
        if len(self.steps) >= 12 and len(np.unique(self.steps.round(9))) <= 3:
            return True
        lengths = np.bincount(self.units.codes)
        return bool(len(lengths) >= 2 and self.column.distinct_count <= min(1.2 * lengths.max(), 0.6 * lengths.sum()))

    @property
    def is_count(self) -> bool:
        """Whether it may only number the rows, or each unit's readings."""
        return bool((self.steps == 1).all() and self.column.known_values.min() in (0, 1))


def _candidate(table: Table, column: Column, taken: Collection[Column]) -> _Candidate | None:
    """Try a column as the time. It must run one way within the units."""
    units = unit_role.find(table, column, taken)
    if units is None:
        return None
    steps = paths.steps(column.values, units.codes)
    if len(steps) < len(units.codes) / 2 or paths.one_way_share(steps) < _ONE_WAY:
        return None
    slopes = level_role.trends(table, column, units, taken)
    return _Candidate(column, units, steps * np.sign(np.median(steps)), level_role.heading(table, slopes))


def _span(column: Column) -> float:
    return float(np.ptp(column.known_values))


def _overshoots(table: Table, candidate: _Candidate, rivals: list[_Candidate]) -> bool:
    """Say whether a column runs too far past the failure level to be a level, and much further than its rivals."""
    values = candidate.column.known_values
    way = table.failure_level - values.min()
    if 0 < _span(candidate.column) <= 2 * way:
        return False
    return all(_span(candidate.column) > 2 * _span(rival.column) for rival in rivals if rival is not candidate)


def _look_like_units(table: Table, columns: list[Column]) -> bool:
    """Say whether these columns are a series by their names, or are three or more on one scale."""
    if all(level_role.has_siblings(table, column) for column in columns):
        return True
    spans = [_span(column) for column in columns]
    return len(columns) >= 3 and max(spans) < 4 * min(spans)


def _by_contents(table: Table, candidates: list[_Candidate], level_is_known: bool) -> list[_Candidate]:
    """Narrow the candidates down, as far as there are clear signs."""
    # One of a series of names is a unit, unless the series only numbers the columns.
    singular = [candidate for candidate in candidates if not level_role.has_siblings(table, candidate.column)]
    if not singular:
        return [candidate for candidate in candidates if candidate.is_even]
    candidates = singular
    if not level_is_known:
        candidates = [candidate for candidate in candidates if candidate.levels] or candidates
    if usage := [candidate for candidate in candidates if names.mentions(candidate.column.name, names.USAGE)]:
        return usage

    counts = [candidate for candidate in candidates if candidate.is_count]
    others = [candidate for candidate in candidates if not candidate.is_count]
    if not others:
        return counts
    scheduled = [candidate for candidate in others if candidate.is_scheduled]
    if even := [candidate for candidate in scheduled if candidate.is_even]:
        scheduled = even
    if scheduled:
        return scheduled
    if counts and _look_like_units(table, [candidate.column for candidate in others]):
        return counts
    if overshooting := [candidate for candidate in others if _overshoots(table, candidate, others)]:
        return overshooting
    return candidates


def _refusal(table: Table, likely: list[Column]) -> checks.InputError:
    problem = f"the time could be {quoted(likely)}" if len(likely) > 1 else "no column looks like the time"
    return table.refuse(problem, "time", "pass --rows-as-time if there is none and the rows are evenly spaced in time")


def find(table: Table, taken: Collection[Column], level_is_known: bool) -> Column:
    """Choose the column of times."""
    columns = [column for column in table.columns if column not in taken]
    options = [column for column in columns if column.is_numeric or column.is_dated]
    if not any(column.role == "time" or column.is_dated for column in options):
        options += [column for column in columns if column.is_duration]
    if (plainly_named := table.find("time", "time")) in options:
        assert plainly_named is not None
        return plainly_named

    if named := [column for column in options if column.role == "time" or column.is_dated or column.is_duration]:
        if len(named) > 1:
            named = [column for column in named if _candidate(table, column, taken)] or named
        if len(named) > 1:
            raise table.refuse(f"the time could be {quoted(named)}", "time")
        return named[0]

    options = [column for column in options if column.role is None and column.distinct_count > 1]
    if len(options) > 1:  # R and pandas number the rows in a column without a name
        options = [column for column in options if not (column.counts_rows and names.key(column.name) in _NO_NAMES)]
    candidates = [candidate for column in options if (candidate := _candidate(table, column, taken))]
    likeliest = _by_contents(table, candidates, level_is_known)
    if len(likeliest) != 1:
        raise _refusal(table, [candidate.column for candidate in likeliest])
    return likeliest[0].column


def counted_rows(table: Table, taken: Collection[Column]) -> Column:
    """Return the times for `--rows-as-time`: each unit's rows, counted from 0."""
    columns = table.named_by_user("unit")
    if columns is None:
        columns = unit_role.labels(table, taken)[:1]
        others = [column for column in unit_role.candidates(table, taken) if not column.is_numeric]
        if others and not columns:
            raise table.refuse(f"{quoted(others)} may name the units", "unit", "pass --unit-column none")
    units = unit_role.named_by(table, columns)
    counts = np.zeros(units.codes.max() + 1, int)
    texts = []
    for unit in units.codes:
        texts.append(str(counts[unit]))
        counts[unit] += 1
    return table.new_column("the order of the rows (rows)", texts)


def time_of_day(table: Table, date: Column, taken: Collection[Column]) -> Column | None:
    """Return the column that holds the time of day, if it is needed to tell a unit's readings of one date apart."""
    clocks = [column for column in table.columns if column.mostly(lambda text: bool(_TIME_OF_DAY.fullmatch(text)))]
    if not date.is_dated or len(clocks) != 1:
        return None
    (clock,) = clocks
    columns = table.named_by_user("unit") or unit_role.labels(table, [clock, *taken])[:1]
    unit = unit_role.named_by(table, columns).codes
    if paths.repeated_share(unit, date.codes, clock.codes) < paths.repeated_share(unit, date.codes):
        return clock
    return None


def joined(table: Table, date: Column, clock: Column) -> Column:
    """Return one column of dates with their times of day."""
    pairs = zip(date.texts, clock.texts, strict=True)
    texts = [f"{day.removesuffix(' 00:00:00')} {time}".strip() for day, time in pairs]
    return table.new_column(f"{date.name} with {clock.name}", texts)
