"""`cbm fit`."""

import dataclasses
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from baselines.cli import options, output
from baselines.fitting import machine
from baselines.tables import Table, figure
from cbm_envs.core import checks, files

Amount = float | None
Text = str | None


def fit(
    readings: Annotated[Path, Argument(help="A CSV, TSV or xlsx file with a reading a row: unit, time, level.")],
    failure_level: Annotated[float, Option(help="The level at which a unit has failed.")],
    path: Annotated[Path | None, Option("--output", metavar="FILE", help="Write a parameter file.")] = None,
    preventive_cost: Annotated[Amount, Option(help="Of maintenance on a working unit.")] = None,
    corrective_cost: Annotated[Amount, Option(help="Of maintenance on a failed unit.")] = None,
    revenue: Annotated[Amount, Option(help="Per time unit at full rate.")] = None,
    planning_time: Annotated[Amount, Option(help="From scheduling maintenance to doing it.")] = None,
    period: Annotated[Amount, Option(help="The time between two decisions.")] = None,
    resolution: Annotated[Amount, Option(help="The step to which levels are rounded.")] = None,
    unit_column: str = "unit",
    time_column: str = "time",
    level_column: str = "level",
    rate_column: Annotated[Text, Option(help="The production rate since the previous reading, from 0 to 1.")] = None,
    renewal_column: Annotated[Text, Option(help="Marks the first reading after a renewal.")] = None,
    time_unit: Annotated[str, Option(help="For dates: seconds, minutes, hours, days, weeks or years.")] = "days",
    date_format: Annotated[Text, Option(help="Such as %d/%m/%Y, where the dates leave it open.")] = None,
    decimal: Annotated[Text, Option(help="The decimal mark, where the numbers leave it open.")] = None,
    encoding: Annotated[Text, Option(help="Such as cp1251, for column names outside Western Europe.")] = None,
    sheet: Annotated[Text, Option(help="The workbook's sheet.")] = None,
    plot: options.Plot = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Fit a CBMP model to wear readings."""
    options.check_picture(plot, overwrite)
    if path is not None and files.check_writable(path, overwrite).resolve() == readings.resolve():
        raise checks.refuse("--output", str(path), "another file than the readings")
    result = machine.fit(
        readings,
        failure_level,
        preventive_cost=preventive_cost,
        corrective_cost=corrective_cost,
        revenue=revenue,
        planning_time=planning_time,
        period=period,
        resolution=resolution,
        unit_column=unit_column,
        time_column=time_column,
        level_column=level_column,
        rate_column=rate_column,
        renewal_column=renewal_column,
        time_unit=time_unit,
        date_format=date_format,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    if as_json:
        fields = {name: getattr(result, name) for name in ("summary", "estimates", "intervals", "origins", "warnings")}
        output.show_json(fields | {"parameters": dataclasses.asdict(result.model)})
    else:
        rows = [[name, figure(getattr(result.model, name)), origin] for name, origin in result.origins.items()]
        output.show(Table(f"Fitted to {result.summary}", ["Parameter", "Value", "Origin"], rows))
    for warning in result.warnings:
        output.note(f"warning: {warning}")
    if plot is not None:
        result.plot(plot, overwrite)
        output.note(f"Wrote {plot}")
    if path is not None:
        result.save(path, overwrite)
        output.note(f"Wrote {path}; for the best policy, run: cbm solve --config {path}")
