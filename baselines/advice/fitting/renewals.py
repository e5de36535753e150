"""What a large fall in the readings means: a renewal, a partial repair, or a fault of the gauge.

A renewal lasts. Where a life has few readings, the next reading shows that. Where it has many, the gauge may be off
for several in a row, and its noise may grow with the wear, so the medians before and after the fall are compared.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from baselines.advice.fitting import series
from baselines.advice.fitting.series import Increments
from baselines.advice.readings import Readings, in_rows
from cbm_envs.engine.compiled import Array

_SMALLEST_FALL = 0.1  # of the range of the readings
_LAG = 5  # readings over which the usual speed is measured, so that noise matters less
_WINDOWS_IN_A_LIFE = 8
_SHORTEST_WINDOW = 4  # readings on each side of a fall
_LONGEST_WINDOW = 25
_FAR_OFF = 3.5  # standard deviations of the noise nearby
_FEWEST_SPIKES = 3  # that make a habit
_LONGEST_DROP_OUT = 3  # readings, where a life has few


@dataclasses.dataclass
class _Marks:
    """What each reading was found to be."""

    renewed: Array
    repaired: Array
    stray: Array


class Screened(NamedTuple):
    """Readings with all their renewals marked, and whether each reading is too far off to be used."""

    marked: Readings
    is_stray: Array

    @property
    def clean(self) -> Readings:
        """The readings without the strays."""
        return self.take(~self.is_stray).marked

    def has_spikes(self, sign: int) -> bool:
        """Say whether the gauge now and then shows far more wear than there is."""
        points = self.marked.points
        jumps_up = np.append(False, sign * np.diff(points.level) > 0)
        starts_run = self.is_stray & ~np.append(False, self.is_stray[:-1])
        return bool((starts_run & jumps_up).sum() >= _FEWEST_SPIKES)

    def take(self, which: Array) -> "Screened":
        """Return some of the readings."""
        return Screened(self.marked.take(which), self.is_stray[which])


def screen(readings: Readings, sign: int) -> Screened:
    """Mark the renewals that the file does not, and find the readings that are far off. Warn of both."""
    points = readings.points
    data = series.increments(points, sign)
    if len(data.wear) < 3:
        return Screened(readings, np.zeros(len(points.level), bool))

    level = sign * points.level
    starts = np.flatnonzero(~series.continues_series(points))
    ends = np.append(starts[1:], len(level))
    marks = _Marks(*np.zeros((3, len(level)), bool))
    window = _window(level, data)
    usual_step = float(np.median(np.abs(data.wear)))
    nearly_new = np.percentile(level, 1)
    smallest_fall = _SMALLEST_FALL * np.ptp(data.level)

    for increment in _clear_falls(data):
        place = data.later[increment]
        span = slice(starts[data.series[increment]], ends[data.series[increment]])
        within = place - span.start
        if window >= _SHORTEST_WINDOW and _is_noisy_near(level[span], within, window):
            lasts = _lasts_in_noise(level[span], within, window, smallest_fall, marks.stray[span])
        else:
            lasts = _lasts(level[span], within, usual_step, marks.stray[span])
        if not lasts:
            continue
        fall = level[place - 1] - level[place]
        if level[place] - nearly_new < fall:
            marks.renewed[place] = True
        else:
            marks.repaired[place] = True

    # An unmarked renewal came at some time before its reading, so that reading does not show the level of a new unit.
    points = points._replace(cut=points.cut | marks.renewed | marks.repaired)
    marks.stray &= series.continues_series(points)  # a series keeps its first reading, which bears its mark
    warnings = readings.warnings + _warnings(marks, points.row)
    return Screened(readings._replace(points=points, warnings=warnings), marks.stray)


def _clear_falls(data: Increments) -> Array:
    """Find the falls that are far larger than the gauge's dips, and than the usual changes between readings."""
    falls = -data.wear
    step_std = _robust_std(data.wear)
    usual_step = np.median(np.abs(data.wear))
    is_large = falls > max(4 * step_std, 2 * usual_step, _SMALLEST_FALL * np.ptp(data.level))
    dips = falls[(falls > 0) & ~is_large]
    if len(dips):
        is_large &= falls > 6 * np.median(dips)
    return np.flatnonzero(is_large)


