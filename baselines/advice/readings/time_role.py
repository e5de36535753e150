"""Finds the column of times.

A name or a date settles it. Otherwise a level and a time both just grow, so a column is taken only on a clear sign:
it alone leaves another column heading for failure, it follows a schedule, or it runs far past the failure level.
A weaker sign may break a tie, and then a warning names the rivals.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from baselines.advice.readings import level_role, names, paths, unit_role
from baselines.advice.readings.columns import Column, Table, quoted
from baselines.advice.readings.unit_role import Units
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array

_ONE_WAY = 0.9  # of the steps of a time, in the order of the rows
_NO_NAMES = ("", "unnamed:0")
_ROW_NUMBERS = (*_NO_NAMES, "no", "no.", "nr", "nr.", "row", "index", "number")
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]):[0-5]\d(:[0-5]\d([.,]\d+)?)?( ?[ap]m)?", re.IGNORECASE)


class _Candidate(NamedTuple):
    """A column that could be the time, and what would follow from that."""

    column: Column
    units: Units
    steps: Array  # all positive, but for a few
    trends: dict[Column, float]  # of the columns that could then be the level

    @property
    def is_even(self) -> bool:
        """Whether nearly all steps are equal."""
        counts = np.unique(self.steps.round(9), return_counts=True)[1]
        return bool(counts.max() >= 0.9 * len(self.steps) and len(self.steps) >= 3)

    @property
    def is_scheduled(self) -> bool:
        """Whether readings come at a few fixed intervals, or at the same times for all units."""
        if self.is_even:
            return True
        if not (self.steps > 0).all():
            return False
        if len(self.steps) >= 12 and len(np.unique(self.steps.round(9))) <= 3:
            return True
        lengths = np.bincount(self.units.codes)
        return bool(len(lengths) >= 2 and self.column.distinct_count <= min(1.2 * lengths.max(), 0.6 * lengths.sum()))

    @property
    def has_round_steps(self) -> bool:
        """Whether there are a few different steps, and all are round, as 5, 10 and 20 or 0.05 and 0.1 are."""
        distinct = np.unique(self.steps.round(9))
        if len(self.steps) < 6 or not 2 <= len(distinct) <= 3 or distinct[0] <= 0:
            return False
        leading_digits = round(distinct[0] / 10 ** np.floor(np.log10(distinct[0])), 6)
        multiples = (distinct / distinct[0]).round(6)
        return bool(leading_digits in (2.5, 5) and (multiples % 1 == 0).all())

    @property
    def is_count(self) -> bool:
        """Whether it may only number the rows, or each unit's readings."""
        return bool((self.steps == 1).all() and self.column.known_values.min() in (0, 1))


def _candidate(table: Table, column: Column, taken: Collection[Column], levels: list[Column]) -> _Candidate | None:
    """Try a column as the time. It must run one way within the units."""
    for units in unit_role.possibilities(table, column, taken):
        steps = paths.steps(column.values, units.codes)
        if len(steps) < len(units.codes) / 2 or paths.one_way_share(steps) < _ONE_WAY:
            continue
        if levels:
            trends = {level: paths.trend(level.values, column.values, units.codes) for level in levels}
        else:
            trends = level_role.trends(table, column, units, taken)
        return _Candidate(column, units, steps * np.sign(np.median(steps)), trends)
    return None


def _span(column: Column) -> float:
    return float(np.ptp(column.known_values))


def _start(table: Table, column: Column) -> float:
    """Return where a column would start as a level: at the end that is further from failure."""
    ends = (column.known_values.min(), column.known_values.max())
    return float(max(ends, key=lambda end: abs(table.failure_level - end)))


def _is_clearly_a_level(table: Table, column: Column) -> bool:
    """Say whether a column lies near the failure level and far from 0, as 50 to 57 does with failure at 60."""
    start = _start(table, column)
    way = abs(table.failure_level - start)
    return max(way, _span(column)) < abs(start) / 2 and _span(column) > way / 20


def _overshoots(table: Table, column: Column, rivals: list[Column]) -> bool:
    """Say whether a column runs too far past the failure level to be a level, and much further than its rivals."""
    way = abs(table.failure_level - column.known_values.min())
    runs_past = column.known_values.max() > table.failure_level and _span(column) > 2 * way
    return bool(runs_past) and all(_span(column) > 2 * _span(rival) for rival in rivals if rival is not column)


