"""Finds which columns hold the unit, the time and the level, by their names and else by their contents."""

import itertools
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from baselines.advice.readings import cells, names
from baselines.advice.readings.headers import Body
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array

_SAMPLE = 20_000  # rows
_LEAST_TREND = 0.5  # the correlation of a level with time, within the units
_ROW_NUMBERS = 0.4  # their irregularity counts as this, so that they are the time only if no other column is regular


def _codes(texts: Sequence[str]) -> Array:
    return np.unique([text.casefold() for text in texts], return_inverse=True)[1]


class Column:
    """One column, with what its first rows show."""

    def __init__(self, name: str, texts: list[str]) -> None:
        self.name, self.texts, self.role = name, texts, names.role(name)
        self._sample = texts[:_SAMPLE]
        present = [text for text in self._sample if not cells.is_missing(text)]
        self.is_empty = not present
        self.is_dated = sum(map(cells.is_date, present)) > len(present) / 2
        self.is_numeric = not self.is_dated and sum(map(cells.is_value, present)) > len(present) / 2

    @cached_property
    def codes(self) -> Array:
        """A number for each distinct cell."""
        return _codes(self._sample)

    @cached_property
    def values(self) -> Array:
        """The cells as rough numbers, with NaN for the others."""
        if not self.is_dated:
            return np.array([cells.roughly(text) for text in self._sample])
        try:
            own = cells.Columns("", ",", [0] * len(self._sample), {"time": self._sample}, {"time": self.name})
            return cells.times(own, None, None, None)[0]
        except checks.InputError:  # the order of the rows must do
            return np.arange(len(self._sample), dtype=float)

    @property
    def counts_rows(self) -> bool:
        """Whether it only numbers the rows."""
        return self.is_numeric and self.values[0] in (0, 1) and bool((np.diff(self.values) == 1).all())

    @property
    def may_name_units(self) -> bool:
        """Whether it holds labels or whole numbers, which repeat."""
        whole = not self.is_numeric or bool((np.nan_to_num(self.values) % 1 == 0).all())
        named = self.role == "unit" and not any(map(str.isdigit, self.name))  # "Unit 3" holds one unit's levels
        repeats = whole and self.codes.max() < len(self.codes) / 2 and self.role != "unit"
        return not self.is_dated and not self.is_empty and (named or repeats)


def trend(level: Array, time: Array, unit: Array) -> float:
    """Return how steadily a level moves one way: its correlation with time in units, or the balance of its steps."""
    known = np.isfinite(level) & np.isfinite(time)
    level, time, unit = level[known], time[known], unit[known]
    if len(level) < 2:
        return 0.0
    order = np.lexsort((time, unit))
    steps = np.sign(np.diff(level[order]))[np.diff(unit[order]) == 0]
    level, time = (own - (np.bincount(unit, own) / np.bincount(unit).clip(1))[unit] for own in (level, time))
    correlation = level @ time / max(np.sqrt((level @ level) * (time @ time)), 1e-300)
    balance = steps.sum() / (np.count_nonzero(steps) + 2)  # renewals spoil the correlation, and noise the balance
    return float(correlation if abs(correlation) >= abs(balance) else balance * 0.99)


def heads_for(level: Array, slope: float, failure_level: float) -> bool:
    """Say whether a column moves towards the failure level, on a scale that suits it."""
    if abs(slope) < _LEAST_TREND:
        return False
    low, high = np.nanpercentile(np.sign(slope) * level, [2, 98])
    return bool(0.1 * (high - low) < np.sign(slope) * failure_level - low < 100 * (high - low))


def _repeats(*codes: Array) -> float:
    """Return the share of rows that repeat an earlier one."""
    return 1 - np.unique(np.array(codes), axis=1).shape[1] / len(codes[0])


