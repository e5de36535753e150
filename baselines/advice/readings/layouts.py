"""Brings a table of any usual layout to one with a reading in each row."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from baselines.advice.readings import cells, headers, names, roles, table
from baselines.advice.readings.cells import Columns
from baselines.advice.readings.headers import Body
from baselines.advice.readings.roles import Column, Finder
from cbm_envs.core import checks, files

LONG, COLUMN_A_UNIT, ROW_A_UNIT = LAYOUTS = ("row-a-reading", "column-a-unit", "row-a-unit")
_ROLES = ("unit", "time", "level", "rate", "renewal")
_MOST_NAMED = 8
_EMBEDDED_TIME = re.compile(r"([^\d]*?)(\d+(?:[.,]\d+)?)([^\d]*)")  # as in "day 10" or "t250"


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How a file is to be read. What is None is found from the file."""

    layout: str | None = None
    unit_column: str | None = None
    time_column: str | None = None
    level_column: str | None = None
    rate_column: str | None = None
    renewal_column: str | None = None
    group: str | None = None  # "column=value": only such rows are read
    time_unit: str | None = None  # in which dates are counted
    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None


class Found(NamedTuple):
    """A table with a reading in each row, and an account of how it was found."""

    columns: Columns
    skipped: list[str]
    unused: list[Column]  # their rows are those of `columns`


def _listed(words: list[str]) -> str:
    return ", ".join(words[:_MOST_NAMED]) + f" and {len(words) - _MOST_NAMED} more" * (len(words) > _MOST_NAMED)


def _one_group(body: Body, group: str, failure_level: float) -> Body:
    name, equals, wanted = (part.strip() for part in group.partition("="))
    if not equals:
        raise checks.refuse("--group", group, "of the form column=value")
    column = Finder(body, failure_level).named(name, "group", required=False)
    if column is None:
        raise checks.refuse("the column in --group", name, f"one of {_listed(body.header)}")
    keep = [
        i
        for i, text in enumerate(column.texts)
        if (names.key(text) == names.key(wanted) and ("-" in text) == ("-" in wanted))
        or cells.roughly(text) == cells.roughly(wanted)
    ]
    if not keep:
        raise checks.refuse(
            f"the value of {column.name!r} in --group", wanted, f"one of {_listed(sorted(set(column.texts)))}"
        )
    skipped = [*body.skipped, f"{len(body.rows) - len(keep):,} rows of other groups than {column.name} = {wanted}"]
    return body._replace(
        rows=[body.rows[i] for i in keep], columns=[[own[i] for i in keep] for own in body.columns], skipped=skipped
    )


def _times_in_header(body: Body) -> tuple[dict[int, str], str]:
    """Return the time above each column that has one, if they rise from left to right, and the words around them."""
    times, around = {i: name for i, name in enumerate(body.header) if cells.is_value(name)}, ""
    if len(times) < 3 and body.has_header:
        matches = {i: found for i, name in enumerate(body.header) if (found := _EMBEDDED_TIME.fullmatch(name))}
        if len({(found[1], found[3]) for found in matches.values()}) == 1:
            times, around = (
                {i: found[2] for i, found in matches.items()},
                re.sub(r"[\d.,]+", " ", body.header[min(matches)]).strip(),
            )
    column = Column("", list(times.values()))
    rising = len(times) >= 3 and (column.is_dated or bool((np.diff(column.values) > 0).all()))
    return (times if rising else {}), around


def _is_row_a_unit(body: Body, finder: Finder) -> bool:
    """Wear runs along the rows, and not down the columns. If both seem so, only the user can tell."""
    times, around = _times_in_header(body)
    labels = [own for i, own in enumerate(finder.columns) if i not in times]
    if not times or any(own.role == "time" or own.is_dated for own in labels):
        return False
    if not any(own.is_numeric for own in labels) or any(own.role == "unit" for own in labels):
        return True
    if around and not names.time_unit(around):  # as in "flute 1", "flute 2", ...
        return False
    grid = np.array([finder.columns[i].values for i in times])
    across, down = np.indices(grid.shape).reshape(2, -1)
    along_rows, down_columns = (
        abs(roles.trend(grid.ravel(), *own)) for own in ((1.0 * across, down), (1.0 * down, across))
    )
    if abs(along_rows - down_columns) < 0.15:
        raise checks.InputError(
            f"{body.source} may have a row for each unit or a column for each unit; "
            f"pass --layout {ROW_A_UNIT} or --layout {COLUMN_A_UNIT}"
        )
    return along_rows > down_columns


