"""From readings to a model of the user's own machine."""

import dataclasses
import math
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from baselines.advice import keywords, numbers
from baselines.advice.asset import Asset
from baselines.advice.choice import Kind, WearChoice
from baselines.advice.fitting import (
    allowances,
    assumptions,
    chosen,
    diagnostics,
    new_units,
    noise,
    plain,
    renewals,
    selection,
    series,
)
from baselines.advice.fitting import entries as parameter_entries
from baselines.advice.fitting.renewals import Screened
from baselines.advice.fitting.result import Fit
from baselines.advice.fitting.selection import Selection
from baselines.advice.fitting.series import Increments
from baselines.advice.fitting.settings import FitSettings
from baselines.advice.origins import Entry, Origin
from baselines.advice.readings import Layout, Readings, Source, in_rows, read
from baselines.advice.wear.model import WearModel
from baselines.advice.wear.tracking import Paths
from cbm_envs.core import checks
from exact import progress

_FEWEST_INCREMENTS = 3
_FEW_INCREMENTS = 20
_LARGEST_SURPRISE = 2.5  # standard deviations, for a gauge with spikes
_FEW_PATHS = 5
_FAR_OLDER = 3  # times the greatest age that was seen
_MOST_NAMES = 5  # in a warning


def fit(
    path: Source,
    failure_level: float,
    new_level: float | None = None,
    noise: bool | None = None,
    *,
    wear_model: str | None = None,
    units_differ: bool | None = None,
    preventive_cost: float | None = None,
    corrective_cost: float | None = None,
    revenue: float | None = None,
    planning_time: float | None = None,
    period: float | None = None,
    resolution: float | None = None,
    **layout: Any,
) -> Fit:
    """Fit a wear model to readings. Levels are as your gauge shows them, and times as in the readings.

    Args:
        path: A text file, an xlsx workbook or a pandas DataFrame. It has a row for each reading, or a column or a row
            for each unit.
        failure_level: The reading at which a unit has failed. It may lie below the readings, if they fall.
        new_level: The reading of a new unit. By default it is taken from the file, or assumed.
        noise: Whether readings have errors. By default the data decide.
        wear_model: "plain" for the wear of CBMP, "steady" for the same with units that may differ, "bent" for a speed
            that changes with the level, or "age" for one that changes with age. By default the data decide.
        units_differ: Whether each unit has a speed of its own. By default the data decide.
        preventive_cost: The cost of maintenance on a working unit. Costs that are left out are assumed.
        corrective_cost: The cost of maintenance on a failed unit.
        revenue: The revenue per time unit at full rate.
        planning_time: The time from scheduling maintenance to doing it. It is rounded up to whole periods.
        period: The time between two readings from now on. By default it is the usual one in the file.
        resolution: The step to which readings are rounded. By default the data show it.
        **layout: How to read the file, where that cannot be told from it: `layout`, `unit_column`, `time_column`,
            `level_column`, `rate_column`, `renewal_column`, `rows_as_time`, `repeats`, `group`, `time_unit`,
            `date_format`, `decimal`, `encoding` and `sheet`.

    Returns:
        The model, with the estimates, their intervals, and any warnings.

    Raises:
        ValueError: If the file is ambiguous or has bad rows. The message names the rows, or the option that helps.

    Examples:
        >>> result = fit("docs/examples/simulated-readings.csv", failure_level=10)
        >>> result.wear_model, round(result.estimates["max_wear"], 2)
        ('plain', 0.04)
    """
    settings = FitSettings(
        failure_level=failure_level,
        new_level=new_level,
        noise=noise,
        wear_model=wear_model,
        units_differ=units_differ,
        preventive_cost=preventive_cost,
        corrective_cost=corrective_cost,
        revenue=revenue,
        planning_time=planning_time,
        period=period,
        resolution=resolution,
    )
    with keywords.named_beside_flags():
        return fit_source(path, settings, layout)


def fit_source(path: Source, settings: FitSettings, layout: dict[str, Any]) -> Fit:
    """Do as `fit` does, with refusals that name only the command's flags."""
    with progress.shown("Fitting"):
        progress.report("reading the file")
        readings = read(path, Layout.from_keywords(layout), settings.failure_level)
        _increments(readings, 1)  # too few readings show no direction either
        sign = series.direction(readings, settings.failure_level)
        return fit_screened(renewals.screen(readings, sign), sign, settings)


class _Search(NamedTuple):
    """The search for a wear model, with the wear counted from one level of a new unit."""

    new_level: Entry
    doubts: list[str]
    paths: Paths
    outcome: Selection


