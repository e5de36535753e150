"""Tables with a row or a column for each unit."""

import re

import numpy as np

from baselines.advice.readings import cells, level_role, messages, names, paths
from baselines.advice.readings.columns import Column, Table
from baselines.advice.readings.layout import COLUMN_A_UNIT, ROW_A_UNIT
from baselines.advice.readings.long_table import LongTable
from cbm_envs.core import checks

_TIME_IN_WORDS = re.compile(r"(?P<before>\D*?)(?P<time>\d+(?:[.,]\d+)?)(?P<after>\D*)")  # as in "day 10" or "t250"
_FEWEST_TIMES = 3
_CLEARLY_STRONGER = 0.15  # of two trends


def _times_in_header(table: Table) -> tuple[dict[Column, str], str]:
    """Return the time above each column that has one, if they rise from left to right, and the words around them."""
    times = {column: column.name for column in table.columns if cells.is_value(column.name)}
    words = ""
    if len(times) < _FEWEST_TIMES and table.body.has_header:
        matches = {column: match for column in table.columns if (match := _TIME_IN_WORDS.fullmatch(column.name))}
        surroundings = {(match["before"], match["after"]) for match in matches.values()}
        if len(surroundings) == 1:
            times = {column: match["time"] for column, match in matches.items()}
            words = " ".join(surroundings.pop()).strip()
    if len(times) < _FEWEST_TIMES:
        return {}, words
    header = table.new_column("", list(times.values()))
    if header.is_dated or (np.diff(header.values) > 0).all():
        return times, words
    return {}, words


def _trends(columns: list[Column]) -> tuple[float, float]:
    """Return how steadily the cells of these columns move along the rows, and down the columns."""
    grid = np.array([column.values for column in columns])
    column_number, row_number = np.indices(grid.shape).reshape(2, -1)
    along_rows = paths.trend(grid.ravel(), column_number.astype(float), row_number)
    down_columns = paths.trend(grid.ravel(), row_number.astype(float), column_number)
    return abs(along_rows), abs(down_columns)


def _check_no_header_was_missed(table: Table) -> None:
    """Irregular times above rows of units look like one more unit."""
    first, *others = table.columns
    if table.body.has_header or len(others) <= _FEWEST_TIMES or not all(column.is_numeric for column in others):
        return
    if first.is_numeric or first.is_dated or first.is_duration or first.distinct_count < len(first.texts):
        return
    raise checks.InputError(
        f"{table.body.source} seems to have a row for each unit, but no header of times. If the first row holds them, "
        f"pass --layout {ROW_A_UNIT}; otherwise add such a row"
    )


def has_a_row_for_each_unit(table: Table) -> bool:
    """Say whether wear runs along the rows, and not down the columns. If both seem so, only the user can tell."""
    _check_no_header_was_missed(table)
    times, words = _times_in_header(table)
    others = [column for column in table.columns if column not in times]
    if not times or any(column.role == "time" or column.is_dated or column.is_duration for column in others):
        return False
    if any(column.role == "unit" for column in others):
        return True
    numbers_units = bool(words) and not names.time_unit(words)  # as in "flute 1", "flute 2"
    if others and not any(column.is_numeric for column in others):
        return True
    if numbers_units and (others or names.role(words) != "time"):
        return False

    along_rows, down_columns = _trends(list(times))
    if not others:  # there is no column that could hold times
        return along_rows > down_columns - _CLEARLY_STRONGER
    if abs(along_rows - down_columns) < _CLEARLY_STRONGER:
        raise checks.InputError(
            f"{table.body.source} may have a row for each unit or a column for each unit; "
            f"pass --layout {ROW_A_UNIT} or --layout {COLUMN_A_UNIT}"
        )
    return along_rows > down_columns


def from_rows(table: Table) -> LongTable:
    """Unfold a table with a row for each unit."""
    body = table.body
    times, words = _times_in_header(table)
    if not times:
        raise checks.InputError(f"{body.source} has no header with three or more rising times, as {ROW_A_UNIT} needs")
    others = [column for column in table.columns if column not in times and not names.is_summary(column.name)]
    unit_columns = table.named_by_user("unit")
    if unit_columns is None:
        distinct = [column for column in others if column.distinct_count == len(body.rows)]
        unit_columns = sorted(distinct, key=lambda column: column.role != "unit")[:1]
    if unit_columns:
        unit_name = " with ".join(column.name for column in unit_columns)
        labels = [" ".join(parts) for parts in zip(*(column.texts for column in unit_columns), strict=True)]
    else:
        unit_name = "each row"
        labels = [f"row {number}" for number in body.rows]
    return LongTable(
        body.source,
        body.separator,
        rows=body.rows * len(times),
        cells={
            "unit": labels * len(times),
            "time": [time for time in times.values() for _ in labels],
            "level": [text for column in times for text in column.texts],
        },
        names={"unit": unit_name, "time": f"the header {words}".strip(), "level": "a row for each unit"},
        unused=[(column.name, column.texts * len(times)) for column in others if column not in unit_columns],
        was_wide=True,
    )


