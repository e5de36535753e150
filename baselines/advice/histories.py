"""Advice from a fit or a parameter file: for one reading, or for every unit in a file of readings."""

import dataclasses
import datetime
from collections.abc import Mapping
from typing import Any, NamedTuple, overload

import numpy as np

from baselines.advice import fleets, sources
from baselines.advice.adviser import Adviser, Situation, adviser_for
from baselines.advice.fitting import Fit, series
from baselines.advice.fitting.renewals import Screened
from baselines.advice.readings import Readings, Source
from baselines.advice.units import Advice
from baselines.advice.wear import tracking
from cbm_envs.core import checks, files

Date = str | datetime.date

_OVERDUE = 3.0  # times the period, or times the longer gaps between readings if those are longer
_BEYOND_DOUBT = 0.975  # the probability of a failure, as in `Adviser.has_failed`
_DAY = datetime.timedelta(days=1)


class Round(NamedTuple):
    """The advice for all units, with the most urgent first, and what it rests on.

    Attributes:
        answers: The advice for each unit.
        situation: What was known about each, in the same order.
        places: The place of each unit's last reading among the points of `readings`, in the same order.
        readings: The readings that were used.
        as_of: The date of the advice, if the times are dates.
    """

    answers: list[Advice]
    situation: Situation
    places: np.ndarray
    readings: Readings
    as_of: datetime.date | None


@overload
def advise(source: Fit | files.PathLike, level: float, *, max_risk: float | None = None) -> Advice: ...


@overload
def advise(
    source: Fit | files.PathLike,
    level: None = None,
    *,
    readings: Source | None = None,
    as_of: Date | None = None,
    max_risk: float | None = None,
    **options: Any,
) -> list[Advice]: ...


def advise(
    source: Fit | files.PathLike,
    level: float | None = None,
    *,
    readings: Source | None = None,
    as_of: Date | None = None,
    max_risk: float | None = None,
    **options: Any,
) -> Advice | list[Advice]:
    """Say what to do now, at one reading or for each unit in a file of readings.

    Args:
        source: A result of `fit`, or a parameter file.
        level: A reading, as your gauge shows it. Without it, there is advice for each unit.
        readings: A file or a DataFrame of readings, in place of those of the fit.
        as_of: The date of the advice, such as "2025-06-30", if the times are dates. Each unit is projected forward to
            it. By default it is the date of the latest reading; a parameter file of version 1 or 2 then projects only
            the units that are overdue.
        max_risk: The largest share of the cycles that may end in a failure, such as 0.001.
        **options: `crews`, `setup_cost`, `production_target` and `shortfall_cost`, if the units form a fleet; and the
            keywords of `fit` that say how to read a file.

    Returns:
        The advice for `level`, or a list with the most urgent unit first. The list rests on each unit's whole history.

    Raises:
        ValueError: If the level is not on the gauge's scale, there is neither a level nor any readings, or no policy
            meets `max_risk`.

    Examples:
        >>> result = baselines.fit("docs/examples/simulated-readings.csv", failure_level=10, planning_time=14)
        >>> advise(result, level=6.2).schedule, advise(result, level=9.5).schedule
        (False, True)
    """
    asset = sources.asset_of(source)
    if level is not None:
        if readings is not None or as_of is not None or options:
            raise checks.InputError("advice for one level takes no readings, and no other option than max_risk")
        return adviser_for(asset, max_risk).at_level(level)
    sharing = {name: options.pop(name) for name in fleets.PARAMETERS if name in options}
    if readings is None:
        checks.keywords("option", options, fleets.PARAMETERS)
    screened = sources.readings_of(source, asset, readings, options)
    return for_units(adviser_for(asset, max_risk), screened, sharing, as_of).answers


def for_units(adviser: Adviser, screened: Screened, sharing: Mapping[str, Any], as_of: Date | None) -> Round:
    """Advise on each unit. `sharing` holds any parameters of a fleet."""
    readings = screened.clean
    now = float(readings.points.time.max())
    if as_of is not None:
        now = _time_of(readings, as_of)
    places = np.flatnonzero(np.diff(readings.points.unit, append=-1))
    is_older_file = adviser.asset.choice is None
    situation = _situation(adviser, readings, places, now, project_all=as_of is not None or not is_older_file)
    answers = fleets.advise(adviser, situation, sharing) if sharing else adviser.advise(situation)

    cautions = tuple(f"Warning: {warning}." for warning in sources.new_warnings(adviser.asset, readings))
    points = readings.points
    for number, (advice, place) in enumerate(zip(answers, places, strict=True)):
        answers[number] = dataclasses.replace(
            advice,
            unit=readings.units[points.unit[place]],
            time=points.when[place],
            due=_due_date(adviser, readings, advice, points.time[place], now),
            warnings=cautions + advice.warnings,
        )

    order = _by_urgency(adviser, situation, answers)
    date = _as_date(adviser, readings, now) if readings.dated else None
    return Round([answers[number] for number in order], situation.take(order), places[order], readings, date)


