"""Advice from a fit or a parameter file: for one reading, or for every unit in a file of readings."""

import dataclasses
import os
from collections.abc import Iterator
from typing import Any, NamedTuple, overload

import numpy as np

from baselines.advice import asset as assets
from baselines.advice import fleets
from baselines.advice.asset import Asset
from baselines.advice.fitting import machine, series
from baselines.advice.fitting.likelihood import Process
from baselines.advice.fitting.machine import Fit
from baselines.advice.readings import cells
from baselines.advice.readings import readings as reading
from baselines.advice.readings.readings import Readings
from baselines.advice.units import Advice, Adviser
from cbm_envs.core import checks, files


class Latest(NamedTuple):
    """A unit's last reading, with the mean and the spread of its true level if readings are noisy."""

    unit: str
    time: str
    level: float
    estimate: tuple[float, float] | None


def latest_of(asset: Asset, found: Readings) -> Iterator[Latest]:
    """Go through the units. With noise, each estimate rests on all readings since the unit's last renewal."""
    points, model = found.points, asset.model
    levels, spreads = points.level.copy(), np.full(len(points.level), asset.reading_std)
    data = series.increments(points, asset.sign)
    if asset.reading_std and len(data.wear):
        data = data if model.adjustable_rate else data._replace(rate=np.ones(len(data.rate)))
        process = Process(model.max_wear, model.wear_std, model.idle_wear, model.wear_exponent, asset.reading_std)
        filtered = process.filtered(data)
        levels[data.later] += asset.sign * filtered.errors
        spreads[data.later] = np.sqrt(filtered.variances)
    for i in np.flatnonzero(np.diff(points.unit, append=-1)):
        estimate = (float(levels[i]), float(spreads[i])) if asset.reading_std else None
        yield Latest(found.units[points.unit[i]], points.when[i], float(points.level[i]), estimate)


def read_for(asset: Asset, path: files.PathLike, layout: dict[str, Any]) -> Readings:
    """Read a file of readings for a machine that has been fitted before."""
    found = reading.read(path, machine.layout_of(layout), asset.failure_level)
    if (
        found.dated
        and "time_unit" not in layout
        and asset.time_unit in cells.SECONDS
        and found.time_unit != asset.time_unit
    ):
        return read_for(asset, path, layout | {"time_unit": asset.time_unit})
    if asset.reading_std and asset.time_unit and found.time_unit not in (None, asset.time_unit):
        raise checks.InputError(f"{path} counts time in {found.time_unit}, and the parameter file in {asset.time_unit}")
    return series.with_renewals(found, asset.sign)


def for_units(adviser: Adviser, found: Readings, sharing: dict[str, Any]) -> list[Advice]:
    """Advise on each unit, the most urgent first. `sharing` holds any parameters of a fleet."""
    asset, latest = adviser.asset, list(latest_of(adviser.asset, found))
    wear = np.array([asset.wear(adviser.check(own.estimate[0] if own.estimate else own.level)) for own in latest])
    answers = [adviser.at(own.level, own.estimate) for own in latest]
    if sharing:
        actions = fleets.actions(adviser.model, wear, np.array([own.failed for own in answers]), sharing)
        answers = [
            fleets.in_fleet(adviser.at(own.level, own.estimate, action), action[0], alone)
            for own, action, alone in zip(latest, actions, answers, strict=True)
        ]
    answers = [
        dataclasses.replace(answer, unit=own.unit, time=own.time) for answer, own in zip(answers, latest, strict=True)
    ]
    return [
        answers[i]
        for i in sorted(range(len(answers)), key=lambda i: (not answers[i].failed, not answers[i].schedule, -wear[i]))
    ]


@overload
def advise(source: Fit | files.PathLike, level: float) -> Advice: ...


@overload
def advise(
    source: Fit | files.PathLike, level: None = None, *, readings: files.PathLike | None = None, **options: Any
) -> list[Advice]: ...


def advise(
    source: Fit | files.PathLike, level: float | None = None, *, readings: files.PathLike | None = None, **options: Any
) -> Advice | list[Advice]:
    """Say what to do now, at one reading or for each unit in a file of readings.

    Args:
        source: A result of `fit`, or a parameter file.
        level: A reading, as your gauge shows it. Without it, there is advice for each unit.
        readings: A file of readings, in place of those of the fit.
        **options: `crews`, `setup_cost`, `production_target` and `shortfall_cost`, if the units form a fleet; and the
            keywords of `fit` that say how to read a file.

    Returns:
        The advice for `level`, or a list with the most urgent unit first. With a noisy gauge, the list rests on each
        unit's whole history.

    Raises:
        ValueError: If the level is not on the gauge's scale, or there is neither a level nor any readings.

    Examples:
        >>> result = baselines.fit("docs/examples/simulated-readings.csv", failure_level=10, planning_time=14)
        >>> advise(result, level=6.2).schedule, advise(result, level=9.5).schedule
        (False, True)
    """
    if not isinstance(source, Fit | str | os.PathLike):
        raise checks.refuse("source", source, "a result of baselines.fit, or the path of a parameter file")
    adviser = Adviser(source.asset if isinstance(source, Fit) else assets.load(source))
    if level is not None:
        if readings is not None or options:
            raise checks.InputError("advice for one level takes no readings and no further options")
        return adviser.at(adviser.check(level))
    sharing = {name: options.pop(name) for name in fleets.PARAMETERS if name in options}
    if readings is not None:
        return for_units(adviser, read_for(adviser.asset, readings, options), sharing)
    checks.keywords("option", options, fleets.PARAMETERS)
    if not isinstance(source, Fit):
        raise checks.InputError("a parameter file holds no readings; give a level, or a file of readings")
    return for_units(adviser, source.readings, sharing)
