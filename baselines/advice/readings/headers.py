"""Tells a sheet's titles, header, units, notes and totals from its rows of data."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from baselines.advice.readings import cells, names
from baselines.advice.readings.table import SPACES, Row, Sheet
from cbm_envs.core import checks

_HEADER_WITHIN = 50  # rows that are not empty


class Body(NamedTuple):
    """The data of a sheet, column by column."""

    source: str
    separator: str
    header: list[str]  # a unit from a row of units follows in brackets; "column 1", ... if there is no header
    has_header: bool
    rows: list[int]
    columns: list[list[str]]
    skipped: list[str]  # in words


def _is_data(row: Sequence[str]) -> bool:
    return sum(map(cells.is_value, row)) >= 2


def _width(row: Sequence[str]) -> int:
    return max(i for i, cell in enumerate(row) if cell) + 1


def _named_header(rows: Sequence[Row], given: Sequence[str]) -> int | None:
    """Find the first row that names a time and one more role, and has data soon after it."""
    wanted = set(map(names.key, given))
    for i, (_, row) in enumerate(rows[:_HEADER_WITHIN]):
        roles = {names.role(cell) for cell in row} - {None}
        named = wanted and wanted <= {*map(names.key, row), *map(names.bare, row)} and len(list(filter(None, row))) > 1
        following = [own for _, own in rows[i + 1 : i + 4] if _is_data(own)]
        fits = not following or sum(map(bool, row)) > sum(map(bool, following[0])) / 2
        if (
            (named or ("time" in roles and len(roles) > 1))
            and not _is_data(row)
            and fits
            and (following or i + 4 > len(rows))
        ):
            better = i + 1 < len(rows) and len({names.role(cell) for cell in rows[i + 1][1]} - {None}) > len(roles)
            return i + better
    return None


def _is_units(row: Sequence[str]) -> bool:
    texts = [cell for cell in row if not cells.is_missing(cell)]
    short = all(len(cell) <= 3 or re.fullmatch(r"[(\[].*[)\]]", cell) or names.time_unit(cell) for cell in texts)
    return (
        short
        and (len(set(texts)) < len(row) or any(map(names.time_unit, texts)))
        and not any(map(cells.is_value, texts))
    )


def _labels_numbers(first: Sequence[str], second: Sequence[str]) -> bool:
    """A header may be numbers, as times or as the units' names. They or its corner are then unlike the cells below."""
    corner = first[0]
    if cells.is_value(corner) or (corner and corner == second[0]):
        return False
    if not corner or cells.is_value(second[0]) or (names.role(corner) and not re.search(r"\d", corner)):
        return True
    values = [cell for cell in first if cells.is_value(cell)]
    steps = {round(b - a, 9) for a, b in itertools.pairwise(map(cells.roughly, values))}
    whole, whole_below = (
        all(cells.roughly(cell) % 1 == 0 for cell in row if cells.is_value(cell)) for row in (first, second)
    )
    return len(values) > 3 and (
        all(map(cells.is_date, values)) or (min(steps) > 0 and (len(steps) == 1 or whole > whole_below))
    )


def _find_header(sheet: Sheet, given: Sequence[str]) -> tuple[int | None, int]:
    """Return the place of the header, if there is one, and that of the first row after it."""
    rows = sheet.rows
    if (named := _named_header(rows, given)) is not None:
        return named, named + 1
    data = [i for i, (_, row) in enumerate(rows[: 4 * _HEADER_WITHIN]) if _is_data(row)]
    if not data:
        shown = ", ".join(rows[0][1])[:200]
        raise checks.InputError(f"{sheet.source} has no row with a time and a level; its first row is: {shown}")
    usual = Counter(_width(rows[i][1]) for i in data).most_common(1)[0][0]
    first = next(i for i in data if _width(rows[i][1]) >= usual or i + 1 in data)
    if first + 1 < len(rows) and _labels_numbers(rows[first][1], rows[first + 1][1]):
        return first, first + 1
    above = [
        i for i in range(max(first - 4, 0), first) if sum(map(bool, rows[i][1])) > max(usual / 2, 1) - (usual == 2)
    ]
    above = [i for i in above if _width(rows[i][1]) > 1 and not any(map(cells.is_value, rows[i][1]))]
    if sheet.separator == SPACES:  # a title has another number of words
        above = [i for i in above if usual - 1 <= len(rows[i][1]) <= usual]
    if not above:
        return None, first
    header = above[-2] if len(above) > 1 and _is_units(rows[above[-1]][1]) else above[-1]
    return header, header + 1


def body_of(sheet: Sheet, given: Sequence[str]) -> Body:
    """Find the header and the data. `given` are the names of columns that the user has asked for."""
    place, first = _find_header(sheet, given)
    rows, skipped = sheet.rows[first:], dict[str, list[int]]()
    if titles := [number for number, _ in sheet.rows[: first if place is None else place]]:
        skipped["titles"] = titles
    plain = [] if place is None else sheet.rows[place][1]
    header, width = list(plain), max((_width(row) for _, row in rows[:1000] if _is_data(row)), default=len(plain))
    if sheet.separator == SPACES and len(header) == width - 1:  # R writes no name above its row labels
        header.insert(0, "")
    header = header or [f"column {i + 1}" for i in range(width)]
    if rows and plain and not any(map(cells.is_value, rows[0][1])) and not all(map(cells.is_missing, rows[0][1])):
        (number, measures), *rows = rows
        pairs = itertools.zip_longest(header, measures[: len(header)], fillvalue="")
        header = [name if cells.is_missing(own) else f"{name} ({own.strip('()[]')})" for name, own in pairs]
        skipped["units of measure"] = [number]

    kept, long = [], []
    for number, row in rows:
        label = next(filter(None, row))
        if row == plain:
            skipped.setdefault("repeated headers", []).append(number)
        elif names.is_summary(label):
            skipped.setdefault("totals", []).append(number)
        elif (label.startswith("#") and not _is_data(row)) or (
            sum(map(bool, row)) == 1 and label == row[0] and not cells.is_value(label)
        ):
            skipped.setdefault("notes", []).append(number)
        elif sheet.separator and any(row[len(header) :]):
            long.append(number)
        else:
            kept.append((number, row + [""] * (len(header) - len(row))))
    if long:
        raise checks.InputError(
            f"{sheet.source}, {cells.in_rows(long, 1000)}: there are more cells than the {len(header)} of the header; "
            "a decimal comma in a comma-separated file needs quotes, or semicolons between the cells"
        )
    if not kept:
        raise checks.InputError(f"{sheet.source} has a header but no readings")
    columns = [[row[i] for _, row in kept] for i in range(len(header))]
    words = [f"{kind} in {cells.in_rows(numbers)}" for kind, numbers in skipped.items()]
    return Body(sheet.source, sheet.separator, header, bool(plain), [number for number, _ in kept], columns, words)