def _search(
    readings: Readings, sign: int, settings: FitSettings, rough: WearModel, names: list[str], has_rates: bool
) -> _Search:
    """Choose the wear model. If it shows that the assumed level of a new unit is far off, choose again."""
    gap = assumptions.usual_gap(series.increments(readings.points, sign).duration)
    repeats = noise.of_repeats(readings)

    def search_from(new_level: Entry, doubts: list[str]) -> _Search:
        failure_wear = abs(settings.failure_level - new_level.value)
        paths = series.paths(readings.points, sign * (readings.points.level - new_level.value), has_rates)
        paths = series.with_ages(paths, readings, failure_wear, rough.reading_std, gap)
        start = dataclasses.replace(rough, failure_wear=failure_wear)
        return _Search(new_level, doubts, paths, selection.select(start, names, paths, settings.request, repeats))

    first = search_from(*new_units.level(readings, sign, settings, rough.reading_std))
    if first.new_level.origin is not Origin.ASSUMED:
        return first
    better_level, doubts = new_units.second_look(readings, first.paths, first.outcome, first.new_level.value, sign)
    if better_level is not None:
        return search_from(better_level, doubts)
    return first._replace(doubts=doubts or first.doubts)


def fit_screened(screened: Screened, sign: int, settings: FitSettings) -> Fit:
    """Fit readings whose renewals and strays are known. `sign` is -1 for a measure that falls with wear."""
    readings = screened.clean
    data = _increments(readings, sign)
    has_rates = not (data.rate == 1).all()
    resolution = settings.resolution or noise.detect_resolution(data)
    is_noisy = settings.noise
    if is_noisy is None:
        is_noisy = noise.is_present(data, resolution) or noise.repeats_show_noise(readings, data)
    if not is_noisy:
        _check_no_dips(readings, data)

    # The plain model comes first. It needs no level of a new unit, and its noise helps to find that level.
    progress.report("fitting the plain model")
    levels = series.paths(readings.points, sign * readings.points.level, has_rates)
    exact_plain_fit = cache(partial(plain.estimate, data, levels, resolution, is_noisy, noise.of_repeats(readings)))
    rough = plain.rough_model(data, levels) if is_noisy else exact_plain_fit().model
    names = plain.free_parameters(data, is_noisy)
    rough = dataclasses.replace(rough, resolution=resolution)
    if is_noisy and screened.has_spikes(sign):
        rough = dataclasses.replace(rough, largest_surprise=_LARGEST_SURPRISE)
    new_level, doubts, paths, outcome = _search(readings, sign, settings, rough, names, has_rates)
    failure_wear = abs(settings.failure_level - new_level.value)
    plain_fit = exact_plain_fit() if outcome.kind is Kind.PLAIN else None
    wear = chosen.chosen_wear(outcome, plain_fit, paths, settings.request, chosen.Gauge(new_level.value, sign))

    warnings = list(readings.warnings)
    if plain_fit is not None:
        warnings += diagnostics.warnings(data, levels, plain_fit.model, resolution)
    else:
        warnings += diagnostics.off_course(paths, outcome.candidate.model)
    warnings += _warnings_of_few_readings(readings, data) + doubts

    entries = {"failure_level": Entry(settings.failure_level, Origin.GIVEN), "new_level": new_level}
    entries |= parameter_entries.of_wear(wear.estimates, wear.choice.is_plain, warnings)
    life = failure_wear / wear.estimates["max_wear"].value
    if not wear.choice.is_plain:  # a few very slow units can make the mean life far longer than the usual one
        life = min(life, outcome.candidate.model.typical_life)
    entries |= parameter_entries.of_running(failure_wear, life, data, settings, warnings)
    if outcome.kind is Kind.AGE:
        warnings += _warnings_of_unseen_ages(outcome.candidate.model)
    values = {name: entry.value for name, entry in entries.items()}
    asset = Asset(
        reading_std=values.pop("reading_std", 0.0),
        parameters=values,
        assumed={name: entry.value for name, entry in entries.items() if entry.origin is Origin.ASSUMED},
        summary=_summary(readings, data, resolution, "reading_std" in wear.estimates),
        time_unit=readings.time_unit or "",
        level_unit=readings.level_unit,
        fit_warnings=warnings,
        fitted=wear.fitted,
        # The same digits as in a file, so that the file gives the same advice.
        covariance=[[numbers.rounded(entry, 6) for entry in row] for row in wear.covariance.tolist()],
        choice=wear.choice,
    )

    choice = _with_scatter(wear.choice, asset, paths, resolution)

    given_time = settings.planning_time
    if given_time is not None and not math.isclose(given_time, asset.model.planning_time):
        remark = f", as {given_time:g}, and rounded up to whole periods"
        entries["planning_time"] = Entry(given_time, Origin.GIVEN, remark)
    return Fit(
        wear_model=str(wear.choice.kind),
        reason=choice.reason,
        estimates={name: estimate.value for name, estimate in wear.estimates.items()},
        intervals={name: (estimate.low, estimate.high) for name, estimate in wear.estimates.items()},
        origins={name: entry.account for name, entry in entries.items()},
        warnings=asset.warnings(),
        summary=asset.summary,
        new_level=new_level.value,
        columns=readings.columns,
        skipped=readings.skipped,
        asset=dataclasses.replace(asset, choice=choice),
        screened=screened,
        settings=settings,
    )