def _from_rows(body: Body, finder: Finder, layout: Layout) -> Found:
    times, around = _times_in_header(body)
    if not times:
        raise checks.InputError(f"{body.source} has no header with three or more rising times, as {ROW_A_UNIT} needs")
    others = [own for i, own in enumerate(finder.columns) if i not in times and not names.is_summary(own.name)]
    distinct = sorted(
        (own for own in others if len(set(own.texts)) == len(own.texts)), key=lambda own: own.role != "unit"
    )
    unit = finder.named(layout.unit_column, "unit") if layout.unit_column else next(iter(distinct), None)
    labels = unit.texts if unit else [f"row {number}" for number in body.rows]
    texts = {
        "unit": labels * len(times),
        "time": [time for time in times.values() for _ in labels],
        "level": [text for i in times for text in body.columns[i]],
    }
    used = {
        "unit": unit.name if unit else "each row",
        "time": f"the header {around}".strip(),
        "level": "a row for each unit",
    }
    unused = [Column(own.name, own.texts * len(times)) for own in others if own is not unit]
    return Found(Columns(body.source, body.separator, body.rows * len(times), texts, used), body.skipped, unused)


def _unit_columns(body: Body, trends: dict[Column, float], failure_level: float) -> list[Column]:
    """Return the columns that are each a unit's levels, or none if the table has one unit and further measures."""
    heading = [own for own, slope in trends.items() if roles.heads_for(own.values, slope, failure_level)]
    patterns = {own: re.sub(r"\d+|\b[A-Z]\b", "#", own.name) for own in trends}
    alike = [own for own in trends if any(patterns[own] == patterns[other] for other in heading)]
    if len(alike) > 1 and body.has_header and len({patterns[own] for own in alike}) < len(alike):
        if len({re.sub(r".*#", "", patterns[own]) for own in alike}) > 1 and len({patterns[own] for own in alike}) > 1:
            raise checks.InputError(
                f"{body.source} has several measures for each unit ({_listed([own.name for own in alike])}); "
                "keep the columns of one"
            )
        return alike
    if len(heading) < 2 or sum(own.role == "level" for own in heading) == 1:
        return []
    firsts, travels = np.array([(own.values[np.isfinite(own.values)][0], np.nanstd(own.values)) for own in heading]).T
    if (
        np.ptp(firsts) > 0.3 * np.abs(failure_level - firsts).max()
        or travels.max() > 8 * travels.min()
        or (len(heading) < 4 and body.has_header and all(own.role == "level" for own in heading))
    ):
        raise checks.InputError(
            f"{body.source}: the columns {_listed([repr(own.name) for own in heading])} may be units, or measures of "
            f"one unit; pass --layout {COLUMN_A_UNIT}, or name the one with --level-column"
        )
    return heading


def _from_columns(body: Body, time: Column, units: list[Column], others: list[Column]) -> Found:
    labels = [own.name.removesuffix(f" ({names.measure(own.name)})") for own in units]
    labels = (
        labels
        if len(set(map(names.key, labels))) == len(labels)
        else [f"{name} ({i + 1})" for i, name in enumerate(labels)]
    )
    texts = {
        "unit": [label for label in labels for _ in body.rows],
        "time": time.texts * len(units),
        "level": [text for own in units for text in own.texts],
    }
    measure = f" ({names.measure(units[0].name)})" * bool(names.measure(units[0].name))
    used = {"unit": f"the columns {_listed(labels)}", "time": time.name, "level": f"a column for each unit{measure}"}
    unused = [Column(own.name, own.texts * len(units)) for own in others if own is not time and own not in units]
    return Found(Columns(body.source, body.separator, body.rows * len(units), texts, used), body.skipped, unused)


def _turned_round(found: Found, failure_level: float) -> Found:
    """A wide table may list fixed levels, such as crack lengths, and the time at which each unit reached them."""
    texts, used = found.columns.cells, found.columns.names
    edge, inside = (Column("", texts[role]) for role in ("time", "level"))
    if edge.is_dated or names.role(used["time"]) == "time":
        return found
    slope = roles.trend(inside.values, edge.values, Column("", texts["unit"]).codes)
    if roles.heads_for(edge.values, slope, failure_level) and not roles.heads_for(inside.values, slope, failure_level):
        taken = [not cells.is_missing(text) for text in texts["level"]]
        levels = [text if reached else "" for text, reached in zip(texts["time"], taken, strict=True)]
        texts["time"], texts["level"], used["time"], used["level"] = texts["level"], levels, used["level"], used["time"]
    return found


