"""From readings to a model of the user's own machine, and its parameter file."""

import dataclasses
import math
from typing import Any

import numpy as np

from baselines.advice import asset as assets
from baselines.advice.asset import Asset
from baselines.advice.fitting import diagnostics, likelihood, series
from baselines.advice.fitting import noise as errors
from baselines.advice.readings import cells, readings
from baselines.advice.readings.layouts import Layout
from baselines.advice.readings.readings import Readings
from cbm_envs import CBMP
from cbm_envs.core import checks, files

_MOST_PERIODS = 400  # in a mean life; more would make a solve slow
_LEAST_INCREMENTS = 3
_PAPER = CBMP()
_PAPER_LIFE = _PAPER.failure_level / _PAPER.max_wear

Entry = tuple[Any, str]  # a parameter's value, and where it comes from


@dataclasses.dataclass(frozen=True, eq=False)
class Fit:
    """A model of your own machine, as `fit` returns it.

    Attributes:
        model: The CBMP model. Its levels count the wear from 0, whatever the gauge shows for a new unit.
        estimates: The fitted parameters. `reading_std` is among them if noise was fitted.
        intervals: Their 95% intervals.
        origins: For each parameter that was set, "fitted", "given" or "assumed", and how.
        warnings: Reasons to doubt the model, or to look at the file again.
        summary: What was fitted, in words.
        new_level: What the gauge shows for a new unit.
        columns: What was used as the unit, the time, the level and so on.
        skipped: The rows that were left out, in words.
    """

    model: CBMP
    estimates: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    origins: dict[str, str]
    warnings: list[str]
    summary: str
    new_level: float
    columns: dict[str, str]
    skipped: list[str]
    asset: Asset = dataclasses.field(repr=False)
    readings: Readings = dataclasses.field(repr=False)

    def save(self, path: files.PathLike, overwrite: bool = False) -> None:
        """Write a parameter file for `advise`, `--config` and `gym.make("CBMP-v0", config=path)`.

        Args:
            path: The file. The warnings, the marks and the units are stored in it too.
            overwrite: Whether to replace a file that exists.

        Raises:
            ValueError: If the file exists, or cannot be written.
        """
        files.write_text(path, assets.as_toml(self.asset, self.origins), overwrite)

    def plot(self, path: files.PathLike | None = None, overwrite: bool = False) -> Any:
        """Draw the readings against the fitted mean and its 95% band.

        Args:
            path: Where to save the picture, if anywhere.
            overwrite: Whether to replace a file that exists.

        Returns:
            The matplotlib figure.
        """
        from baselines.advice.fitting.picture import draw
        from cbm_envs.drawing import figures

        figure = draw(_increments(self.readings, self.asset.sign), likelihood.Process(**self.estimates), self.asset)
        if path is not None:
            figures.save(figure, path, overwrite)
        return figure


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _wear(estimates: dict[str, likelihood.Estimate], warnings: list[str]) -> dict[str, Entry]:
    entries: dict[str, Entry] = {
        name: (_rounded(value, 6), f"fitted, 95% interval {low:.4g} to {high:.4g}")
        for name, (value, low, high) in estimates.items()
    }
    if "idle_wear" not in entries:
        entries["idle_wear"] = (0, "assumed, and unused at full rate")
        return entries | {"adjustable_rate": (False, "assumed: the readings are at one rate, taken as the full rate")}
    if entries["idle_wear"][0] > entries["max_wear"][0]:
        warnings.append(
            "wear does not grow with the rate in these readings, so the model gains nothing by slowing down"
        )
        entries["idle_wear"] = (entries["max_wear"][0], entries["idle_wear"][1] + ", then capped at max_wear")
    entries.setdefault("wear_exponent", (_PAPER.wear_exponent, "assumed: a fit needs three different rates"))
    return entries | {"adjustable_rate": (True, "assumed: the readings are at several rates")}


def _costs(life: float, preventive: float | None, corrective: float | None, revenue: float | None) -> dict[str, Entry]:
    """What is not given keeps the proportions of the paper's base case."""
    proportions = {
        "preventive_cost": (preventive, _PAPER.preventive_cost),
        "corrective_cost": (corrective, _PAPER.corrective_cost),
        "revenue": (revenue, _PAPER.revenue * _PAPER_LIFE / life),
    }
    scale = next((given / usual for given, usual in proportions.values() if given), 1.0)
    assumed = "assumed, in the proportions of the paper's example"
    return {
        name: (_rounded(scale * usual, 3), assumed) if given is None else (given, "given")
        for name, (given, usual) in proportions.items()
    }