def _with_scatter(choice: WearChoice, asset: Asset, paths: Paths, resolution: float) -> WearChoice:
    """Check the forecasts on which the advice rests against the paths, and widen them if need be."""
    model = dataclasses.replace(asset.wear_model, resolution=resolution)
    scatter = allowances.scatter(model, paths, horizon=asset.model.period + asset.model.planning_time)
    if scatter == 1:
        return choice
    reason = (
        f"{choice.reason} Late in life, the paths run ahead of its forecasts more than it allows, so the advice "
        f"takes the wear to scatter {scatter:.2g} times as much."
    )
    return dataclasses.replace(choice, scatter=numbers.rounded(scatter, 3), reason=reason)


def _increments(readings: Readings, sign: int) -> Increments:
    data = series.increments(readings.points, sign)
    if len(data.wear) < _FEWEST_INCREMENTS:
        raise checks.InputError(
            f"{readings.source} has {len(data.wear)} pairs of successive readings of a unit; "
            f"a fit needs at least {_FEWEST_INCREMENTS}"
        )
    if len(np.unique(data.rate)) == 1:  # one rate is taken as the full rate
        return data._replace(rate=np.ones(len(data.rate)))
    return data


def _check_no_dips(readings: Readings, data: Increments) -> None:
    dips = data.later[data.wear < 0]
    if len(dips):
        rows = in_rows(readings.points.row[dips].tolist(), 1000)
        raise checks.InputError(
            f"{readings.source}, {rows}: the level moves away from failure, but without noise wear only grows. Allow "
            "noise, mark a renewal with 1 in a column 'renewal', or correct the reading"
        )


def _summary(readings: Readings, data: Increments, resolution: float, is_noisy: bool) -> str:
    units = len(np.unique(readings.points.unit[data.later]))
    summary = f"{len(data.wear):,} increments of {numbers.counted(units, 'unit')}"
    equal_readings = int((data.wear == 0).sum())
    if is_noisy:
        summary += " read with noise"
    elif equal_readings:
        summary += f", {equal_readings:,} of them censored below {resolution:.3g}"
    return f"{summary}, with times in {readings.time_unit or 'the unit of the readings'}"


def _warnings_of_unseen_ages(model: WearModel) -> list[str]:
    oldest = model.oldest_age
    if model.typical_life <= _FAR_OLDER * oldest:
        return []
    return [
        f"no unit is read past the age of {numbers.plain(oldest, 4)}, and a typical life is "
        f"{model.typical_life / oldest:,.0f} times that, so the life and the long-run figures are an extrapolation"
    ]


def _warnings_of_few_readings(readings: Readings, data: Increments) -> list[str]:
    warnings = []
    if len(data.wear) < _FEW_INCREMENTS:
        warnings.append(f"there are only {len(data.wear)} increments, so the estimates and their intervals are rough")
    paths_seen = len(np.unique(data.series))
    if 1 < paths_seen < _FEW_PATHS:
        warnings.append(
            f"{paths_seen} paths are too few to show how much units differ, so another unit may well fall outside the "
            "intervals"
        )
    read_once = np.flatnonzero(np.bincount(readings.points.unit) == 1)
    if len(read_once):
        names = [repr(readings.units[unit][:40]) for unit in read_once[:_MOST_NAMES]]
        if len(read_once) > _MOST_NAMES:
            names.append("...")
        warnings.append(
            f"units with only one reading are left out: {', '.join(names)}; check that each name is spelt as meant"
        )
    return warnings
