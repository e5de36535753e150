"""Brings a table of any usual layout to one with a reading in each row."""

from baselines.advice.readings import level_role, names, time_role, unit_role, wide
from baselines.advice.readings.columns import Column, Table, quoted
from baselines.advice.readings.layout import COLUMN_A_UNIT, ROLES, ROW_A_READING, ROW_A_UNIT
from baselines.advice.readings.long_table import LongTable
from baselines.advice.readings.unit_role import Units
from cbm_envs.core import checks


def _given_roles(table: Table) -> dict[str, list[Column]]:
    """Return the columns that the user has named for each role, and a column that is plainly named "level"."""
    roles = {role: columns for role in ROLES if (columns := table.named_by_user(role)) is not None}
    named = [column for columns in roles.values() for column in columns]
    for column in named:
        if named.count(column) > 1:
            flags = " and ".join(f"--{role}-column" for role, columns in roles.items() if column in columns)
            raise checks.InputError(f"the column {column.name!r} is named twice, in {flags}; it can have one role")
    if "level" not in roles and table.layout.layout != COLUMN_A_UNIT:
        level = table.find("level", "level")
        if level is not None and level not in named:
            roles["level"] = [level]
    return roles


def _taken(roles: dict[str, list[Column]]) -> list[Column]:
    return [column for columns in roles.values() for column in columns]


def _time(table: Table, roles: dict[str, list[Column]]) -> Column:
    """Return the times, and note under their role the columns that they come from."""
    if table.layout.rows_as_time:
        return time_role.counted_rows(table, _taken(roles))
    if "time" not in roles:
        roles["time"] = [time_role.find(table, _taken(roles), roles.get("level", []))]
    (time,) = roles["time"]
    if clock := time_role.time_of_day(table, time, _taken(roles)):
        roles["time"].append(clock)
        return time_role.joined(table, time, clock)
    return time


def _units(table: Table, time: Column, taken: list[Column]) -> Units:
    if units := next(unit_role.possibilities(table, time, taken), None):
        return units
    if candidates := unit_role.candidates(table, taken):
        problem = (
            f"the times in {time.name!r} repeat, and no column tells the units apart, not even {quoted(candidates)} "
            "(if each piece was measured only once, there are no paths of wear to fit)"
        )
        raise table.refuse(problem, "unit", "pass --unit-column none if these are repeats on one unit")
    return unit_role.named_by(table, [])  # whether the rows are repeats is judged once they have been read


def _add_rate_and_renewal(table: Table, roles: dict[str, list[Column]]) -> None:
    """These two roles are found by name alone."""
    free = [column for column in table.columns if column not in _taken(roles) and not column.is_empty]
    for role in ("rate", "renewal"):
        # A unit such as mm/day shows a rate of wear.
        matches = [column for column in free if column.role == role and "/" not in names.measure(column.name)]
        if role == "renewal" and not matches:
            matches = [column for column in free if column.is_whole and names.counts_repairs(column.name)][:1]
        if role in roles or not matches:
            continue
        if len(matches) > 1:
            raise table.refuse(f"the {role} could be {quoted(matches)}", role)
        roles[role] = matches


def _as_it_stands(table: Table, time: Column, units: Units, roles: dict[str, list[Column]]) -> LongTable:
    """Return a table that already has a reading in each row."""
    body = table.body
    result = LongTable(body.source, body.separator, body.rows, cells={}, names={})
    parts = units.columns
    if units.is_one and "unit" not in roles:  # a column may still give the one unit's name
        parts = [column for column in table.columns if column.role == "unit" and column.distinct_count == 1]
        parts = [column for column in parts if not column.is_empty and column not in _taken(roles)][:1]
    if units.by_restarts:
        result.names["unit"] = "a new one wherever the time starts again"
        result.cells["unit"] = [f"series {code + 1}" for code in units.codes]
    elif parts:
        result.names["unit"] = " with ".join(column.name for column in parts)
        result.cells["unit"] = [" ".join(texts).strip() for texts in zip(*(part.texts for part in parts), strict=True)]
    if len(parts) > 1:
        coarsest = min(parts, key=lambda column: column.distinct_count)
        result.unit_groups = [(coarsest.name, coarsest.texts)]

    result.names["time"] = time.name
    result.cells["time"] = time.texts
    for role in ("level", "rate", "renewal"):
        for column in roles.get(role, ()):
            result.names[role] = column.name
            result.cells[role] = column.texts
    used = [*_taken(roles), *parts]
    result.unused = [(other.name, other.texts) for other in table.columns if other not in used and not other.is_empty]
    return result


def _with_times_down_a_column(table: Table) -> LongTable:
    shape = table.layout.layout
    roles = _given_roles(table)
    time = _time(table, roles)
    units = _units(table, time, _taken(roles))
    if "level" not in roles:
        slopes = level_role.trends(table, time, units, _taken(roles))
        if shape == COLUMN_A_UNIT:
            unit_columns = list(slopes)
        elif shape is None and not units.columns:
            unit_columns = wide.unit_columns(table, slopes)
        else:
            unit_columns = []
        if unit_columns:
            return wide.from_columns(table, time, unit_columns, roles.get("time", []))
        roles["level"] = [level_role.find(table, slopes, time, units, _taken(roles))]

    (level,) = roles["level"]
    units = unit_role.refined(table, units, time, level, _taken(roles))
    if not level_role.are_clearly_readings(table, level, time, units):
        raise table.refuse(f"{level.name!r} does not change like a level, and no other column does", "level")
    _add_rate_and_renewal(table, roles)
    unit_role.check_repeats_are_alike(table, units, time, _taken(roles))
    return _as_it_stands(table, time, units, roles)


def _unfolded(table: Table) -> LongTable | None:
    """Unfold a table that has no column of times: they stand in its header, or it lists fixed levels."""
    layout = table.layout
    if layout.layout == ROW_A_UNIT:
        return wide.from_rows(table)
    if layout.layout == ROW_A_READING or layout.rows_as_time or layout.time_column or layout.level_column:
        return None
    if layout.layout is None and wide.has_a_row_for_each_unit(table):
        return wide.from_rows(table)
    if not any(map(layout.names_for, ROLES)) and wide.lists_levels(table):
        first, *others = (column for column in table.columns if not column.is_empty)
        return wide.from_columns(table, first, others, [first])
    return None


def long_table(table: Table) -> LongTable:
    """Find a table's layout and the role of each column."""
    if unfolded := _unfolded(table):
        wide.turn_round_if_needed(table, unfolded)
        return unfolded
    try:
        return _with_times_down_a_column(table)
    except checks.InputError:
        level_role.check_not_lifetimes(table)
        raise