def _timing(
    life: float, gaps: Any, planning_time: float | None, period: float | None, warnings: list[str]
) -> dict[str, Entry]:
    """The period is the usual time between readings, because that is how often the advice can be followed."""
    usual, origin = float(np.quantile(gaps, 0.5, method="higher")), "given"
    if period is None:
        readings_a_period = math.ceil(life / _MOST_PERIODS / usual)
        period, origin = _rounded(usual * readings_a_period, 10), "assumed: the usual time between two readings"
        if readings_a_period > 1:
            origin = f"assumed: the time of {readings_a_period:,} readings, as a shorter period would gain little"
        if (longest := np.quantile(gaps, 0.9)) > 2.1 * period:
            warnings.append(
                f"the advice is for a reading every {period:g}, but one gap in ten is {longest:.4g} or longer; if that "
                "stays so, the risk is higher than stated, and --period gives advice for the longer gap"
            )
    if planning_time is not None:
        return {"planning_time": (planning_time, "given"), "period": (period, origin)}
    periods = max(round(_PAPER.planning_time / _PAPER_LIFE * life / period), 1)
    assumed = "assumed: about 6% of the mean life, and at least one period"
    return {"planning_time": (_rounded(periods * period, 12), assumed), "period": (period, origin)}


def _increments(found: Readings, sign: int) -> series.Increments:
    data = series.increments(found.points, sign)
    if len(data.wear) < _LEAST_INCREMENTS:
        raise checks.InputError(
            f"{found.source} has {len(data.wear)} pairs of successive readings of a unit; "
            f"a fit needs at least {_LEAST_INCREMENTS}"
        )
    return data._replace(rate=np.ones(len(data.rate))) if len(np.unique(data.rate)) == 1 else data


def _check_no_dips(found: Readings, data: series.Increments) -> None:
    if len(dips := data.later[data.wear < 0]):
        raise checks.InputError(
            f"{found.source}, {cells.in_rows(found.points.row[dips].tolist(), 1000)}: the level moves away from "
            "failure, but without noise wear only grows. Allow noise, mark a renewal with 1 in a column 'renewal', or "
            "correct the reading"
        )


def _summary(found: Readings, data: series.Increments, step: float, noisy: bool) -> str:
    units = len(np.unique(found.points.unit[data.later]))
    summary = f"{len(data.wear):,} increments of {units:,} unit{'s' * (units > 1)}"
    if not noisy and (equal := int((data.wear == 0).sum())):
        summary += f", {equal:,} of them censored below {step:.3g}"
    return f"{summary}{' read with noise' * noisy}, with times in {found.time_unit or 'the unit of the readings'}"


def _lone_units(found: Readings) -> list[str]:
    lone = [repr(found.units[i][:40]) for i in np.flatnonzero(np.bincount(found.points.unit) == 1)]
    names = ", ".join(lone[:5]) + ", ..." * (len(lone) > 5)
    return [f"units with only one reading are left out: {names}; check that each name is spelt as meant"] * bool(lone)


def layout_of(options: dict[str, Any]) -> Layout:
    """Check the keywords that say how to read a file."""
    return Layout(**checks.keywords("option", options, [field.name for field in dataclasses.fields(Layout)]))


