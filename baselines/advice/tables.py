"""The advice, the policy and the parameters, as tables for people and for spreadsheets."""

import datetime
import enum
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from baselines.advice import numbers, units
from baselines.advice.adviser import Adviser
from baselines.advice.asset import Asset
from baselines.advice.readings import SECONDS, Readings
from baselines.advice.units import Advice
from baselines.tables import Table, as_csv, figure

_MOST_COUNTDOWN_COLUMNS = 4
_BANDS = 25  # over all levels, where the rate changes
_MOST_READINGS = 5000  # that are listed
_CSV_FIELDS = (
    *("unit", "time", "level", "schedule", "rate", "failed", "threshold", "time_to_threshold", "risk"),
    *("estimated_level", "level_low", "level_high", "text", "warnings"),
    *("remaining_life", "remaining_life_low", "remaining_life_high", "risk_until_maintenance", "due", "overdue"),
)


class Urgency(enum.StrEnum):
    """How soon a unit needs attention, from the most urgent down."""

    FAILED = "failed"
    NOW = "now"
    READ = "read"
    SOON = "soon"
    LATER = "later"


def urgency(asset: Asset, advice: Advice, as_of: datetime.date | None = None) -> Urgency:
    """A unit is due soon if it reaches its threshold within a week of `as_of`, or within a period."""
    if advice.failed:
        return Urgency.FAILED
    if advice.schedule:
        return Urgency.NOW
    if advice.overdue:
        return Urgency.READ
    wait = advice.time_to_threshold
    soon = asset.model.period
    if asset.time_unit in SECONDS:
        seconds = SECONDS[asset.time_unit]
        soon = max(soon, SECONDS["weeks"] / seconds)
        if as_of is not None and advice.due is not None:  # part of the wait may have passed since the last reading
            wait = (advice.due - as_of).total_seconds() / seconds - asset.model.planning_time
    if wait is not None and wait <= soon:
        return Urgency.SOON
    return Urgency.LATER


def date_in_words(date: datetime.date | None) -> str:
    """Write a date as ISO 8601 does, with the time of day if it has one."""
    if isinstance(date, datetime.datetime):
        return date.isoformat(" ", "minutes")
    return "" if date is None else date.isoformat()


def life_in_words(asset: Asset, advice: Advice) -> str:
    """Write the remaining life with its interval."""
    low, high = (numbers.plain(end, 3) for end in advice.remaining_life_interval)
    return f"{asset.duration(advice.remaining_life, 3)} ({low} to {high})"


def _action(advice: Advice) -> str:
    if advice.failed:
        return "failed: schedule now" if advice.schedule else "failed: wait for a crew"
    if units.has_probably_failed(advice):
        return "probably failed: check, and schedule now" if advice.schedule else "probably failed: check"
    return "schedule now" if advice.schedule else "keep running"


def _unit_row(asset: Asset, advice: Advice) -> dict[str, str]:
    row = {
        "Unit": advice.unit or "",
        "Do": _action(advice),
        "Last read": f"{advice.time}, overdue for a reading" if advice.overdue else advice.time or "",
        "Reading": numbers.plain(advice.level, 10),
        "True level": units.estimate_in_words(asset, advice),
        "Rate": f"{advice.rate:.0%}" if asset.model.adjustable_rate else "",
        "Schedule in about": asset.duration(advice.time_to_threshold, 2) if advice.time_to_threshold else "",
        "Due": date_in_words(advice.due),
        "Remaining life": "",
        "Risk before the next reading": "",
        "Risk until maintenance": "",
    }
    if not advice.failed:
        row["Remaining life"] = life_in_words(asset, advice)
        row["Risk before the next reading"] = numbers.percentage(advice.risk)
        if advice.schedule:
            row["Risk until maintenance"] = numbers.percentage(advice.risk_until_maintenance)
    return row


def units_table(asset: Asset, answers: Sequence[Advice]) -> Table:
    """Lay out the advice for each unit, without the columns that are empty."""
    rows = [_unit_row(asset, advice) for advice in answers]
    header = [name for name in rows[0] if any(row[name] for row in rows)]
    return Table("What to do now, the most urgent first", header, [[row[name] for name in header] for row in rows])


