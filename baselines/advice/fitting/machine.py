"""From readings to a model of the user's own machine."""

import dataclasses
import math
import warnings as python_warnings
from typing import Any

import numpy as np

from baselines.advice import asset as assets
from baselines.advice import numbers, parameter_file
from baselines.advice.asset import Asset
from baselines.advice.choice import Kind
from baselines.advice.fitting import assumptions, chosen, diagnostics, noise, plain, renewals, selection, series
from baselines.advice.fitting.plain import Estimate
from baselines.advice.fitting.renewals import Screened
from baselines.advice.fitting.series import Increments
from baselines.advice.fitting.settings import FitSettings
from baselines.advice.origins import Entry, Origin
from baselines.advice.readings import Layout, Readings, Source, in_rows, read
from cbm_envs import CBMP
from cbm_envs.core import checks, files
from exact import progress

_FEWEST_INCREMENTS = 3
_FEW_INCREMENTS = 20
_LARGEST_SURPRISE = 2.5  # standard deviations, for a gauge with spikes
_MOST_NAMES = 5  # in a warning
_IN_THE_FILE = ("max_wear", "wear_std", "idle_wear", "wear_exponent", "reading_std")


@dataclasses.dataclass(frozen=True, eq=False)
class Fit:
    """A model of your own machine, as `fit` returns it.

    Attributes:
        wear_model: The kind of wear that was chosen: "plain", "steady", "bent" or "age".
        reason: What that model says, and why it was chosen.
        estimates: The fitted parameters. `max_wear`, `wear_std` and `idle_wear` are those of `model`.
        intervals: Their 95% intervals.
        origins: For each parameter that was set, "fitted", "given" or "assumed", and how.
        warnings: Reasons to doubt the model, or to look at the file again.
        summary: What was fitted, in words.
        new_level: What the gauge shows for a new unit.
        columns: What was used as the unit, the time, the level and so on.
        skipped: The rows that were left out, in words.
    """

    wear_model: str
    reason: str
    estimates: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    origins: dict[str, str]
    warnings: list[str]
    summary: str
    new_level: float
    columns: dict[str, str]
    skipped: list[str]
    asset: Asset = dataclasses.field(repr=False)
    screened: Screened = dataclasses.field(repr=False)
    settings: FitSettings = dataclasses.field(repr=False)

    @property
    def model(self) -> CBMP:
        """The CBMP model. Its levels count the wear from 0, whatever the gauge shows for a new unit.

        If `wear_model` is not "plain", this is only the nearest CBMP, and a warning says so.
        """
        if self.asset.choice is not None and not self.asset.choice.is_plain:
            python_warnings.warn(self.asset.choice.model_warning, UserWarning, stacklevel=2)
        return self.asset.model

    @property
    def readings(self) -> Readings:
        """The readings that were used. They are for the project's own code."""
        return self.screened.clean

    def save(self, path: files.PathLike, overwrite: bool = False) -> None:
        """Write a parameter file for `advise`, `--config` and `gym.make("CBMP-v0", config=path)`.

        Args:
            path: The file. The warnings, the marks and the units are stored in it too.
            overwrite: Whether to replace a file that exists.

        Raises:
            ValueError: If the file exists, or cannot be written.
        """
        files.write_text(path, parameter_file.as_toml(self.asset, self.origins), overwrite)

    def plot(self, path: files.PathLike | None = None, overwrite: bool = False) -> Any:
        """Draw the readings against the fitted mean and its 95% band.

        Args:
            path: Where to save the picture, if anywhere.
            overwrite: Whether to replace a file that exists.

        Returns:
            The matplotlib figure.
        """
        from baselines.advice.fitting import picture
        from cbm_envs.drawing import figures

        figure = picture.draw(self.asset, self.readings)
        if path is not None:
            figures.save(figure, path, overwrite)
        return figure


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
    with progress.shown("Fitting"):
        progress.report("reading the file")
        readings = read(path, Layout.from_keywords(layout), settings.failure_level)
        _increments(readings, 1)  # too few readings show no direction either
        sign = series.direction(readings, settings.failure_level)
        return fit_screened(renewals.screen(readings, sign), sign, settings)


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
    rough, names = plain.rough_model(data, levels, resolution, is_noisy)
    new_level, doubts = _new_level(readings, sign, settings, rough.reading_std)
    failure_wear = abs(settings.failure_level - new_level.value)

    paths = series.paths(readings.points, sign * (readings.points.level - new_level.value), has_rates)
    gap = assumptions.usual_gap(data.duration)
    paths = series.with_ages(paths, readings, failure_wear, rough.reading_std, gap)
    start = dataclasses.replace(rough, failure_wear=failure_wear, resolution=resolution)
    if is_noisy and screened.has_spikes(sign):
        start = dataclasses.replace(start, largest_surprise=_LARGEST_SURPRISE)
    outcome = selection.select(start, names, paths, settings.request)
    plain_fit = None
    if outcome.kind is Kind.PLAIN:
        plain_fit = plain.estimate(data, levels, resolution, is_noisy)
    wear = chosen.chosen_wear(outcome, plain_fit, paths, settings.request, chosen.Gauge(new_level.value, sign))

    warnings = list(readings.warnings)
    if plain_fit is not None:
        warnings += diagnostics.warnings(data, levels, plain_fit.model, resolution)
    elif new_level.origin is Origin.ASSUMED:
        doubts = series.unseen_start(readings, paths, outcome.candidate.model, new_level.value) or doubts
    warnings += _warnings_of_few_readings(readings, data) + doubts

    entries = {"failure_level": Entry(settings.failure_level, Origin.GIVEN), "new_level": new_level}
    entries |= _wear_entries(wear.estimates, wear.choice.is_plain, warnings)
    life = failure_wear / wear.estimates["max_wear"].value
    if not wear.choice.is_plain:  # a few very slow units can make the mean life far longer than the usual one
        life = min(life, outcome.candidate.model.typical_life)
    entries |= _running_entries(failure_wear, life, data, settings, warnings)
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

    given_time = settings.planning_time
    if given_time is not None and not math.isclose(given_time, asset.model.planning_time):
        remark = f", as {given_time:g}, and rounded up to whole periods"
        entries["planning_time"] = Entry(given_time, Origin.GIVEN, remark)
    return Fit(
        wear_model=str(wear.choice.kind),
        reason=wear.choice.reason,
        estimates={name: estimate.value for name, estimate in wear.estimates.items()},
        intervals={name: (estimate.low, estimate.high) for name, estimate in wear.estimates.items()},
        origins={name: entry.account for name, entry in entries.items()},
        warnings=asset.warnings(),
        summary=asset.summary,
        new_level=new_level.value,
        columns=readings.columns,
        skipped=readings.skipped,
        asset=asset,
        screened=screened,
        settings=settings,
    )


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