def _robust_std(values: Array) -> float:
    """Estimate a standard deviation from the median absolute deviation."""
    return float(1.5 * np.median(np.abs(values - np.median(values))))


def _window(level: Array, data: Increments) -> int:
    """Return how many readings make a short stretch of a life."""
    same_series = data.series[_LAG:] == data.series[:-_LAG]
    if not same_series.any():
        return 0
    rises = (data.level[_LAG:] - data.level[:-_LAG])[same_series]
    usual_rise = max(float(np.median(rises)) / _LAG, 1e-300)
    low, high = np.percentile(level, [1, 99])
    longest_series = np.bincount(data.series).max()
    readings_in_a_life = min(float(high - low) / usual_rise, longest_series)
    return int(min(readings_in_a_life / _WINDOWS_IN_A_LIFE, _LONGEST_WINDOW))


def _is_noisy_near(level: Array, place: int, window: int) -> bool:
    """Say whether the series has other falls near this one."""
    nearby = level[max(place - window, 0) : place + window]
    return bool((np.diff(nearby) < 0).sum() > 1)


def _lasts(level: Array, place: int, usual_step: float, stray: Array) -> bool:
    """Judge the fall to `level[place]` by its neighbours, and mark those in `stray` that are far off."""
    before = level[place - 1]
    fall = before - level[place]
    slack = 0.2 * fall
    jump = 3 * usual_step
    if place >= 2 and level[place] > level[place - 2] - slack and before - level[place - 2] > jump:
        stray[place - 1] = True  # the reading before was a spike
        return False
    for back in range(place + 1, min(place + 1 + _LONGEST_DROP_OUT, len(level))):
        rise = level[back] - level[back - 1]
        is_sudden = rise > jump and (back == place + 1 or rise > fall - slack)
        if level[back] > before - slack and is_sudden:
            stray[place:back] = True  # the gauge dropped out
            return False
    return True


def _lasts_in_noise(level: Array, place: int, window: int, smallest_fall: float, stray: Array) -> bool:
    """Judge the fall to `level[place]` by the readings around it, and mark those in `stray` that are far off."""
    first = max(place - window, 0)
    before = level[first:place]
    after = level[place : place + window]
    steps = np.diff(level[first : place + window])
    # The noise may grow with the wear, so a renewal must stand out from the noise before it.
    noise = _robust_std(np.diff(before) if len(before) > _SHORTEST_WINDOW else steps) / np.sqrt(2)
    fall = level[place - 1] - level[place]
    lasting_fall = np.median(before) - np.median(after)

    if lasting_fall > max(smallest_fall, fall / 3, 2 * noise):
        divide = np.median(after) + lasting_fall / 2
        if len(after) >= _SHORTEST_WINDOW and np.percentile(after, 75) < divide:
            # Of several falls close to a renewal, only the one that parts the high readings from the low is it.
            low_so_far = np.cumsum(np.where(level[first : place + window] < divide, 1, -1))
            return first + int(low_so_far.argmin()) + 1 == place

    nearby = level[first : place + window]
    noise = max(noise, _robust_std(steps) / np.sqrt(2))
    is_far_off = np.abs(nearby - np.median(nearby)) > max(_FAR_OFF * noise, fall / 2)
    for edge, direction in ((place - 1, -1), (place, 1)):
        while first <= edge < first + len(nearby) and is_far_off[edge - first]:
            stray[edge] = True
            edge += direction
    return False


def _warnings(marks: _Marks, rows: Array) -> list[str]:
    templates = [
        (marks.renewed, "the level drops back towards that of a new unit in {}, which is taken as a renewal"),
        (
            marks.repaired,
            "the level drops part of the way back in {}; that is taken as a repair, and the step is left out",
        ),
        (marks.stray, "the reading in {} is far from those before and after it, and is left out"),
    ]
    return [template.format(in_rows(rows[found].tolist())) for found, template in templates if found.any()]