def units_csv(answers: Sequence[Advice]) -> str:
    """Write the advice for each unit as CSV."""
    rows = []
    for advice in answers:
        cells: dict[str, Any] = dict(vars(advice))
        cells["level_low"], cells["level_high"] = advice.level_interval or (None, None)
        cells["remaining_life_low"], cells["remaining_life_high"] = advice.remaining_life_interval
        cells["warnings"] = " ".join(advice.warnings)
        cells["due"] = date_in_words(advice.due)
        rows.append([cells[name] for name in _CSV_FIELDS])
    return as_csv(_CSV_FIELDS, rows)


def policy_table(adviser: Adviser) -> Table:
    """Lay out the policy in bands of readings. Each rate is the lowest in its band, which is the safe side."""
    asset = adviser.asset
    model = adviser.model
    levels = model.mechanics.levels
    countdown_points = _countdown_points(adviser)
    actions = [adviser.plan.rule.decide(adviser.grid_states, periods_left) for periods_left in [0, *countdown_points]]
    schedule = actions[0].schedule
    rates = np.array([action.rate for action in actions])

    even_starts = np.linspace(0, levels, _BANDS, endpoint=False).astype(int)
    starts = np.union1d(even_starts, np.flatnonzero(np.diff(schedule)) + 1)
    lowest_rates = np.minimum.reduceat(rates, starts, axis=1).T
    bands: dict[int, list[str]] = {}  # by their first level; neighbours with the same entries are joined
    previous_entries: list[str] = []
    for start, band_rates in zip(starts.tolist(), lowest_rates, strict=True):
        entries = ["schedule maintenance" if schedule[start] else "keep running"]
        entries += [f"{rate:.0%}" for rate in band_rates]
        if entries != previous_entries:
            bands[start] = previous_entries = entries

    edges = [asset.shown(asset.reading(level * model.level_step)) for level in [*bands, levels]]
    rows = [[f"{edges[i]} to {edges[i + 1]}", *entries] for i, entries in enumerate(bands.values())]
    beyond = "more" if asset.sign > 0 else "less"
    rows.append([f"{edges[-1]} or {beyond}", "failed: schedule the repair", *["0%"] * len(rates)])

    header = [f"Reading, {asset.level_unit}" if asset.level_unit else "Reading", "Do", "Rate"]
    header += [f"Rate, {asset.duration(periods * model.period)} before maintenance" for periods in countdown_points]
    title = f"The policy, for a reading every {asset.duration(model.period)}"
    if asset.choice is not None and (asset.wear_model.uses_history or asset.wear_model.is_noisy):
        title += " and a unit whose history is not known"
    return Table(title, header, rows)


def _countdown_points(adviser: Adviser) -> list[int]:
    """Return the numbers of periods before maintenance that get a column of rates."""
    countdown = adviser.model.mechanics.timing.countdown
    if countdown <= 1 or not adviser.model.adjustable_rate:
        return []
    points = np.linspace(1, countdown - 1, _MOST_COUNTDOWN_COLUMNS).round().astype(int)
    return sorted(set(points.tolist()), reverse=True)


def parameter_table(asset: Asset, origins: Mapping[str, str]) -> Table:
    """Lay out the parameters, with levels as the gauge shows them."""
    values = {**asset.parameters, "planning_time": asset.model.planning_time, "reading_std": asset.reading_std}
    rows = []
    for name, origin in origins.items():
        value = values[name]
        if name.endswith("_cost") or name == "revenue":
            rows.append([name, numbers.money(value, 7), origin])
        else:
            rows.append([name, figure(value), origin])
    title = f"Fitted to {asset.summary}" if asset.summary else "The parameters"
    return Table(title, ["Parameter", "Value", "Origin"], rows)


def readings_table(readings: Readings) -> Table:
    """List the readings in the order of the file, or the last ones of a long file."""
    in_file_order = readings.points.row.argsort(kind="stable")
    points = readings.points.take(in_file_order[-_MOST_READINGS:])
    rows = [
        [readings.units[unit], when, numbers.plain(level, 10)]
        for unit, when, level in zip(points.unit, points.when, points.level, strict=True)
    ]
    which = "All" if len(rows) == len(in_file_order) else "The last"
    return Table(f"{which} {len(rows):,} readings", ["Unit", "Time", "Reading"], rows)