def fit(
    path: files.PathLike,
    failure_level: float,
    new_level: float | None = None,
    noise: bool | None = None,
    *,
    preventive_cost: float | None = None,
    corrective_cost: float | None = None,
    revenue: float | None = None,
    planning_time: float | None = None,
    period: float | None = None,
    resolution: float | None = None,
    **layout: Any,
) -> Fit:
    """Fit a CBMP model to a file of wear readings. Levels are as your gauge shows them, and times as in the file.

    Args:
        path: A text file or an xlsx workbook, with a row for each reading, or a column or a row for each unit.
        failure_level: The reading at which a unit has failed. It may lie below the readings, if they fall.
        new_level: The reading of a new unit. By default it is taken from the file, or assumed.
        noise: Whether readings have errors. By default the data decide.
        preventive_cost: The cost of maintenance on a working unit. Costs that are left out are assumed.
        corrective_cost: The cost of maintenance on a failed unit.
        revenue: The revenue per time unit at full rate.
        planning_time: The time from scheduling maintenance to doing it. It is rounded up to whole periods.
        period: The time between two readings from now on. By default it is the usual one in the file.
        resolution: The step to which readings are rounded. By default the data show it.
        **layout: How to read the file, where that cannot be told from it: `layout`, `unit_column`, `time_column`,
            `level_column`, `rate_column`, `renewal_column`, `group`, `time_unit`, `date_format`, `decimal`,
            `encoding` and `sheet`.

    Returns:
        The model, with the estimates, their intervals, and any warnings.

    Raises:
        ValueError: If the file is ambiguous or has bad rows. The message names the rows, or the option that helps.

    Examples:
        >>> result = fit("docs/examples/simulated-readings.csv", failure_level=10)
        >>> round(result.estimates["max_wear"], 2)
        0.04
    """
    failure_level = checks.number("failure_level", failure_level, -math.inf)
    amounts = {"preventive_cost": preventive_cost, "corrective_cost": corrective_cost, "revenue": revenue}
    for name, value in (amounts | {"planning_time": planning_time, "period": period, "resolution": resolution}).items():
        if value is not None:
            (checks.positive if name in ("period", "resolution") else checks.number)(name, value)
    found = readings.read(path, layout_of(layout), failure_level)
    _increments(found, 1)  # too few readings show no direction either
    sign = series.direction(found, failure_level)
    found = series.with_renewals(found, sign)
    data = _increments(found, sign)
    step = resolution or likelihood.detect_resolution(data)
    noisy = errors.is_present(data, step) if noise is None else checks.flag("noise", noise)
    if not noisy:
        _check_no_dips(found, data)
    estimates, covariance = likelihood.estimate(data, step, noisy)
    process = likelihood.Process(**{name: estimate.value for name, estimate in estimates.items()})
    warnings = [*found.warnings, *diagnostics.warnings(data, process, step), *_lone_units(found)]

    if new_level is None:
        new_level, origin, doubts = series.new_level(found, sign, failure_level, process.reading_std)
    else:
        new_level, origin, doubts = checks.number("new_level", new_level, -math.inf), "given", []
    if sign * (failure_level - new_level) <= 0:
        raise checks.refuse(
            "new_level", new_level, f"{'below' if sign > 0 else 'above'} failure_level={failure_level:g}"
        )
    way, warnings = abs(failure_level - new_level), warnings + doubts
    life = way / process.max_wear
    entries = {
        "failure_level": (failure_level, "given"),
        "new_level": (new_level, origin),
        **_wear(estimates, warnings),
    }
    entries |= _costs(life, *amounts.values()) | _timing(life, data.duration, planning_time, period, warnings)
    grid = assets.fine_step(way, process.max_wear * entries["period"][0])
    entries["level_step"] = (grid, "assumed: a grid that is fine next to a period's wear")

    origins = {name: origin for name, (_, origin) in entries.items()}
    values = {name: value for name, (value, _) in entries.items()}
    asset = Asset(
        reading_std=values.pop("reading_std", 0.0),
        parameters=values,
        assumed={name: values[name] for name, origin in origins.items() if origin.startswith("assumed")},
        summary=_summary(found, data, step, noisy),
        time_unit=found.time_unit or "",
        level_unit=found.level_unit,
        fit_warnings=warnings,
        fitted=list(estimates),
        covariance=covariance.tolist(),
    )
    if planning_time is not None and not math.isclose(planning_time, asset.model.planning_time):
        origins["planning_time"] = f"given, as {planning_time:g}, and rounded up to whole periods"
    return Fit(
        model=asset.model,
        estimates={name: estimate.value for name, estimate in estimates.items()},
        intervals={name: (estimate.low, estimate.high) for name, estimate in estimates.items()},
        origins=origins,
        warnings=asset.warnings(),
        summary=asset.summary,
        new_level=new_level,
        columns=found.columns,
        skipped=found.skipped,
        asset=asset,
        readings=found,
    )