class Finder:
    """Gives roles to the columns of a table with a reading in each row."""

    def __init__(self, body: Body, failure_level: float) -> None:
        self._body, self._failure_level = body, failure_level
        self.columns = [Column(*own) for own in zip(body.header, body.columns, strict=True)]

    def refuse(self, problem: str, role: str) -> checks.InputError:
        """Return the error for a role that no column, or more than one, could have."""
        header = ", ".join(self._body.header)[:200]
        return checks.InputError(
            f"{self._body.source}: {problem}; the columns are {header}. Name the right one with --{role}-column"
        )

    def named(self, name: str, role: str, required: bool = True) -> Column | None:
        """Return the column with this name, or with this number counted from 1. A unit in brackets may be left out."""
        for form in (names.key, names.bare):
            if len(found := [own for own in self.columns if form(own.name) == names.key(name)]) == 1:
                return found[0]
            if found:
                raise self.refuse(
                    f"there are {len(found)} columns named {name!r} (a number from 1 also names one)", role
                )
        if name.isdigit() and 0 < int(name) <= len(self.columns):
            return self.columns[int(name) - 1]
        if required:
            raise self.refuse(f"missing column {name!r}", role)
        return None

    def _one(self, candidates: Sequence[Column], role: str) -> Column:
        if len(candidates) > 1:
            raise self.refuse(f"the {role} could be {' or '.join(repr(own.name) for own in candidates[:6])}", role)
        if not candidates:
            raise self.refuse(f"no column looks like the {role}", role)
        return candidates[0]

    def units(self, time: Column, taken: Sequence[Column | None]) -> list[Column] | None:
        """Return the fewest columns within whose values no time repeats, or None if there are none."""
        options = [own for own in self.columns if own is not time and own not in taken and own.may_name_units]
        options.sort(
            key=lambda own: (names.bare(own.name) != "unit", own.role != "unit", own.is_numeric, own.codes.max())
        )
        options = [own for own in options if own.role in ("unit", None) and own.codes.max() > 0][:8]
        labels = [
            [own]
            for own in options
            if own.role == "unit" or (not own.is_numeric and own is self.columns[0] and all(own.texts))
        ]
        pairs = map(list, itertools.combinations(options, 2))
        for group in (*labels, [], *([own] for own in options), *pairs):
            if _repeats(time.codes, *(own.codes for own in group)) < 0.1:  # a renewal may share its time with a reading
                return group
        return next(iter(labels), [] if any(names.bare(own.name) == "unit" for own in self.columns) else None)

    def unit_codes(self, units: Sequence[Column]) -> Array:
        """Return a number for each row's unit."""
        codes = [0 * self.columns[0].codes, *(own.codes for own in units)]
        return np.unique(np.array(codes), axis=1, return_inverse=True)[1].ravel()

    def _irregularity(self, column: Column, taken: Sequence[Column | None]) -> float:
        """Times rise within each unit, and their steps take few values. Return the share of distinct steps."""
        if (units := self.units(column, taken)) is None:
            return np.inf
        unit = self.unit_codes(units)
        order = np.argsort(unit, kind="stable")
        steps = np.diff(column.values[order])[np.diff(unit[order]) == 0]
        steps = steps[np.isfinite(steps)]
        if len(steps) < len(unit) / 2 or max((steps > 0).mean(), (steps < 0).mean()) < 0.9:
            return np.inf
        # Among units that are read at the same times, the units' numbers also rise in steps of 1.
        return float(len(np.unique(steps.round(9))) / len(steps) + 0.5 * (np.diff(column.values) == 0).mean())

    def time(self, taken: Sequence[Column | None]) -> Column:
        """Find the column of times."""
        options = [own for own in self.columns if own not in taken and (own.is_numeric or own.is_dated)]
        if (usual := self.named("time", "time", required=False)) in options:
            return usual
        options = [own for own in options if own.codes.any() or own.role == "time" or own.is_dated]
        if named := [own for own in options if own.role == "time" or own.is_dated]:
            if len(named) > 1:
                named = [own for own in named if self._irregularity(own, taken) < np.inf] or named
            return self._one(named, "time")
        options = [own for own in options if own.role is None]
        if len(options) > 1:  # R and pandas number the rows in a column without a name
            options = [own for own in options if own.name or not own.counts_rows]
        merits = [max(self._irregularity(own, taken), _ROW_NUMBERS * own.counts_rows) for own in options]
        best = [
            own for own, merit in zip(options, merits, strict=True) if merit < np.inf and merit <= 1.3 * min(merits)
        ]
        if len(best) > 1:  # all are irregular, so only the failure level can tell
            best = [
                own
                for own in best
                if not heads_for(own.values, 1, self._failure_level) or np.nanmax(own.values) > 2 * self._failure_level
            ] or best
        return self._one(best, "time")

    def trends(self, time: Column, units: Sequence[Column], taken: Sequence[Column | None]) -> dict[Column, float]:
        """Return the trend of each column that could be a level. A second clock is none."""
        options = [own for own in self.columns if own.is_numeric and own not in (time, *units, *taken)]
        options = [
            own for own in options if own.role not in ("rate", "renewal") and not names.is_summary(names.bare(own.name))
        ]
        found = {own: trend(own.values, time.values, self.unit_codes(units)) for own in options}
        return {
            own: slope
            for own, slope in found.items()
            if len(found) == 1 or not (abs(slope) > 1 - 1e-9 or own.counts_rows)
        }

    def level(self, trends: dict[Column, float]) -> Column:
        """Choose the column of levels."""
        options = list(trends)
        if len(options) > 1:
            moving = [own for own in options if abs(trends[own]) >= _LEAST_TREND and own.role != "time"]
            heading = [own for own in moving if heads_for(own.values, trends[own], self._failure_level)]
            named = [own for own in options if own.role == "level"]
            options = (
                [own for own in heading if own in named]
                or heading + [own for own in moving if own in named]
                or moving
                or named
                or options
            )
        return self._one(list(dict.fromkeys(options)), "level")
