"""What the public functions take: a fit or a parameter file, and perhaps other readings."""

import os
from typing import Any

from baselines.advice import keywords, parameter_file
from baselines.advice.asset import Asset
from baselines.advice.fitting import Fit, renewals
from baselines.advice.fitting.renewals import Screened
from baselines.advice.readings import SECONDS, Layout, Readings, Source, read
from cbm_envs.core import checks, files


def asset_of(source: Fit | files.PathLike) -> Asset:
    """Return the machine that a fit or a parameter file describes."""
    if isinstance(source, Fit):
        return source.asset
    if not isinstance(source, str | os.PathLike):
        raise checks.refuse("source", source, "a result of baselines.fit, or the path of a parameter file")
    return parameter_file.load(source)


def readings_of(
    source: Fit | files.PathLike, asset: Asset, readings: Source | None, layout: dict[str, Any]
) -> Screened:
    """Return the readings that were given, or else those of the fit."""
    if readings is not None:
        with keywords.named_beside_flags():
            return read_for(asset, readings, layout)
    if layout:
        raise checks.InputError(f"the option {', '.join(layout)} applies to readings, and none are given")
    if not isinstance(source, Fit):
        raise checks.InputError("a parameter file holds no readings; give a level, or a file of readings")
    return source.screened


def new_warnings(asset: Asset, readings: Readings) -> list[str]:
    """Return the warnings about readings that the fit does not have already."""
    return [warning for warning in readings.warnings if warning not in asset.fit_warnings]


def read_for(asset: Asset, source: Source, layout: dict[str, Any]) -> Screened:
    """Read readings of a machine that has been fitted before. Dates count in the fit's unit of time."""
    readings = read(source, Layout.from_keywords(layout), asset.failure_level)
    has_other_unit = bool(asset.time_unit) and readings.time_unit not in (None, asset.time_unit)
    if has_other_unit and readings.dated and "time_unit" not in layout and asset.time_unit in SECONDS:
        return read_for(asset, source, layout | {"time_unit": asset.time_unit})

    wear_model = asset.wear_model
    if has_other_unit and (wear_model.is_noisy or wear_model.uses_history):
        raise checks.InputError(
            f"{readings.source} counts time in {readings.time_unit}, and the parameter file in {asset.time_unit}"
        )
    return renewals.screen(readings, asset.sign)
