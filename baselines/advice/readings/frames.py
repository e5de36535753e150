"""Reads a pandas DataFrame through its public methods, so that pandas is no dependency."""

import datetime
import decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from baselines.advice.readings import cells, names
from baselines.advice.readings.sheets import MAX_ROWS, Row, Sheet
from cbm_envs.core import checks

_SOURCE = "the DataFrame"


def is_frame(source: Any) -> bool:
    """Say whether an object is a pandas DataFrame or Series, or acts as one."""
    return hasattr(source, "iloc") and hasattr(source, "index")


def _cell_text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, datetime.timedelta):
        rest = datetime.datetime.min + (value - datetime.timedelta(days=value.days))
        return f"{value.days} days {rest.time().isoformat()}"
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, Integral):
        return cells.from_number(int(value))
    if isinstance(value, Real | decimal.Decimal):
        return cells.from_number(float(value))
    return str(value).strip()


def _texts(column: Any) -> list[str]:
    """Write a Series or an Index as cells. Every kind of missing value becomes an empty cell."""
    is_single_precision = str(column.dtype).lower() == "float32"
    texts = []
    for value, is_missing in zip(column.tolist(), column.isna().tolist(), strict=True):
        if is_missing:
            texts.append("")
        elif is_single_precision:  # 0.1 must not become 0.10000000149
            shortest = str(np.float32(value))
            texts.append(cells.from_number(float(shortest)))
        else:
            texts.append(_cell_text(value))
    return texts


def _header(labels: Any) -> list[str]:
    """Write the columns' labels. Of several levels, those that are the same for all columns are left out."""
    levels = [_texts(labels.get_level_values(level)) for level in range(labels.nlevels)]
    telling = [texts for texts in levels if len(set(texts)) > 1] or levels[-1:]
    if len(telling) == 1:
        return telling[0]
    return [" ".join(parts).strip() for parts in zip(*telling, strict=True)]


def _is_meaningful(index: Any, header: list[str]) -> bool:
    """Say whether one level of the index holds data, and not just the numbers that pandas gave the rows."""
    if index.name is not None or getattr(index.dtype, "kind", "O") not in "iu":
        return True
    if any(names.role(name) == "time" for name in header):
        return False
    steps = set(np.diff(np.asarray(index)).tolist())
    return len(steps) == 1 and steps.pop() > 1  # such as the times 0, 10, 20


def read(frame: Any) -> Sheet:
    """Turn a DataFrame into rows, numbered from 0 as `iloc` does. A meaningful index comes first."""
    if not hasattr(frame, "columns"):
        frame = frame.to_frame("level" if frame.name is None else frame.name)
    checks.integer(f"the number of rows in {_SOURCE}", len(frame), 0, MAX_ROWS)
    if frame.empty:
        raise checks.InputError(f"{_SOURCE} is empty")

    header = _header(frame.columns)
    columns = [_texts(frame.iloc[:, position]) for position in range(len(header))]
    is_unlabelled = frame.columns.name is None and header == [str(position) for position in range(len(header))]
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    if len(levels) == 1:
        levels = [level for level in levels if _is_meaningful(level, header)]
    # An index that repeats a column, as after set_index(drop=False), adds nothing.
    levels = [level for level in levels if _texts(level) not in columns]
    header = ["" if level.name is None else str(level.name) for level in levels] + header
    columns = [_texts(level) for level in levels] + columns

    rows = [Row(position, list(row)) for position, row in enumerate(zip(*columns, strict=True)) if any(row)]
    if not rows:
        raise checks.InputError(f"{_SOURCE} is empty")
    if is_unlabelled and not levels:
        return Sheet(_SOURCE, "", rows, has_header=False)
    return Sheet(_SOURCE, "", [Row(-1, header), *rows], has_header=True)
