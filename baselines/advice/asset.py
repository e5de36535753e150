"""A user's own machine in the user's own terms: its model, its gauge, its units, and what its fit had to say."""

import dataclasses
import json
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from cbm_envs import CBMP
from cbm_envs.core import checks, files, parameters

_LEVELS = (1000, 2000, 4000, 5000, 8000)
_STEPS_A_PERIOD = 20
_LARGE_NOISE = 0.02  # of the way from new to failed
_NUMERICAL = ("level_step", "adjustable_rate")  # assumed, but nothing that a user must look up
_NOTES = {
    "summary": str,
    "time_unit": str,
    "level_unit": str,
    "warnings": list,
    "fitted": list,
    "covariance": list,
    "assumed": dict,
}


def fine_step(way: float, period_wear: float) -> float:
    """Return a step of the level that is small next to a period's mean wear."""
    levels = next((count for count in _LEVELS if count >= _STEPS_A_PERIOD * way / period_wear), _LEVELS[-1])
    return float(f"{way / levels:.12g}")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Asset:
    """What a parameter file holds.

    Attributes:
        parameters: The keywords of CBMP. If `new_level` is among them, `failure_level` is as the gauge shows it.
        assumed: The values that the fit had to assume. A value that has been changed since is no longer marked.
        fitted: The names of the fitted parameters, in the order of `covariance`.
    """

    parameters: Mapping[str, Any]
    reading_std: float = 0.0
    assumed: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    summary: str = ""
    time_unit: str = ""
    level_unit: str = ""
    fit_warnings: list[str] = dataclasses.field(default_factory=list)
    fitted: list[str] = dataclasses.field(default_factory=list)
    covariance: list[list[float]] = dataclasses.field(default_factory=list)

    @cached_property
    def model(self) -> CBMP:
        """The model, whose levels count the wear from 0."""
        model = parameters.build(CBMP, self.parameters)
        assert isinstance(model, CBMP)
        return model

    @property
    def new_level(self) -> float:
        """The reading of a new unit."""
        return float(self.parameters.get("new_level", 0))

    @property
    def failure_level(self) -> float:
        """The reading at which a unit has failed."""
        return float(self.parameters.get("failure_level", CBMP.failure_level))

    @property
    def sign(self) -> int:
        """1 if the reading rises with wear, and -1 if it falls."""
        return 1 if self.failure_level > self.new_level else -1

    def reading(self, wear: Any) -> Any:
        """Turn the model's level into what the gauge shows."""
        return self.new_level + self.sign * wear

    def wear(self, reading: Any) -> Any:
        """Do the reverse."""
        return self.sign * (reading - self.new_level)

    def shown(self, reading: float) -> str:
        """Write a reading to a thousandth of the way from new to failed."""
        decimals = max(3 - int(np.floor(np.log10(self.model.failure_level) + 1e-9)), 0)
        return np.format_float_positional(round(float(reading), decimals) + 0.0, trim="-")

    def duration(self, time: float, digits: int = 6) -> str:
        """Write a time with its unit."""
        number = np.format_float_positional(float(f"{time:.{digits}g}"), trim="-")
        return f"{number} {(self.time_unit or 'time units').removesuffix('s' * (number == '1'))}"

    def in_own_terms(self, description: str) -> str:
        """Rewrite the description of a CBMP policy with the gauge's levels, and with the unit of time."""
        levels = re.compile(r"(?<=maintenance at )[\d.e+-]*\d|(?<=from level )[\d.e+-]*\d")
        description = levels.sub(lambda found: f"{self.reading(float(found[0])):.10g}", description)
        return description.replace("time units", self.time_unit or "time units").replace("above it", "past it")

    def measures_in_own_terms(self, measures: Mapping[str, Any]) -> dict[str, Any]:
        """Put the levels among a CBMP policy's measures on the gauge."""
        levels = ("threshold", "level_at_maintenance")
        return {
            name: float(f"{self.reading(value):.12g}") if name in levels else value for name, value in measures.items()
        }

    def changed(self, changes: Mapping[str, Any]) -> "Asset":
        """Return the asset with other parameters, or another `reading_std`."""
        values = {**self.parameters, **changes}
        reading_std = checks.number("reading_std", values.pop("reading_std", self.reading_std))
        if "period" in changes and "level_step" not in changes and "level_step" in self.assumed:
            wear = self.model.max_wear * checks.positive("period", changes["period"])
            values["level_step"] = min(self.model.level_step, fine_step(self.model.failure_level, wear))
        assumed = {name: value for name, value in self.assumed.items() if name not in changes}
        return dataclasses.replace(self, parameters=values, reading_std=reading_std, assumed=assumed)

    def still_assumed(self) -> dict[str, Any]:
        """Return the assumed values that the user should check."""
        unused = () if self.model.adjustable_rate else ("idle_wear",)
        return {
            name: value
            for name, value in self.assumed.items()
            if self.parameters.get(name) == value and name not in (*_NUMERICAL, *unused)
        }

    def warnings(self, filtered: bool = False) -> list[str]:
        """List the fit's warnings, and those about the advice. `filtered` advice allows for the gauge's noise."""
        model, found = self.model, list(self.fit_warnings)
        given = self.parameters.get("planning_time", model.planning_time)
        if not np.isclose(given, model.planning_time):
            found.append(
                f"the planning time of {self.duration(given)} is rounded up to {self.duration(model.planning_time)}, a "
                "whole number of periods between readings. The cost and the risk are those of maintenance that long "
                "after it is scheduled; doing it sooner lowers the risk"
            )
        if not filtered and self.reading_std > min(
            _LARGE_NOISE * model.failure_level, model.wear_std * model.period**0.5
        ):
            found.append(
                f"the gauge's noise is large (reading_std {self.reading_std:.3g}), and advice from one reading takes "
                "it as exact; cbm advise on a file of readings uses each unit's whole history"
            )
        return found

    def cautions(self, filtered: bool = False) -> list[str]:
        """List, as lines for people, what must stand beside any advice."""
        assumed = ", ".join(f"{name} = {value:g}" for name, value in self.still_assumed().items())
        lines = [f"Warning: {warning}." for warning in self.warnings(filtered)]
        return lines + [f"These values are assumed, so check them before you act: {assumed}."] * bool(assumed)


