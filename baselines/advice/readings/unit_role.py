"""Finds what tells the units apart."""

import itertools
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from baselines.advice.readings import names, paths
from baselines.advice.readings.columns import Column, Table
from cbm_envs.engine.compiled import Array

_MOST_CANDIDATES = 8
_FEW_REPEATS = 0.1  # of the rows; a renewal may share its time with a reading


class Units(NamedTuple):
    """Which unit each row belongs to.

    Attributes:
        columns: Those that name a unit together. There are none for a single unit, or if `by_restarts`.
        codes: The number of each row's unit.
        by_restarts: Whether a new unit begins wherever the time starts again.
    """

    columns: list[Column]
    codes: Array
    by_restarts: bool = False

    @property
    def is_one(self) -> bool:
        """Whether nothing splits the rows."""
        return not self.columns and not self.by_restarts


def named_by(table: Table, columns: list[Column]) -> Units:
    """Return the units that these columns name."""
    one_unit = np.zeros(len(table.body.rows), int)
    return Units(columns, paths.combined(one_unit, *(column.codes for column in columns)))


def _may_name_units(column: Column) -> bool:
    if column.is_dated or column.is_duration or column.distinct_count == 1:
        return False
    if column.role == "unit":
        return not any(map(str.isdigit, column.name))  # "Unit 3" holds one unit's levels
    if column.role is not None or names.counts_repairs(column.name) or names.mentions(column.name, names.REPETITIONS):
        return False
    holds_labels = column.is_whole or not column.is_numeric
    return holds_labels and column.distinct_count - 1 < len(column.texts) / 2


def candidates(table: Table, taken: Collection[Column]) -> list[Column]:
    """List the columns that may name units, the likeliest first."""

    def unlikeliness(column: Column) -> tuple[bool, bool, bool, int]:
        return names.bare(column.name) != "unit", column.role != "unit", column.is_numeric, column.distinct_count

    columns = [column for column in table.columns if column not in taken and _may_name_units(column)]
    return sorted(columns, key=unlikeliness)[:_MOST_CANDIDATES]


def labels(table: Table, taken: Collection[Column]) -> list[Column]:
    """List the columns that clearly name units: by their own name, or as a first column that is full of text."""

    def is_leading_text(column: Column) -> bool:
        return column is table.columns[0] and not column.is_numeric and all(column.texts)

    return [column for column in candidates(table, taken) if column.role == "unit" or is_leading_text(column)]


def _by_restarts(table: Table, time: Column) -> Units | None:
    marks_renewals = table.layout.renewal_column or any(column.role == "renewal" for column in table.columns)
    if marks_renewals:
        return None
    runs = paths.runs(time.values, np.zeros(len(time.texts), int))
    return None if runs is None else Units([], runs, by_restarts=True)


def find(table: Table, time: Column, taken: Collection[Column]) -> Units | None:
    """Return the simplest units within which hardly a time repeats, or else those that a column clearly names.

    Returns None if the times repeat and nothing explains it.
    """
    if (given := table.named_by_user("unit")) is not None:
        return named_by(table, given)
    columns = candidates(table, [time, *taken])
    clear = labels(table, [time, *taken])
    if table.layout.repeats:  # repeated times then show nothing
        return named_by(table, clear[:1]) if clear or not columns else None
    choices = [
        *([column] for column in clear),
        [],
        *([column] for column in columns),
        *(list(pair) for pair in itertools.combinations(columns, 2)),
    ]
    for choice in choices:
        if paths.repeated_share(time.codes, *(part.codes for part in choice)) < _FEW_REPEATS:
            return named_by(table, choice)
    if clear:
        return named_by(table, clear[:1])
    if any(names.bare(column.name) == "unit" for column in table.columns):  # it names one unit in all rows
        return named_by(table, [])
    return _by_restarts(table, time)


def _splits_further(column: Column, units: Units, wear: Array, time: Array) -> bool:
    """Say whether a column is a further part of the units' names, as a region is beside the number of a section.

    Any column thins out noisy readings, and so removes falls. One more sign is therefore needed.
    """
    finer = paths.combined(units.codes, column.codes)
    if finer.max() == units.codes.max() or not paths.are_two_paths_mixed(wear, time, units.codes, finer):
        return False
    if names.mentions(column.name, names.PLACES):
        return True
    runs = paths.runs(time, units.codes)
    if runs is not None and paths.combined(runs, finer).max() == runs.max():  # it changes only where times restart
        return True
    usual_step = np.median(np.abs(paths.steps(wear, units.codes, time)))
    usual_finer_step = np.median(np.abs(paths.steps(wear, finer, time)))
    return bool(usual_finer_step < usual_step / 2)


def refined(table: Table, units: Units, time: Column, level: Column, taken: Collection[Column]) -> Units:
    """Split the units further where the levels show that one name covers several paths.

    Units that are read on different days repeat no time, so the times alone cannot show that.
    """
    if table.layout.unit_column or table.layout.repeats or units.by_restarts:
        return units
    wear = level.values * paths.direction(level.values, time.values, table.failure_level)
    for column in candidates(table, [time, level, *units.columns, *taken]):
        if _splits_further(column, units, wear, time.values):
            parts = [part for part in table.columns if part is column or part in units.columns]
            finer = named_by(table, parts)
            is_enough_alone = column.distinct_count == finer.codes.max() + 1
            units = named_by(table, [column]) if is_enough_alone else finer
    if units.is_one:
        restarted = _by_restarts(table, time)
        if restarted and paths.are_two_paths_mixed(wear, time.values, units.codes, restarted.codes):
            return restarted
    return units