def _lists_levels(finder: Finder, failure_level: float) -> bool:
    """Say whether the first column holds levels, and each of three or more others a unit's times."""
    first, *others = (own for own in finder.columns if not own.is_empty)
    if len(others) < 3 or first.role == "time" or not all(own.is_numeric for own in (first, *others)):
        return False
    rising = all((np.diff(own.values[np.isfinite(own.values)]) > 0).all() for own in others)
    slope = float(np.sign(np.diff(first.values)).mean())
    suits = [roles.heads_for(own.values, 1, failure_level) for own in others]
    return rising and abs(slope) == 1 and roles.heads_for(first.values, slope, failure_level) and not any(suits)


def _filled_down(body: Body, layout: Layout) -> Body:
    """Merged cells leave a unit's name on its first row only."""
    for i, (name, texts) in enumerate(zip(body.header, body.columns, strict=True)):
        labels = list(filter(None, texts))
        is_unit = names.role(name) == "unit" or names.bare(name) == names.key(layout.unit_column or "?")
        if is_unit and texts[0] and len(set(labels)) == len(labels) <= len(texts) / 2:
            last = np.maximum.accumulate([row * bool(text) for row, text in enumerate(texts)])
            body.columns[i] = [texts[row] for row in last]
    return body


def read(path: files.PathLike, layout: Layout, failure_level: float) -> Found:
    """Read a file, and find its layout and the role of each column."""
    shape = layout.layout and checks.known("layout", layout.layout, LAYOUTS)
    asked = {role: name for role in _ROLES if (name := getattr(layout, f"{role}_column"))}
    body = _filled_down(
        headers.body_of(
            table.read(path, layout.encoding, layout.sheet), [own for own in asked.values() if not own.isdigit()]
        ),
        layout,
    )
    body = _one_group(body, layout.group, failure_level) if layout.group else body
    finder = Finder(body, failure_level)
    if shape == ROW_A_UNIT or (not shape and not asked.keys() & {"time", "level"} and _is_row_a_unit(body, finder)):
        return _turned_round(_from_rows(body, finder, layout), failure_level)
    if shape != LONG and not asked and _lists_levels(finder, failure_level):
        first, *others = (own for own in finder.columns if not own.is_empty)
        return _turned_round(_from_columns(body, first, others, []), failure_level)

    chosen = {role: own for role, name in asked.items() if (own := finder.named(name, role))}
    if (
        "level" not in chosen
        and shape != COLUMN_A_UNIT
        and (own := finder.named("level", "level", required=False))
        and own not in chosen.values()
    ):
        chosen["level"] = own
    time = chosen["time"] = chosen.get("time") or finder.time(list(chosen.values()))
    units = [chosen["unit"]] if "unit" in chosen else finder.units(time, list(chosen.values()))
    if units is None:
        raise finder.refuse(f"the times in {time.name!r} repeat, and no column tells the units apart", "unit")
    if "level" not in chosen:
        trends = finder.trends(time, units, list(chosen.values()))
        wide = (
            list(trends)
            if shape == COLUMN_A_UNIT
            else []
            if units or shape
            else _unit_columns(body, trends, failure_level)
        )
        if wide:
            return _from_columns(body, time, wide, finder.columns)
        chosen["level"] = finder.level(trends)
    for own in finder.columns:
        if (
            own.role in ("rate", "renewal")
            and own not in chosen.values()
            and not own.is_empty
            and "/" not in names.measure(own.name)
        ):
            if own.role in chosen and own.role not in asked:
                raise finder.refuse(f"the {own.role} could be {chosen[own.role].name!r} or {own.name!r}", own.role)
            chosen.setdefault(own.role, own)

    units = (
        units or [own for own in finder.columns if own.role == "unit" and len(set(own.texts)) == 1 and own.texts[0]][:1]
    )
    chosen = {role: chosen[role] for role in _ROLES if role in chosen}
    texts, used = {role: own.texts for role, own in chosen.items()}, {role: own.name for role, own in chosen.items()}
    if units:
        texts["unit"] = [" ".join(parts).strip() for parts in zip(*(own.texts for own in units), strict=True)]
        used = {"unit": " with ".join(own.name for own in units)} | used
    unused = [
        own
        for own in finder.columns
        if own not in chosen.values() and not own.is_empty and (own not in units or len(units) > 1)
    ]
    return Found(Columns(body.source, body.separator, body.rows, texts, used), body.skipped, unused)