def _series_of_units(table: Table, slopes: dict[Column, float], heading: list[Column]) -> list[Column]:
    """Return the columns whose names form a series, such as "P1", "P2", of which some head for failure."""
    patterns = {names.pattern(column.name) for column in heading}
    series = [column for column in slopes if names.pattern(column.name) in patterns]
    if not table.body.has_header or len(series) <= len(patterns):
        return []
    endings = {pattern.rpartition("#")[2] for pattern in patterns}
    if len(endings) > 1:  # as in "P1 depth", "P1 width", "P2 depth"
        shown = messages.listed(column.name for column in series)
        raise checks.InputError(
            f"{table.body.source} has several measures for each unit ({shown}); keep the columns of one"
        )
    return series


def unit_columns(table: Table, slopes: dict[Column, float]) -> list[Column]:
    """Return the columns that are each a unit's levels, or none if the table has one unit and further measures."""
    heading = level_role.heading(table, slopes)
    if series := _series_of_units(table, slopes, heading):
        return series
    named_as_levels = [column for column in heading if column.role == "level"]
    if len(heading) < 2 or len(named_as_levels) == 1:
        return []

    starts = np.array([column.known_values[0] for column in heading])
    spreads = np.array([column.known_values.std() for column in heading])
    start_alike = np.ptp(starts) <= 0.3 * np.abs(table.failure_level - starts).max()
    is_steady = abs(slopes[heading[spreads.argmin()]]) >= 0.8  # a slow unit still wears; the weather only wanders
    move_alike = spreads.max() <= (8 if is_steady else 4) * spreads.min()
    are_few_measures = len(heading) < 4 and named_as_levels == heading
    if start_alike and move_alike and not are_few_measures:
        return heading
    shown = messages.listed(repr(column.name) for column in heading)
    raise checks.InputError(
        f"{table.body.source}: the columns {shown} may be units, or measures of one unit; "
        f"pass --layout {COLUMN_A_UNIT}, or name the one with --level-column"
    )


def from_columns(table: Table, time: Column, units: list[Column], used: list[Column]) -> LongTable:
    """Unfold a table with a column for each unit. `used` are the columns that the time comes from."""
    body = table.body
    labels = [column.name.removesuffix(f" ({names.measure(column.name)})") for column in units]
    if len(set(map(names.key, labels))) < len(labels):
        labels = [f"{label} ({number})" for number, label in enumerate(labels, 1)]
    level_name = "a column for each unit"
    if measure := names.measure(units[0].name):
        level_name += f" ({measure})"
    others = [column for column in table.columns if column not in (*used, *units) and not column.is_empty]
    return LongTable(
        body.source,
        body.separator,
        rows=body.rows * len(units),
        cells={
            "unit": [label for label in labels for _ in body.rows],
            "time": time.texts * len(units),
            "level": [text for column in units for text in column.texts],
        },
        names={"unit": f"the columns {messages.listed(labels)}", "time": time.name, "level": level_name},
        unused=[(column.name, column.texts * len(units)) for column in others],
        was_wide=True,
    )


def lists_levels(table: Table) -> bool:
    """Say whether the first column holds fixed levels, and each of three or more others a unit's times."""
    filled = [column for column in table.columns if not column.is_empty]
    if len(filled) < 4 or not all(column.is_numeric for column in filled):
        return False
    first, *others = filled
    if first.role == "time" or names.mentions(first.name, names.USAGE) or len(first.texts) < 2:
        return False
    direction = float(np.sign(np.diff(first.values)).mean())
    if abs(direction) != 1 or not paths.heads_for(first.values, direction, table.failure_level):
        return False
    all_rise = all((np.diff(column.known_values) > 0).all() for column in others)
    return all_rise and not any(paths.heads_for(column.values, 1, table.failure_level) for column in others)


def turn_round_if_needed(table: Table, unfolded: LongTable) -> None:
    """Swap times and levels, if the table's edge lists fixed levels and its inside the times of reaching them."""
    edge = table.new_column(unfolded.names["time"], unfolded.cells["time"])
    inside = table.new_column("", unfolded.cells["level"])
    if edge.is_dated or edge.is_duration or edge.role == "time":
        return
    slope = paths.trend(inside.values, edge.values, table.new_column("", unfolded.cells["unit"]).codes)
    edge_suits = paths.heads_for(edge.values, slope, table.failure_level)
    if not edge_suits or paths.heads_for(inside.values, slope, table.failure_level):
        return
    pairs = zip(edge.texts, inside.texts, strict=True)
    unfolded.cells["level"] = ["" if cells.is_missing(time) else level for level, time in pairs]
    unfolded.cells["time"] = inside.texts
    unfolded.names["time"] = unfolded.names["level"]
    unfolded.names["level"] = edge.name