def _time_of(readings: Readings, as_of: Date) -> float:
    """Return a date as a time of the readings. A date without a time of day includes the readings of that day."""
    time = readings.time_of(as_of)
    latest = int(readings.points.time.argmax())
    latest_time = float(readings.points.time[latest])
    if readings.date_of(time).date() < readings.date_of(latest_time).date():
        raise checks.refuse("as_of", str(as_of), f"no earlier than the latest reading, {readings.points.when[latest]}")
    return max(time, latest_time)


def _situation(adviser: Adviser, readings: Readings, places: np.ndarray, now: float, project_all: bool) -> Situation:
    """Follow each unit through its readings since the last renewal."""
    wear_model = adviser.asset.wear_model
    paths = series.paths_of(adviser.asset, readings)
    states = tracking.follow(wear_model, paths).states.take(places)
    states = tracking.trusting_exact_readings(wear_model, states, paths.wear[places])
    for wear in wear_model.scale.to_wear(states.damage).tolist():
        adviser.check(adviser.asset.reading(wear))

    # Plain numbers may be each unit's own age, so only dates show how long ago a reading was.
    elapsed = now - readings.points.time[places] if readings.dated else np.zeros(len(places))
    gaps = paths.duration[~paths.is_first]
    long_gap = max(adviser.model.period, np.quantile(gaps, 0.9) if len(gaps) else 0)
    overdue = elapsed > _OVERDUE * long_gap * (1 + 1e-9)
    unread_for = elapsed if project_all else np.where(overdue, elapsed, 0.0)

    # A noisy reading past the failure level may leave a doubt, which the time since then removes.
    levels = readings.points.level[places]
    read_past_failure = adviser.asset.wear(levels) >= adviser.asset.wear(adviser.asset.failure_level)
    has_failed_by_now = (unread_for > 0) & (adviser.forecaster.risk(states, unread_for) >= _BEYOND_DOUBT)
    failed = adviser.has_failed(states) | (read_past_failure & has_failed_by_now)

    # A failed unit wears no further, and needs a repair rather than a reading.
    unread_for = np.where(failed, 0.0, unread_for)
    return Situation(levels, states, unread_for, overdue & ~failed, failed, from_history=True)


def _due_date(
    adviser: Adviser, readings: Readings, advice: Advice, last_read: float, now: float
) -> datetime.date | None:
    wait = 0.0 if advice.schedule else advice.time_to_threshold
    if not readings.dated or wait is None:
        return None
    scheduled = max(last_read + advice.unread_for + wait, now)
    try:
        return _as_date(adviser, readings, scheduled + adviser.model.planning_time)
    except (OverflowError, ValueError):  # past the year 9999
        return None


def _as_date(adviser: Adviser, readings: Readings, time: float) -> datetime.date:
    """Return a date, with the time of day only if readings come more often than daily."""
    moment = readings.date_of(time)
    if readings.date_of(time + adviser.model.period) - moment < _DAY:
        return moment.replace(second=0, microsecond=0)
    return moment.date()


def _by_urgency(adviser: Adviser, situation: Situation, answers: list[Advice]) -> np.ndarray:
    """Failed units come first, then those to schedule, then those to read. In each, the nearest to failure leads."""
    if adviser.asset.wear_model.uses_history:
        distance = np.array([advice.remaining_life for advice in answers])
    else:
        distance = np.zeros(len(answers))
    room = adviser.forecaster.room(adviser.states_now(situation))

    def urgency(number: int) -> tuple[bool, bool, bool, float, float]:
        advice = answers[number]
        needs_reading = advice.overdue and not advice.schedule
        return not advice.failed, not advice.schedule, not needs_reading, distance[number], room[number]

    return np.array(sorted(range(len(answers)), key=urgency))
