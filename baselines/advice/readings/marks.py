"""Reads the optional columns: production rates, and marks or counts of renewals."""

import numpy as np

from baselines.advice.readings import messages, names, numbers, paths
from baselines.advice.readings.layout import Layout
from baselines.advice.readings.long_table import LongTable
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array

_YES = ("1", "1.0", "true", "yes", "y", "x")
_NO = ("", "0", "0.0", "false", "no", "n")


def _restates_the_wear(rate: Array, level: Array, time: Array, unit: Array) -> bool:
    """Say whether a column named "rate" is only the wear per time unit since the reading before."""
    known = np.flatnonzero(np.isfinite(level) & np.isfinite(time))
    order = known[np.lexsort((time[known], unit[known]))]
    durations = np.diff(time[order])
    rates = rate[order][1:]
    usable = (np.diff(unit[order]) == 0) & (durations > 0) & np.isfinite(rates)
    if usable.sum() < 3:
        return False
    speeds = np.abs(np.diff(level[order])[usable] / durations[usable])
    errors = np.abs(np.abs(rates[usable]) - speeds)
    return bool(np.median(errors) < 0.05 * np.median(speeds))


def are_shares(rate: Array) -> Array:
    """Say for each production rate whether it is a share of the full rate."""
    return np.asarray((rate >= 0) & (rate <= 1))


def rates(table: LongTable, layout: Layout, level: Array, time: Array, unit: Array) -> Array:
    """Return each row's production rate. Without such a column it is the full rate."""
    full_rate = np.ones(len(table.rows))
    if "rate" not in table.cells:
        return full_rate
    name = table.names["rate"]
    rate = numbers.read(table, "rate", layout.decimal, percent_allowed=True)
    in_percent = np.array([text.endswith("%") for text in table.cells["rate"]])
    if any(mark in name.casefold() for mark in ("%", "percent", "pct")) and (rate[~in_percent] > 1).any():
        in_percent[:] = True
    rate[in_percent] /= 100

    if not layout.rate_column and _restates_the_wear(rate, level, time, unit):
        table.drop("rate")
        return full_rate
    known = rate[np.isfinite(rate)]
    if np.count_nonzero(are_shares(known)) < len(known) / 2:  # the column is at fault, and not its rows
        raise checks.InputError(
            f"{table.source}: the column {name!r} runs from {known.min():g} to {known.max():g}, but a production rate "
            "is a share of the full rate (0 to 1, or a percentage with % in the header). Pass --rate-column none to "
            f"leave it out, or --level-column {name} if it is the level"
        )
    return rate


def _flags(table: LongTable) -> Array:
    texts = [text.casefold() for text in table.cells["renewal"]]
    for index, text in enumerate(texts):
        if text not in _YES and text not in _NO:
            table.object_to("renewal", index, f"{text[:40]!r} is neither yes nor no (use 1 or 0)")
    return np.array([text in _YES for text in texts])


def _is_count(table: LongTable, values: Array) -> bool:
    return names.counts_repairs(table.names["renewal"]) or len(np.unique(values[values >= 1])) > 1


def renewals(table: LongTable, layout: Layout, wear: Array, time: Array, unit: Array) -> tuple[Array, Array, list[str]]:
    """Return for each row whether the unit was renewed just before it, and whether it was repaired; and any warnings.

    A count goes up at some time between two readings, so the later one does not show the level of a new unit.
    """
    renewed = np.zeros(len(table.rows), bool)
    repaired = np.zeros(len(table.rows), bool)
    if "renewal" not in table.cells:
        return renewed, repaired, []
    counts = np.array([numbers.roughly(text) for text in table.cells["renewal"]])
    if not _is_count(table, counts):
        return _flags(table), repaired, []

    known = np.flatnonzero(np.isfinite(counts) & np.isfinite(wear) & np.isfinite(time))
    if (paths.steps(counts[known], unit[known]) >= 0).all():  # the rows are in order, even if the time restarts
        order = known[np.argsort(unit[known], kind="stable")]
    else:
        order = known[np.lexsort((counts[known], time[known], unit[known]))]
    goes_up = (np.diff(unit[order]) == 0) & (np.diff(counts[order]) > 0)
    wear_falls = np.diff(wear[order])[goes_up] < 0
    if not layout.renewal_column and wear_falls.sum() <= len(wear_falls) / 2:  # it counts repairs of something else
        table.drop("renewal")
        return renewed, repaired, []
    repaired[order[1:][goes_up]] = True
    if not repaired.any():
        return renewed, repaired, []
    rows = messages.in_rows(np.array(table.rows)[repaired].tolist())
    warning = f"{table.names['renewal']!r} goes up in {rows}; that is taken as a repair, and the step is left out"
    return renewed, repaired, [warning]