def _new_level(readings: Readings, sign: int, settings: FitSettings, reading_std: float) -> tuple[Entry, list[str]]:
    if settings.new_level is None:
        entry, doubts = series.new_level(readings, sign, settings.failure_level, reading_std)
    else:
        entry = Entry(settings.new_level, Origin.GIVEN)
        doubts = []
    if sign * (settings.failure_level - entry.value) <= 0:
        side = "below" if sign > 0 else "above"
        raise checks.refuse("new_level", entry.value, f"{side} failure_level={settings.failure_level:g}")
    return entry, doubts


def _wear_entries(estimates: dict[str, Estimate], is_plain: bool, warnings: list[str]) -> dict[str, Entry]:
    """Return CBMP's keywords for the wear, and add to the warnings."""
    entries = {}
    for name, (value, low, high) in estimates.items():
        if name in _IN_THE_FILE:
            remark = f", 95% interval {low:.4g} to {high:.4g}"
            if not is_plain and name in ("max_wear", "wear_std", "idle_wear"):
                remark += ", for the nearest CBMP"
            entries[name] = Entry(numbers.rounded(value, 6), Origin.FITTED, remark)

    if "idle_wear" not in entries:
        entries["idle_wear"] = Entry(0, Origin.ASSUMED, ", and unused at full rate")
        remark = ": the readings are at one rate, taken as the full rate"
        return entries | {"adjustable_rate": Entry(False, Origin.ASSUMED, remark)}

    if entries["idle_wear"].value > entries["max_wear"].value:
        warnings.append(
            "wear does not grow with the rate in these readings, so the model gains nothing by slowing down"
        )
        remark = entries["idle_wear"].remark + ", then capped at max_wear"
        entries["idle_wear"] = Entry(entries["max_wear"].value, Origin.FITTED, remark)
    if "wear_exponent" not in entries:
        entries["wear_exponent"] = Entry(CBMP.wear_exponent, Origin.ASSUMED, ": a fit needs three different rates")
    return entries | {"adjustable_rate": Entry(True, Origin.ASSUMED, ": the readings are at several rates")}


def _running_entries(
    failure_wear: float, life: float, data: Increments, settings: FitSettings, warnings: list[str]
) -> dict[str, Entry]:
    """Return the costs, the timing and the grid, and add to the warnings."""
    period, period_warnings = assumptions.period(life, data.duration, settings.period)
    warnings += period_warnings
    level_step = assets.fine_step(failure_wear, failure_wear / life * period.value)
    return {
        **assumptions.costs(life, settings.costs),
        "planning_time": assumptions.planning_time(life, period.value, settings.planning_time),
        "period": period,
        "level_step": Entry(level_step, Origin.ASSUMED, ": a grid that is fine next to a period's wear"),
    }


def _summary(readings: Readings, data: Increments, resolution: float, is_noisy: bool) -> str:
    units = len(np.unique(readings.points.unit[data.later]))
    summary = f"{len(data.wear):,} increments of {numbers.counted(units, 'unit')}"
    equal_readings = int((data.wear == 0).sum())
    if is_noisy:
        summary += " read with noise"
    elif equal_readings:
        summary += f", {equal_readings:,} of them censored below {resolution:.3g}"
    return f"{summary}, with times in {readings.time_unit or 'the unit of the readings'}"


def _warnings_of_few_readings(readings: Readings, data: Increments) -> list[str]:
    warnings = []
    if len(data.wear) < _FEW_INCREMENTS:
        warnings.append(f"there are only {len(data.wear)} increments, so the estimates and their intervals are rough")
    read_once = np.flatnonzero(np.bincount(readings.points.unit) == 1)
    if len(read_once):
        names = [repr(readings.units[unit][:40]) for unit in read_once[:_MOST_NAMES]]
        if len(read_once) > _MOST_NAMES:
            names.append("...")
        warnings.append(
            f"units with only one reading are left out: {', '.join(names)}; check that each name is spelt as meant"
        )
    return warnings