def _without_transposed(candidates: list[_Candidate]) -> list[_Candidate]:
    """Where units are read at the same times, their numbers pass for times, and the times for units."""

    def strength(candidate: _Candidate) -> float:
        length = len(candidate.units.codes) / (candidate.units.codes.max() + 1)
        strongest = max(map(abs, candidate.trends.values()), default=0)
        return strongest * (1 - 1 / length)  # two or three readings show a trend by chance

    def is_transposed(candidate: _Candidate) -> bool:
        rivals = [rival for rival in candidates if rival.column in candidate.units.columns]
        return any(strength(rival) > strength(candidate) + 0.1 for rival in rivals)

    return [candidate for candidate in candidates if not is_transposed(candidate)]


def _look_like_units(table: Table, columns: list[Column]) -> bool:
    """Say whether these columns are a series by their names, or are three or more on one scale."""
    if columns and all(level_role.has_siblings(table, column) for column in columns):
        return True
    spans = [_span(column) for column in columns]
    return len(columns) >= 3 and max(spans) < 4 * min(spans)


def _plausible(table: Table, candidates: list[_Candidate]) -> list[_Candidate]:
    """Leave out the candidates that are better explained as a unit, a level or the numbers of the rows."""
    candidates = _without_transposed(candidates)
    candidates = [candidate for candidate in candidates if not _is_clearly_a_level(table, candidate.column)]
    if any(not candidate.units.is_one and not candidate.column.counts_rows for candidate in candidates):
        candidates = [candidate for candidate in candidates if not candidate.column.counts_rows]
    # One of a series of names is a unit, unless the series only labels the columns.
    singular = [candidate for candidate in candidates if not level_role.has_siblings(table, candidate.column)]
    candidates = singular or [candidate for candidate in candidates if candidate.is_even]

    counts = [candidate.column for candidate in candidates if candidate.is_count]

    def possible_levels(candidate: _Candidate) -> dict[Column, float]:
        return {
            column: slope for column, slope in candidate.trends.items() if not (column in counts or column.counts_rows)
        }

    with_wear = [candidate for candidate in candidates if level_role.heading(table, possible_levels(candidate))]
    return with_wear or [candidate for candidate in candidates if possible_levels(candidate)]


def _by_contents(table: Table, candidates: list[_Candidate]) -> list[_Candidate]:
    """Narrow the candidates down, as far as there are clear signs."""
    if usage := [candidate for candidate in candidates if names.mentions(candidate.column.name, names.USAGE)]:
        return usage
    candidates = _plausible(table, candidates)
    counts = [candidate for candidate in candidates if candidate.is_count]
    others = [candidate for candidate in candidates if not candidate.is_count]
    if not others:
        return counts
    if even := [candidate for candidate in others if candidate.is_even]:
        return even
    if scheduled := [candidate for candidate in others if candidate.is_scheduled]:
        return scheduled
    columns = [candidate.column for candidate in others]
    if counts and (_look_like_units(table, columns) or _look_like_units(table, list(counts[0].trends))):
        return counts
    return [candidate for candidate in others if _overshoots(table, candidate.column, columns)] or candidates


def _start_alike(columns: list[Column]) -> bool:
    """Say whether several columns start at one level and cover a like range, as units of one kind do."""
    if len(columns) < 2:
        return False
    spans = [_span(column) for column in columns]
    firsts = [column.known_values[0] for column in columns]
    return bool(max(spans) < 2 * min(spans) and np.ptp(firsts) < 0.05 * min(spans))


def _by_weaker_signs(table: Table, candidates: list[_Candidate]) -> list[_Candidate]:
    """Break a tie by round intervals, or by a count in the first column with units of one kind beside it."""
    if in_round_steps := [candidate for candidate in candidates if candidate.has_round_steps]:
        return in_round_steps
    first, *others = candidates
    leads_table = first.column is table.columns[0] and names.key(first.column.name) not in _ROW_NUMBERS
    if first.is_count and leads_table and _start_alike([other.column for other in others]):
        return [first]
    return candidates


