"""`cbm fit`, and the options for readings that `cbm advise` shares."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from baselines.advice.asset import Asset
from baselines.advice.fitting import machine
from baselines.advice.readings import layouts
from baselines.advice.readings.readings import Readings
from baselines.cli import options, output
from baselines.tables import Table, figure
from cbm_envs.core import checks, files

_AMOUNTS = {
    "new_level": "The reading of a new unit; by default from the file.",
    "preventive_cost": "Of maintenance on a working unit.",
    "corrective_cost": "Of maintenance on a failed unit.",
    "revenue": "Per time unit at full rate.",
    "planning_time": "From scheduling maintenance to doing it.",
    "period": "The time between two readings from now on; by default as in the file.",
    "resolution": "The step to which levels are rounded.",
}
LAYOUT = {
    "layout": f"One of {', '.join(layouts.LAYOUTS)}, where the file leaves it open.",
    "unit_column": "A name, or a number from 1.",
    "time_column": "A name, or a number from 1.",
    "level_column": "A name, or a number from 1.",
    "rate_column": "The production rate since the previous reading, from 0 to 1 or in percent.",
    "renewal_column": "Marks the first reading after a renewal.",
    "group": "COLUMN=VALUE: use only these rows.",
    "time_unit": "For dates: seconds, minutes, hours, days (the default), weeks, months or years.",
    "date_format": "Such as %d/%m/%Y, where the dates leave it open.",
    "decimal": "The decimal mark, where the numbers leave it open.",
    "encoding": "Such as cp1251, for column names outside Western Europe.",
    "sheet": "The workbook's sheet.",
}


def with_fit_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each keyword of `baselines.fit`. Those that are used reach it as `given`."""
    kinds: dict[str, Any] = {name: Annotated[float | None, Option(help=words)] for name, words in _AMOUNTS.items()}
    kinds["noise"] = Annotated[
        bool | None, Option("--noise/--no-noise", help="Whether readings have errors; by default the data decide.")
    ]
    kinds |= {name: Annotated[str | None, Option(help=words)] for name, words in LAYOUT.items()}

    @functools.wraps(command)
    def with_given(**values: Any) -> None:
        given = {name: value for name in kinds if (value := values.pop(name)) is not None}
        command(**values, given=given)

    own = [parameter for parameter in inspect.signature(command).parameters.values() if parameter.name != "given"]
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in kinds.items()
    ]
    with_given.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    with_given.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *added)}
    return with_given


def account(found: Readings) -> list[str]:
    """Say which columns were used as what, and which rows were skipped."""
    roles = {"rate": "production rate", "unused": "not used"}
    used = "; ".join(
        f"{roles.get(role, role)}: {name}" for role, name in ({"unit": "none, so one unit"} | found.columns).items()
    )
    return [
        f"Columns of {found.source}. {used[0].upper()}{used[1:]}.",
        *[f"Skipped: {'; '.join(found.skipped)}."] * bool(found.skipped),
    ]


def parameter_table(asset: Asset, origins: Mapping[str, str]) -> Table:
    """Lay out the parameters, with levels as the gauge shows them."""
    values = {**asset.parameters, "planning_time": asset.model.planning_time, "reading_std": asset.reading_std}
    rows = [[name, figure(values[name]), origin] for name, origin in origins.items()]
    return Table(f"Fitted to {asset.summary}", ["Parameter", "Value", "Origin"], rows)


def check_output(path: Path | None, overwrite: bool, *inputs: Path | None) -> None:
    """Refuse a file that cannot be written, or that is one of the inputs."""
    if path is not None and files.check_writable(path, overwrite).resolve() in [own.resolve() for own in inputs if own]:
        raise checks.refuse(
            "an output file", str(path), "another file than the readings, and than the other files named"
        )


@with_fit_options
def fit(
    readings: Annotated[Path, Argument(help="A text file or an xlsx workbook of readings.")],
    failure_level: Annotated[float, Option(help="The reading at which a unit has failed.")],
    path: Annotated[Path | None, Option("--output", metavar="FILE", help="Write a parameter file.")] = None,
    plot: options.Plot = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    *,
    given: dict[str, Any],
) -> None:
    """Fit a CBMP model to wear readings."""
    options.check_picture(plot, overwrite)
    check_output(path, overwrite, readings)
    result = machine.fit(readings, failure_level, **given)
    for line in account(result.readings):
        (output.note if as_json else output.say)(line)
    if as_json:
        names = ("summary", "estimates", "intervals", "origins", "warnings", "new_level", "columns", "skipped")
        output.show_json(
            {name: getattr(result, name) for name in names} | {"parameters": dataclasses.asdict(result.model)}
        )
    else:
        output.show(parameter_table(result.asset, result.origins))
    for warning in result.warnings:
        output.note(f"warning: {warning}")
    if plot is not None:
        result.plot(plot, overwrite)
        output.note(f"Wrote {plot}")
    if path is not None:
        result.save(path, overwrite)
        output.note(f"Wrote {path}; for the best policy, run: cbm solve --config {path}")