def _toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "")


def as_toml(asset: Asset, origins: Mapping[str, str]) -> str:
    """Write an asset as a parameter file, with each value's origin as a comment."""
    settings = {f"{name} = {_toml(value)}": origins[name] for name, value in asset.parameters.items()}
    width = max(map(len, settings))
    covariance = [[float(f"{entry:.6g}") for entry in row] for row in asset.covariance]
    lines = [
        f"# A CBMP model fitted to {' '.join(asset.summary.split())}.",
        "# Each value is marked fitted, given or assumed. Replace the assumed ones before you act on a policy.",
        "",
        f"format_version = {parameters.FORMAT_VERSION}",
        "",
        *(f"{setting:{width}}  # {origin}" for setting, origin in settings.items()),
        "",
        "# The rest is shown beside the advice.",
        f"[{parameters.NOTES}]",
        *(f"{name} = {_toml(getattr(asset, name))}" for name in ("summary", "time_unit", "level_unit", "fitted")),
        *[f"reading_std = {asset.reading_std}  # {origins.get('reading_std')}"] * bool(asset.reading_std),
        f"covariance = {_toml(covariance)}",
        "warnings = ["
        + "".join(f"\n    {_toml(warning)}," for warning in asset.fit_warnings)
        + "\n" * bool(asset.fit_warnings)
        + "]",
        f"assumed = {{ {', '.join(f'{name} = {_toml(value)}' for name, value in asset.assumed.items())} }}",
    ]
    return "\n".join(lines) + "\n"


def load(path: files.PathLike) -> Asset:
    """Read a parameter file of any version."""
    values = parameters.read_toml(path)
    notes = checks.keywords(f"note in {path}:", values.pop(parameters.NOTES, {}), [*_NOTES, "reading_std"])
    reading_std = checks.number("reading_std", values.pop("reading_std", notes.pop("reading_std", 0)))
    for name, note in notes.items():
        if not isinstance(note, _NOTES[name]):
            raise checks.refuse(f"{name} in {path}", note, f"a {_NOTES[name].__name__}, as cbm fit wrote it")
    count, rows = len(notes.get("fitted", ())), notes.get("covariance", [])
    if len(rows) != count or any(len(checks.numbers("covariance", row, -np.inf)) != count for row in rows):
        raise checks.refuse(f"covariance in {path}", rows, f"{count} rows of {count} numbers")
    return Asset(parameters=values, reading_std=reading_std, fit_warnings=notes.pop("warnings", []), **notes)