def _check_no_outer_clock(table: Table, time: Column, options: list[Column], taken: Collection[Column]) -> None:
    """A test rig logs a time that starts again in every cycle. Wear then runs with the cycles."""
    rivals = [column for column in options if column is not time and column.role == "time"]
    units = next(unit_role.possibilities(table, time, taken), None)
    if rivals and units is not None and units.by_restarts:
        problem = f"{time.name!r} starts again and again, so the time could also be {quoted(rivals)}"
        raise table.refuse(problem, "time")


def _refusal(table: Table, likely: list[Column]) -> checks.InputError:
    problem = f"the time could be {quoted(likely)}" if len(likely) > 1 else "no column looks like the time"
    return table.refuse(problem, "time", "pass --rows-as-time if there is none and the rows are evenly spaced in time")


def find(table: Table, taken: Collection[Column], levels: list[Column]) -> Column:
    """Choose the column of times. `levels` holds the column of levels, if that is known."""
    columns = [column for column in table.columns if column not in taken]
    options = [column for column in columns if column.is_numeric or column.is_dated]
    if not any(column.role == "time" or column.is_dated for column in options):
        options += [column for column in columns if column.is_duration]
    plainly_named = table.find("time", "time")
    if plainly_named is not None and plainly_named in options:
        _check_no_outer_clock(table, plainly_named, options, taken)
        return plainly_named

    if named := [column for column in options if column.role == "time" or column.is_dated or column.is_duration]:
        if len(named) > 1:
            named = [column for column in named if _candidate(table, column, taken, levels)] or named
        if len(named) > 1:
            raise table.refuse(f"the time could be {quoted(named)}", "time")
        return named[0]

    options = [column for column in options if column.role is None and column.distinct_count > 1]
    if len(options) > 1:  # R and pandas number the rows in a column without a name
        options = [column for column in options if not (column.counts_rows and names.key(column.name) in _NO_NAMES)]
    candidates = [candidate for column in options if (candidate := _candidate(table, column, taken, levels))]
    likeliest = _by_contents(table, candidates)
    if len(likeliest) > 1 and len(favourites := _by_weaker_signs(table, likeliest)) == 1:
        time = favourites[0].column
        rivals = quoted(candidate.column for candidate in likeliest if candidate.column is not time)
        table.doubts.append(f"{time.name!r} is taken as the time, but it could be {rivals}; --time-column settles that")
        return time
    if len(likeliest) != 1:
        raise _refusal(table, [candidate.column for candidate in likeliest])
    return likeliest[0].column


def counted_rows(table: Table, taken: Collection[Column]) -> Column:
    """Return the times for `--rows-as-time`: each unit's rows, counted from 0."""
    columns = table.named_by_user("unit")
    if columns is None:
        columns = unit_role.labels(table, taken)[:1]
        others = [column for column in unit_role.candidates(table, taken) if not column.is_numeric]
        if others and not columns:
            raise table.refuse(f"{quoted(others)} may name the units", "unit", "pass --unit-column none")
    units = unit_role.named_by(table, columns)
    counts = np.zeros(units.codes.max() + 1, int)
    texts = []
    for unit in units.codes:
        texts.append(str(counts[unit]))
        counts[unit] += 1
    return table.new_column("the order of the rows (rows)", texts)


def time_of_day(table: Table, date: Column, taken: Collection[Column]) -> Column | None:
    """Return the column that holds the time of day, if it is needed to tell a unit's readings of one date apart."""
    clocks = [column for column in table.columns if column.mostly(lambda text: bool(_TIME_OF_DAY.fullmatch(text)))]
    if not date.is_dated or len(clocks) != 1:
        return None
    (clock,) = clocks
    columns = table.named_by_user("unit") or unit_role.labels(table, [clock, *taken])[:1]
    unit = unit_role.named_by(table, columns).codes
    if paths.repeated_share(unit, date.codes, clock.codes) < paths.repeated_share(unit, date.codes):
        return clock
    return None


def joined(table: Table, date: Column, clock: Column) -> Column:
    """Return one column of dates with their times of day."""
    pairs = zip(date.texts, clock.texts, strict=True)
    texts = [f"{day.removesuffix(' 00:00:00')} {time}".strip() for day, time in pairs]
    return table.new_column(f"{date.name} with {clock.name}", texts)
