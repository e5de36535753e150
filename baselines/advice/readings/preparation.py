"""What is settled in a table before its columns get roles: formulas, percentages, merged cells and the group."""

import numpy as np

from baselines.advice.readings import cells, messages, names, numbers
from baselines.advice.readings.columns import Table
from baselines.advice.readings.headers import Body
from baselines.advice.readings.layout import ROLES, Layout
from cbm_envs.core import checks


def _role_of(body: Body, position: int, layout: Layout) -> str | None:
    """Return the role that the user has given a column, or else the one that its name suggests."""
    name = body.header[position]
    spellings = {names.key(name), names.bare(name), str(position + 1)}
    for role in ROLES:
        if spellings.intersection(map(names.key, layout.names_for(role))):
            return role
    suggested = names.role(name)
    return None if suggested and layout.names_for(suggested) else suggested


def _without_formulas(body: Body, layout: Layout) -> Body:
    """Refuse formulas that were never calculated, unless other columns clearly hold all that is needed."""
    formula_rows = {}
    for position, texts in enumerate(body.columns):
        if rows := [row for row, text in zip(body.rows, texts, strict=True) if isinstance(text, cells.Formula)]:
            formula_rows[position] = rows
    if not formula_rows:
        return body
    roles = [_role_of(body, position, layout) for position in range(len(body.header))]
    sound_roles = {role for position, role in enumerate(roles) if position not in formula_rows}

    columns = list(body.columns)
    skipped = list(body.skipped)
    for position, rows in formula_rows.items():
        name = body.header[position]
        role = roles[position]
        if not {"time", "level"} <= sound_roles or (role is not None and role not in sound_roles):
            raise checks.InputError(
                f"{body.source}, {messages.in_rows(rows)}, column {name!r}: the workbook holds formulas that were "
                "never calculated. Open it in a spreadsheet program and save it, so that it holds their results"
            )
        columns[position] = [""] * len(body.rows)
        skipped.append(f"the column {name!r}, whose formulas were never calculated")
    return body._replace(columns=columns, skipped=skipped)


def _is_fraction(failure_level: float, largest_fraction: float) -> bool:
    """Say whether a failure level is meant as a fraction, as 0.1 for 10%. The two scales are 100 times apart."""
    ratio = 40 if abs(failure_level) <= 2 else 2
    return abs(failure_level) < ratio * largest_fraction


def _with_percentages_as_shown(body: Body, layout: Layout, failure_level: float) -> Body:
    """Turn a workbook's 0.055 into the 5.5% that it shows, unless the failure level is a fraction too."""
    fractions = {}
    for position, texts in enumerate(body.columns):
        stored = [abs(float(text)) for text in texts if isinstance(text, cells.Percent)]
        if stored and _role_of(body, position, layout) not in ("rate", "time"):
            fractions[position] = max(stored)
    if not fractions:
        return body
    of_levels = [largest for position, largest in fractions.items() if _role_of(body, position, layout) == "level"]
    as_fractions = _is_fraction(failure_level, max(of_levels or fractions.values()))

    def rescaled(text: str) -> str:
        if as_fractions:  # a percentage that was typed as text must follow the stored ones
            is_typed_percentage = text.endswith("%") and cells.is_number(text)
            return cells.from_number(numbers.roughly(text) / 100) if is_typed_percentage else text
        return cells.Number(f"{100 * float(text):.13g}%") if isinstance(text, cells.Number) else text

    columns = list(body.columns)
    for position in fractions:
        columns[position] = [rescaled(text) for text in columns[position]]
    return body._replace(columns=columns)


def _filled_down(body: Body, layout: Layout) -> Body:
    """Merged cells leave a unit's name on its first row only."""
    columns = list(body.columns)
    for position, texts in enumerate(columns):
        if _role_of(body, position, layout) != "unit" or not texts[0]:
            continue
        labels = list(filter(None, texts))
        if len(set(labels)) == len(labels) <= len(texts) / 2:
            last_filled = np.maximum.accumulate([row if text else 0 for row, text in enumerate(texts)])
            columns[position] = [texts[row] for row in last_filled]
    return body._replace(columns=columns)


def _is_same_value(text: str, wanted: str) -> bool:
    same_spelling = names.key(text) == names.key(wanted) and ("-" in text) == ("-" in wanted)  # -5 is not 5
    return same_spelling or numbers.roughly(text) == numbers.roughly(wanted)


def _one_group(table: Table, group: str) -> Body:
    name, equals, wanted = (part.strip() for part in group.partition("="))
    if not equals:
        raise checks.refuse("--group", group, "of the form column=value")
    body = table.body
    column = table.find(name, "group")
    if column is None:
        raise checks.refuse("the column in --group", name, f"one of {messages.listed(body.header)}")
    matching = {text for text in set(column.texts) if _is_same_value(text, wanted)}
    if not matching:
        values = messages.listed(sorted(set(column.texts)))
        raise checks.refuse(f"the value of {column.name!r} in --group", wanted, f"one of {values}")
    kept = [index for index, text in enumerate(column.texts) if text in matching]
    left_out = f"{len(body.rows) - len(kept):,} rows of other groups than {column.name} = {wanted}"
    return body._replace(
        rows=[body.rows[index] for index in kept],
        columns=[[texts[index] for index in kept] for texts in body.columns],
        skipped=[*body.skipped, left_out],
    )


def table_of(body: Body, layout: Layout, failure_level: float) -> Table:
    """Return the table whose columns are to get roles."""
    body = _without_formulas(body, layout)
    body = _with_percentages_as_shown(body, layout, failure_level)
    body = _filled_down(body, layout)
    if layout.group:
        body = _one_group(Table(body, layout, failure_level), layout.group)
    return Table(body, layout, failure_level)
