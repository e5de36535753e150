"""Finds the column of levels, and refuses a table of lifetimes, which has none."""

import re
from collections.abc import Collection

import numpy as np

from baselines.advice.readings import names, paths
from baselines.advice.readings.columns import Column, Table, quoted
from baselines.advice.readings.unit_role import Units
from cbm_envs.core import checks

_STRAIGHT = 1 - 1e-9  # the trend of a second clock
_STEADY = 0.8
_FEW_VALUES = 4  # in a count, a flag or a setting
_OUTCOME = re.compile(r"fail(ed|ure)?|(right |left )?censored|suspen(ded|sion)|surviv(ed|or)", re.IGNORECASE)


def trends(table: Table, time: Column, units: Units, taken: Collection[Column]) -> dict[Column, float]:
    """Return the trend of each column that could be a level."""
    slopes = {}
    for column in table.columns:
        if not column.is_numeric or column is time or column in units.columns or column in taken:
            continue
        counts_repairs = column.is_whole and names.counts_repairs(column.name)
        if column.role in ("rate", "renewal") or counts_repairs or names.is_summary(names.bare(column.name)):
            continue
        slopes[column] = paths.trend(column.values, time.values, units.codes)
    if len(slopes) == 1:
        return slopes

    def is_clock(column: Column) -> bool:
        if column.counts_rows or (column.role is None and names.mentions(column.name, names.USAGE)):
            return True
        return abs(slopes[column]) > _STRAIGHT and column.role != "level" and not has_siblings(table, column)

    return {column: slope for column, slope in slopes.items() if not is_clock(column)}


def has_siblings(table: Table, column: Column) -> bool:
    """Say whether a column's name is one of a series, such as "flute_1" and "flute_2"."""
    if names.is_placeholder(column.name):
        return False
    pattern = names.pattern(column.name)
    return any(other is not column and names.pattern(other.name) == pattern for other in table.columns)


def heading(table: Table, slopes: dict[Column, float]) -> list[Column]:
    """List the columns that move towards the failure level."""
    return [column for column, slope in slopes.items() if paths.heads_for(column.values, slope, table.failure_level)]


def _is_coarse(column: Column) -> bool:
    """Say whether a column has as few values as a count or a setting."""
    return column.is_whole and column.distinct_count <= min(_FEW_VALUES, len(column.texts) / 2)


def _may_count_events(column: Column) -> bool:
    return _is_coarse(column) and column.known_values.min() in (0, 1)


def _is_near_failure(table: Table, column: Column, units: Units) -> bool:
    """Say whether a column changes within the units, on a scale where the failure level could be met."""
    if not paths.steps(column.values, units.codes).any():
        return False
    distance = abs(table.failure_level - np.median(column.known_values))
    return bool(distance < 2 * np.ptp(column.known_values))


def _likeliest(table: Table, slopes: dict[Column, float], units: Units) -> list[Column]:
    """Narrow the columns down, first by name and trend together, and then by either."""
    named = [column for column in slopes if column.role == "level"]
    moving = [column for column in slopes if abs(slopes[column]) >= paths.LEAST_TREND and column.role != "time"]
    towards_failure = [column for column in heading(table, slopes) if column in moving]
    if named_and_heading := [column for column in named if column in towards_failure]:
        return named_and_heading
    # A repair spoils the trend of a level, and gives one to the count of repairs.
    credible = [column for column in named if column in moving or _is_near_failure(table, column, units)]
    if not credible and towards_failure and all(map(_may_count_events, towards_failure)):
        return towards_failure + [column for column in slopes if not _is_coarse(column)]
    if credible or towards_failure:
        rivals = [column for column in towards_failure if not (credible and _is_coarse(column))]
        return rivals + credible
    return moving or named or list(slopes)


def _rate_as_level(table: Table, time: Column, units: Units, taken: Collection[Column]) -> list[Column]:
    """A level may be a rate, such as that of a disk's errors."""
    rates = [column for column in table.columns if column.role == "rate" and column.is_numeric and column not in taken]
    return heading(table, {column: paths.trend(column.values, time.values, units.codes) for column in rates})


