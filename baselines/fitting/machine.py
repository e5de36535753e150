"""From readings to a model of the user's own machine, and its parameter file."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from baselines.fitting import diagnostics, likelihood, readings
from cbm_envs import CBMP
from cbm_envs.core import checks, files, parameters

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PERIODS_A_LIFE = (15, 400)  # fewer are too coarse to act in time, and more make a solve slow
_LEVELS = (1000, 2000, 4000, 5000, 8000)
_STEPS_A_PERIOD = 20
_PAPER = CBMP()
_PAPER_LIFE = _PAPER.failure_level / _PAPER.max_wear

Entry = tuple[Any, str]  # a parameter's value, and where it comes from


@dataclasses.dataclass(frozen=True, eq=False)
class Fit:
    model: CBMP
    estimates: dict[str, float]  # of the fitted parameters
    intervals: dict[str, tuple[float, float]]  # 95%
    origins: dict[str, str]  # for each parameter that was set: "fitted", "given" or "assumed", and how
    warnings: list[str]
    summary: str
    _data: readings.Increments = dataclasses.field(repr=False)
    _process: likelihood.Process = dataclasses.field(repr=False)

    def save(self, path: files.PathLike, overwrite: bool = False) -> None:
        """Write a parameter file for `--config` and `gym.make("CBMP-v0", config=path)`."""
        settings = {f"{name} = {getattr(self.model, name)!r}".lower(): origin for name, origin in self.origins.items()}
        width = max(map(len, settings))
        lines = [
            f"# A CBMP model fitted to {self.summary}.",
            "# Each value is marked fitted, given or assumed. Replace the assumed ones before you act on a policy.",
            *(f"# Warning: {warning}." for warning in self.warnings),
            "",
            f"format_version = {parameters.FORMAT_VERSION}",
            "",
            *(f"{setting:{width}}  # {origin}" for setting, origin in settings.items()),
        ]
        files.write_text(path, "\n".join(lines) + "\n", overwrite)

    def plot(self, path: files.PathLike | None = None, overwrite: bool = False) -> "Figure":
        """The readings against the fitted mean and 95% band. Saved if `path` is given."""
        from baselines.fitting.picture import draw
        from cbm_envs.drawing import figures

        figure = draw(self._data, self._process)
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


def _timing(life: float, interval: float, planning_time: float | None, period: float | None) -> dict[str, Entry]:
    """The period is the usual time between readings, as far as the life and the planning time allow."""
    shortest, origin = life / _PERIODS_A_LIFE[1], "given"
    if period is None:
        period = _rounded(float(np.clip(interval, shortest, life / _PERIODS_A_LIFE[0])), 2)
        origin = "assumed: the time between two looks at the level"
        if planning_time and planning_time >= shortest:
            period = _rounded(planning_time / math.ceil(planning_time / period - 1e-9), 12)
        elif planning_time:
            period = _rounded(shortest, 2)
            return {
                "planning_time": (period, f"given as {planning_time:g}, then raised to one period"),
                "period": (period, origin),
            }
    if planning_time is not None:
        return {"planning_time": (planning_time, "given"), "period": (period, origin)}
    periods = max(round(_PAPER.planning_time / _PAPER_LIFE * life / period), 1)
    return {
        "planning_time": (_rounded(periods * period, 12), "assumed: about 6% of the mean life"),
        "period": (period, origin),
    }


def fit(
    path: files.PathLike,
    failure_level: float,
    *,
    preventive_cost: float | None = None,
    corrective_cost: float | None = None,
    revenue: float | None = None,
    planning_time: float | None = None,
    period: float | None = None,
    resolution: float | None = None,
    **layout: Any,
) -> Fit:
    """Fit a CBMP model to a CSV, TSV or xlsx file with a reading a row.

    `resolution` is the step to which readings are rounded; by default the data show it. Other keywords say how to read
    the file: `unit_column`, `time_column`, `level_column`, `rate_column`, `renewal_column`, `time_unit`, `date_format`,
    `decimal`, `encoding` and `sheet`.
    """
    failure_level = checks.positive("failure_level", failure_level)
    amounts = {"preventive_cost": preventive_cost, "corrective_cost": corrective_cost, "revenue": revenue}
    for name, value in (amounts | {"planning_time": planning_time, "period": period, "resolution": resolution}).items():
        if value is not None:
            (checks.positive if name in ("period", "resolution") else checks.number)(name, value)
    names = [field.name for field in dataclasses.fields(readings.Layout)]
    data = readings.read(path, readings.Layout(**checks.keywords("option", layout, names)))
    if not data.wear.any():
        raise checks.InputError(f"no level rises in {path}, so there is no wear to fit")
    if len(np.unique(data.rate)) == 1:
        data = data._replace(rate=np.ones(len(data.rate)))
    step = resolution or likelihood.detect_resolution(data)
    estimates = likelihood.estimate(data, step)
    process = likelihood.Process(**{name: estimate.value for name, estimate in estimates.items()})
    warnings = diagnostics.warnings(data, process, step)

    life = failure_level / process.max_wear
    entries = {
        "failure_level": (failure_level, "given"),
        **_wear(estimates, warnings),
        **_costs(life, *amounts.values()),
    }
    entries |= _timing(life, float(np.median(data.duration)), planning_time, period)
    levels = next((count for count in _LEVELS if count >= _STEPS_A_PERIOD * life / entries["period"][0]), _LEVELS[-1])
    entries["level_step"] = (
        _rounded(failure_level / levels, 12),
        "assumed: a grid that is fine next to a period's wear",
    )

    summary = f"{len(data.wear):,} increments of {data.units:,} unit{'s' * (data.units > 1)}"
    if equal := int((data.wear == 0).sum()):
        summary += f", {equal:,} of them censored below {step:.3g}"
    summary += f", with times in {data.time_unit or 'the unit of the readings'}"
    return Fit(
        model=CBMP(**{name: value for name, (value, _) in entries.items()}),
        estimates={name: estimate.value for name, estimate in estimates.items()},
        intervals={name: (estimate.low, estimate.high) for name, estimate in estimates.items()},
        origins={name: origin for name, (_, origin) in entries.items()},
        warnings=warnings,
        summary=summary,
        _data=data,
        _process=process,
    )
