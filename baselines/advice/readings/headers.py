"""Tells a sheet's titles, header, units, notes and totals from its rows of data."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from baselines.advice.readings import cells, messages, names, numbers
from baselines.advice.readings.layout import ROLES, ROW_A_UNIT, Layout
from baselines.advice.readings.sheets import Row, Sheet
from baselines.advice.readings.text_files import SPACES
from cbm_envs.core import checks

_HEADER_WITHIN = 50  # rows that are not empty
_DATA_WITHIN = 200
_SUMMARY_FORMULA = re.compile(r"=(SUM|SUBTOTAL|AVERAGE|MEDIAN|MIN|MAX|STDEV)", re.IGNORECASE)


class Body(NamedTuple):
    """The data of a sheet, column by column.

    Attributes:
        header: The columns' names, with a unit from a row of units in brackets; or "column 1" and so on.
        rows: The number of each row in the file.
        skipped: What was left out, in words.
    """

    source: str
    separator: str
    header: list[str]
    has_header: bool
    rows: list[int]
    columns: list[list[str]]
    skipped: list[str]


def _value_count(row: Sequence[str]) -> int:
    return sum(map(cells.is_value, row))


def _is_data(row: Sequence[str]) -> bool:
    return _value_count(row) >= 2


def _filled_count(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def _width(row: Sequence[str]) -> int:
    return max(position for position, cell in enumerate(row) if cell) + 1


def _roles_in(row: Sequence[str]) -> set[str | None]:
    return {names.role(cell) for cell in row} - {None}


def _named_header(rows: list[list[str]], layout: Layout) -> int | None:
    """Find the first row that names the user's columns, or a time and one more role, and has data soon after it."""
    wanted = {names.key(name) for role in ROLES for name in layout.names_for(role) if not name.isdigit()}
    for position, row in enumerate(rows[:_HEADER_WITHIN]):
        roles = _roles_in(row)
        spellings = {*map(names.key, row), *map(names.bare, row)}
        names_wanted = bool(wanted) and wanted <= spellings and _filled_count(row) > 1
        names_roles = "time" in roles and len(roles) > 1
        if not (names_wanted or names_roles) or _is_data(row):
            continue
        data = [later for later in rows[position + 1 : position + 4] if _is_data(later)]
        fits_the_data = bool(data) and _filled_count(row) > _filled_count(data[0]) / 2
        ends_the_file = not data and position + 4 > len(rows)
        if fits_the_data or ends_the_file:
            next_is_better = position + 1 < len(rows) and len(_roles_in(rows[position + 1])) > len(roles)
            return position + 1 if next_is_better else position
    return None


def _is_units(row: Sequence[str]) -> bool:
    """Say whether a row holds units of measure, such as "h, mm, mm"."""
    texts = [cell for cell in row if not cells.is_missing(cell)]
    if _value_count(texts):
        return False
    are_short = all(len(cell) <= 3 or re.fullmatch(r"[(\[].*[)\]]", cell) or names.time_unit(cell) for cell in texts)
    return are_short and (len(set(texts)) < len(row) or any(map(names.time_unit, texts)))


def _are_whole(row: Sequence[str]) -> bool:
    return all(numbers.roughly(cell) % 1 == 0 for cell in row if cells.is_value(cell))


def _looks_like_times(row: Sequence[str], next_row: Sequence[str]) -> bool:
    """Say whether a row has dates, or numbers that rise in equal steps or are whole where those below are not."""
    values = [cell for cell in row if cells.is_value(cell)]
    if len(values) <= 3:
        return False
    if all(map(cells.is_date, values)):
        return True
    steps = np.diff([numbers.roughly(cell) for cell in values]).round(9)
    if not (steps > 0).all():
        return False
    return len(set(steps)) == 1 or (_are_whole(row) and not _are_whole(next_row))


def _heads_unnamed_units(rows: list[list[str]]) -> bool:
    """Say whether the first of these rows holds times, and each of the others the levels of a unit without a name."""
    first, *others = rows[:_DATA_WITHIN]
    if not _looks_like_times(first, others[0]):
        return False
    width = _width(first)
    padded = [row[:width] + [""] * (width - len(row)) for row in others]
    grid = np.array([[numbers.roughly(cell) for cell in row] for row in padded])
    along_rows = np.nansum(np.diff(grid, axis=1))
    travelled = np.nansum(np.abs(np.diff(grid, axis=1)))
    if not abs(along_rows) > 0.3 * travelled:
        return False
    # In other layouts the first row is like the rest, and a column of times goes on from it in steps of its own.
    whole = np.vstack([[numbers.roughly(cell) for cell in first[:width]], grid])
    down_columns = np.diff(whole, axis=0)
    goes_on = (np.mean(down_columns > 0, axis=0) > 0.7) & (down_columns[0] > 0)
    return not goes_on.any() or len(others) < 3