def _is_in_order(time: Column, units: Units) -> bool:
    changes = paths.steps(time.values, units.codes)
    return paths.one_way_share(changes[changes != 0]) >= 0.9


def find(table: Table, slopes: dict[Column, float], time: Column, units: Units, taken: Collection[Column]) -> Column:
    """Choose the column of levels among those whose trends are given."""
    unit_count = units.codes.max() + 1
    has_paths = len(units.codes) >= 2 * unit_count
    if has_paths:  # with one reading a unit, a level cannot show that it changes
        slopes = {
            column: slope
            for column, slope in slopes.items()
            if column.role == "level" or paths.steps(column.values, units.codes).any()
        }
    likeliest = _likeliest(table, slopes, units)
    if not heading(table, slopes) and not any(column.role == "level" for column in slopes):
        likeliest = _rate_as_level(table, time, units, taken) or likeliest
    if len(likeliest) > 1:
        raise table.refuse(f"the level could be {quoted(likeliest)}", "level")
    if not likeliest:
        rates = [column for column in table.columns if column.role == "rate" and column not in taken]
        remedy = f"with --level-column {rates[0].name} if that is no production rate" if rates else ""
        raise table.refuse("no column looks like the level", "level", remedy)

    (level,) = likeliest
    units_are_named = any(column.role == "unit" or not column.is_numeric for column in units.columns)
    if level in slopes and level.role != "level" and has_paths and not units_are_named:
        # Nothing but this column's own course says that the rows are readings.
        is_erratic = abs(slopes[level]) < _STEADY and not _is_in_order(time, units)
        if is_erratic or _is_coarse(level):
            raise table.refuse(f"{level.name!r} does not change like a level, and no other column does", "level")
    return level


def _outcomes(table: Table) -> list[Column]:
    """List the columns that say whether a unit failed or is still running."""

    def is_outcome(column: Column) -> bool:
        if column.distinct_count > 2 * _FEW_VALUES:
            return False
        has_outcomes = any(_OUTCOME.fullmatch(text) for text in set(column.texts))
        return has_outcomes or (names.mentions(column.name, names.OUTCOMES) and not column.is_empty)

    return [column for column in table.columns if is_outcome(column)]


def are_clearly_readings(table: Table, level: Column, time: Column, units: Units) -> bool:
    """Say whether a table has paths of wear, although it may also say which units failed."""
    if level.role == "level" or table.layout.level_column or not _outcomes(table):
        return True
    if names.mentions(level.name, names.FREQUENCIES):
        return False
    if level in _outcomes(table) or any(column in units.columns for column in _outcomes(table)):
        return False
    if not units.columns:  # one unit does not fail and recover again and again
        changes = min(np.count_nonzero(np.diff(column.codes)) for column in _outcomes(table))
        if changes > 2 * (units.codes.max() + 1) + len(units.codes) / 10:
            return False
    return abs(paths.trend(level.values, time.values, units.codes)) >= paths.LEAST_TREND and not _is_coarse(level)


def check_not_lifetimes(table: Table) -> None:
    """For a table in which no paths were found: refuse it as one of lifetimes, if it looks like that."""
    if any(column.role == "level" and column.is_numeric for column in table.columns) or table.layout.level_column:
        return
    numeric = [column for column in table.columns if column.is_numeric]
    outcomes = _outcomes(table)
    lifetimes = [column for column in numeric if names.mentions(column.name, names.LIFETIMES)]
    units_recur = any(column.role == "unit" and column.distinct_count < len(column.texts) for column in table.columns)
    if outcomes:
        sign = f"{outcomes[0].name!r} seems to say which units failed"
    elif lifetimes and not units_recur:
        sign = f"there is a column {lifetimes[0].name!r}"
    elif len(numeric) == 1 and numeric[0].role == "time" and not units_recur:
        sign = f"{numeric[0].name!r} is the only column of numbers"
    else:
        return
    raise checks.InputError(
        f"{table.body.source}: these look like lifetimes, and not like readings of wear ({sign}). A fit needs a level "
        "that was measured several times on each unit; if a column holds that, name it with --level-column"
    )
