"""Finds what tells the units apart."""

import itertools
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from baselines.advice.readings import names, paths
from baselines.advice.readings.columns import Column, Table, quoted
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
    if column.role is not None or names.counts_repairs(column.name):
        return False
    holds_labels = column.is_whole or not column.is_numeric
    return holds_labels and column.distinct_count - 1 < len(column.texts) / 2


def _may_number_repeats(column: Column) -> bool:
    return column.role is None and names.mentions(column.name, names.REPETITIONS)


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
    names_one_unit = any(column.role == "unit" and column.distinct_count == 1 for column in table.columns)
    if marks_renewals or names_one_unit:
        return None
    runs = paths.runs(time.values, np.zeros(len(time.texts), int))
    return None if runs is None else Units([], runs, by_restarts=True)


def possibilities(table: Table, time: Column, taken: Collection[Column]) -> Iterator[Units]:
    """Yield the ways to tell units apart under which hardly a time repeats, the simplest first."""
    if (given := table.named_by_user("unit")) is not None:
        yield named_by(table, given)
        return
    columns = candidates(table, [time, *taken])
    clear = labels(table, [time, *taken])
    if table.layout.repeats:  # repeated times then show nothing
        if clear or not columns:
            yield named_by(table, clear[:1])
        return

    def repeated_share(choice: list[Column]) -> float:
        return paths.repeated_share(time.codes, *(column.codes for column in choice))

    def passing(choices: list[list[Column]]) -> Iterator[Units]:
        for choice in choices:
            only_numbers_repeats = bool(clear and choice) and all(map(_may_number_repeats, choice))
            if not only_numbers_repeats and repeated_share(choice) < _FEW_REPEATS:
                yield named_by(table, choice)

    yield from passing([[column] for column in clear])
    yield from passing([[]])
    yield from passing(sorted(([column] for column in columns), key=repeated_share))
    yield from passing([list(pair) for pair in itertools.combinations(columns, 2)])
    if clear:  # as in train, axle and side
        others = [column for column in columns if column is not clear[0]]
        yield from passing([[clear[0], *pair] for pair in itertools.combinations(others, 2)])

    # From here on times may repeat. Whether the rows are repeated readings is judged once they have been read.
    if clear:
        yield named_by(table, clear[:1])
    elif any(names.bare(column.name) == "unit" for column in table.columns):  # it names one unit in all rows
        yield named_by(table, [])
    elif restarted := _by_restarts(table, time):
        yield restarted


def _are_listed_apart(unit: Array, finer: Array, time: Array) -> bool:
    """Say whether the finer units are listed one after the other, although they take turns in time."""
    turns_in_file = np.count_nonzero(paths.steps(finer, unit))
    turns_in_time = np.count_nonzero(paths.steps(finer, unit, time))
    return bool(turns_in_file <= finer.max() - unit.max() and turns_in_time > 2 * turns_in_file)


def _splits_further(column: Column, units: Units, wear: Array, time: Array) -> bool:
    """Say whether a column is a further part of the units' names, as a region is beside the number of a section.

    Any column thins out noisy readings, and so removes falls. One more sign is therefore needed.
    """
    finer = paths.combined(units.codes, column.codes)
    if finer.max() == units.codes.max():
        return False
    is_place = names.mentions(column.name, names.PLACES)
    if is_place and _are_listed_apart(units.codes, finer, time):
        return True
    # A group, such as a temperature, passes for a unit if its members are never read at the same time.
    is_guessed = bool(units.columns) and not any(part.role == "unit" for part in units.columns)
    is_within_group = is_guessed and column.distinct_count == finer.max() + 1
    removes_falls = paths.total_fall(wear, time, finer) < paths.total_fall(wear, time, units.codes) / 4
    if is_within_group and removes_falls and _are_listed_apart(units.codes, finer, time):
        return True
    if not paths.are_two_paths_mixed(wear, time, units.codes, finer):
        return False
    if is_place:
        return True
    runs = paths.runs(time, units.codes)
    if runs is not None and paths.combined(runs, finer).max() == runs.max():  # it changes only where times restart
        return True
    follows_in_time = np.count_nonzero(paths.steps(finer, units.codes, time)) <= finer.max() - units.codes.max()
    if follows_in_time:  # the falls are those of renewals
        return False
    return paths.roughness(wear, time, finer) < paths.roughness(wear, time, units.codes) / 2


def _are_repeats(wear: Array, time: Column, coarser: Array, finer: Array) -> bool:
    """Say whether the levels at one time differ much less within `coarser` than they do from one time to the next."""
    at_one_time = np.abs(paths.steps(wear, paths.combined(coarser, time.codes)))
    along_paths = np.abs(paths.steps(wear, finer, time.values))
    if len(at_one_time) == 0 or len(along_paths) == 0:
        return False
    return bool(at_one_time.mean() < paths.SMALL_NEXT_TO_A_STEP * along_paths.mean())


def _is_needless(table: Table, part: Column, units: Units, wear: Array, time: Column) -> bool:
    """Say whether the paths are just as orderly without a column, as they are without the name of the inspector."""
    if part.role == "unit":
        return False
    coarser = named_by(table, [column for column in units.columns if column is not part]).codes
    if _may_number_repeats(part) and _are_repeats(wear, time, coarser, units.codes):
        return True
    if paths.repeated_share(time.codes, coarser) > paths.repeated_share(time.codes, units.codes):
        return False
    alternates = np.count_nonzero(paths.steps(units.codes, coarser, time.values)) > units.codes.max() - coarser.max()
    no_more_falls = paths.total_fall(wear, time.values, coarser) <= paths.total_fall(wear, time.values, units.codes)
    return bool(alternates and no_more_falls)


def refined(table: Table, units: Units, time: Column, level: Column, taken: Collection[Column]) -> Units:
    """Correct the units by the levels, which show where one name covers several paths.

    Units that are read on different days repeat no time, so the times alone cannot show that.
    """
    if table.layout.unit_column or table.layout.repeats or units.by_restarts:
        return units
    wear = level.values * paths.direction(level.values, time.values, table.failure_level)
    chosen_by_times = units.columns
    for column in candidates(table, [time, level, *units.columns, *taken]):
        if _splits_further(column, units, wear, time.values):
            finer = named_by(table, [part for part in table.columns if part is column or part in units.columns])
            is_enough_alone = column.distinct_count == finer.codes.max() + 1
            units = named_by(table, [column]) if is_enough_alone else finer
    for part in chosen_by_times:
        if part in units.columns and _is_needless(table, part, units, wear, time):
            units = named_by(table, [column for column in units.columns if column is not part])
    if units.is_one:
        restarted = _by_restarts(table, time)
        if restarted and paths.are_two_paths_mixed(wear, time.values, units.codes, restarted.codes):
            return restarted
    return units


def check_repeats_are_alike(table: Table, units: Units, time: Column, taken: Collection[Column]) -> None:
    """Refuse to take readings at one time for repeats while some column tells them apart."""
    repeated_share = paths.repeated_share(time.codes, units.codes)
    if table.layout.unit_column or table.layout.repeats or repeated_share < _FEW_REPEATS:
        return
    telling = [
        column
        for column in candidates(table, [time, *units.columns, *taken])
        if not _may_number_repeats(column)
        and paths.repeated_share(time.codes, units.codes, column.codes) < repeated_share
    ]
    if telling:
        problem = f"the times in {time.name!r} repeat within a unit, and {quoted(telling)} may be part of its name"
        raise table.refuse(
            problem, "unit", "name several with commas, or pass --repeats if these are repeated readings"
        )