def _is_header_of_numbers(rows: list[list[str]]) -> bool:
    """A header may be numbers, as times or as the units' names. They or its corner are then unlike the cells below."""
    if len(rows) < 2:
        return False
    corner = rows[0][0]
    below_corner = rows[1][0]
    if cells.is_value(corner):
        return _heads_unnamed_units(rows)
    if not corner:
        return True
    if corner == below_corner:
        return False
    is_role = names.role(corner) is not None and not re.search(r"\d", corner)
    return is_role or cells.is_value(below_corner) or _looks_like_times(rows[0], rows[1])


def _find_header(sheet: Sheet, layout: Layout) -> tuple[int | None, int]:
    """Return the position of the header, if there is one, and that of the first row after it."""
    if sheet.has_header:
        return 0, 1
    rows = [row.cells for row in sheet.rows[: 2 * _DATA_WITHIN]]
    if (named := _named_header(rows, layout)) is not None:
        return named, named + 1

    data = [position for position, row in enumerate(rows[:_DATA_WITHIN]) if _is_data(row)]
    if not data:  # levels without times, or lifetimes
        data = [position for position, row in enumerate(rows[:_DATA_WITHIN]) if _value_count(row)]
    if not data:
        shown = ", ".join(rows[0])[:200]
        raise checks.InputError(f"{sheet.source} has no row with a time and a level; its first row is: {shown}")
    usual_width = Counter(_width(rows[position]) for position in data).most_common(1)[0][0]
    first = next(position for position in data if _width(rows[position]) >= usual_width or position + 1 in data)
    if _is_header_of_numbers(rows[first:]):
        return first, first + 1

    def could_be_header(row: list[str]) -> bool:
        if sheet.separator == SPACES and not usual_width - 1 <= len(row) <= usual_width:
            return False  # a title has another number of words
        is_filled = usual_width <= 2 or _filled_count(row) > usual_width / 2
        return is_filled and _width(row) >= min(usual_width, 2) and not _value_count(row)

    above = [position for position in range(max(first - 4, 0), first) if could_be_header(rows[position])]
    if not above and layout.layout == ROW_A_UNIT:  # this layout needs a header, and it may look like data
        return first, first + 1
    if not above:
        return None, first
    header = above[-2] if len(above) > 1 and _is_units(rows[above[-1]]) else above[-1]
    return header, header + 1


def _with_units(header: list[str], units: list[str]) -> list[str]:
    pairs = itertools.zip_longest(header, units[: len(header)], fillvalue="")
    return [name if cells.is_missing(unit) else f"{name} ({unit.strip('()[]')})" for name, unit in pairs]


def _reason_to_skip(row: list[str], header_row: list[str]) -> str | None:
    if row == header_row:
        return "repeated headers"
    if len(row) > 1 and all(map(cells.is_missing, row)):
        return "no values"
    label = next(filter(None, row))
    if names.is_summary(label) or (isinstance(label, cells.Formula) and _SUMMARY_FORMULA.match(label)):
        return "totals"
    if label.startswith("#") and not _is_data(row):
        return "notes"
    if label == row[0] and not any(row[1:]) and not cells.is_value(label):
        return "notes"
    return None


def body_of(sheet: Sheet, layout: Layout) -> Body:
    """Find the header and the data."""
    header_position, first = _find_header(sheet, layout)
    header_row = [] if header_position is None else sheet.rows[header_position].cells
    rows = sheet.rows[first:]
    skipped: defaultdict[str, list[int]] = defaultdict(list)
    for title in sheet.rows[: first if header_position is None else header_position]:
        skipped["titles"].append(title.number)

    widths = [_width(row.cells) for row in rows[:1000] if _is_data(row.cells)]
    width = max(widths, default=len(header_row) or len(rows[0].cells))
    header = list(header_row) or [f"column {number}" for number in range(1, width + 1)]
    if sheet.separator == SPACES and len(header) == width - 1:  # R writes no name above its row labels
        header.insert(0, "")
    if header_row and rows and not _value_count(rows[0].cells) and not all(map(cells.is_missing, rows[0].cells)):
        header = _with_units(header, rows[0].cells)
        skipped["units of measure"].append(rows[0].number)
        rows = rows[1:]

    kept: list[Row] = []
    too_long = []
    for row in rows:
        if reason := _reason_to_skip(row.cells, header_row):
            skipped[reason].append(row.number)
        elif sheet.separator and any(row.cells[len(header) :]):
            too_long.append(row.number)
        else:
            kept.append(row)
    if too_long:
        raise checks.InputError(
            f"{sheet.source}, {messages.in_rows(too_long, 1000)}: there are more cells than the {len(header)} of the "
            "header; a decimal comma in a comma-separated file needs quotes, or semicolons between the cells"
        )
    if not kept:
        raise checks.InputError(f"{sheet.source} has a header but no readings")

    columns = []
    for position in range(len(header)):
        columns.append([row.cells[position] if position < len(row.cells) else "" for row in kept])
    in_words = [f"{reason} in {messages.in_rows(row_numbers)}" for reason, row_numbers in skipped.items()]
    row_numbers = [row.number for row in kept]
    return Body(
        sheet.source, sheet.separator, header, bool(header_row), row_numbers, columns, [*sheet.skipped, *in_words]
    )
