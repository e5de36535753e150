"""`cbm fit`, and the options for readings that `cbm advise` shares."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from baselines.advice import fitting, tables
from baselines.advice.choice import Kind
from baselines.advice.fitting import machine
from baselines.advice.fitting.settings import FitSettings
from baselines.advice.readings import LAYOUTS, Readings
from baselines.cli import options, output


def _amount(help_text: str) -> Any:
    return Annotated[float | None, Option(help=help_text)]


def _text(help_text: str) -> Any:
    return Annotated[str | None, Option(help=help_text)]


def _switch(flags: str, help_text: str) -> Any:
    return Annotated[bool | None, Option(flags, help=help_text)]


# The keywords of `baselines.fit`, as flags: those that describe the machine, and those that say how to read the file.
_MACHINE = {
    "new_level": _amount("The reading of a new unit; by default from the file."),
    "preventive_cost": _amount("Of maintenance on a working unit."),
    "corrective_cost": _amount("Of maintenance on a failed unit."),
    "revenue": _amount("Per time unit at full rate."),
    "planning_time": _amount("From scheduling maintenance to doing it."),
    "period": _amount("The time between two readings from now on; by default as in the file."),
    "resolution": _amount("The step to which levels are rounded."),
    "noise": _switch("--noise/--no-noise", "Whether readings have errors; by default the data decide."),
    "wear_model": _text(f"One of {', '.join(Kind)}; by default the data decide."),
    "units_differ": _switch(
        "--units-differ/--units-alike", "Whether each unit has a speed of its own; by default the data decide."
    ),
}
LAYOUT = {
    "layout": _text(f"One of {', '.join(LAYOUTS)}, where the file leaves it open."),
    "unit_column": _text("A name, or a number from 1; several with commas; or none."),
    "time_column": _text("A name, or a number from 1."),
    "level_column": _text("A name, or a number from 1."),
    "rate_column": _text("The production rate since the previous reading, from 0 to 1 or in percent; or none."),
    "renewal_column": _text("Marks the first reading after a renewal, or counts the repairs; or none."),
    "rows_as_time": _switch("--rows-as-time", "There are no times, so count each unit's rows."),
    "repeats": _switch("--repeats", "A unit's readings at one time are repeats, however much they differ."),
    "group": _text("COLUMN=VALUE: use only these rows."),
    "time_unit": _text("For dates and durations: seconds, minutes, hours, days, weeks, months or years."),
    "date_format": _text("Such as %d/%m/%Y, where the dates leave it open."),
    "decimal": _text("The decimal mark, where the numbers leave it open."),
    "encoding": _text("Such as cp1251, for column names outside Western Europe."),
    "sheet": _text("The workbook's sheet."),
}

_ROLES_IN_WORDS = {"rate": "production rate", "unused": "not used"}
_JSON_FIELDS = (
    "summary",
    "estimates",
    "intervals",
    "origins",
    "warnings",
    "new_level",
    "columns",
    "skipped",
    "wear_model",
    "reason",
)


def with_fit_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each keyword of `baselines.fit`. Those that are used reach it as `given`."""
    flags = _MACHINE | LAYOUT

    @functools.wraps(command)
    def with_given(**values: Any) -> None:
        given = {name: value for name, value in values.items() if name in flags and value is not None}
        others = {name: value for name, value in values.items() if name not in flags}
        command(**others, given=given)

    # typer builds a command from its signature and its annotations, so both must list the flags.
    parameters = [parameter for name, parameter in inspect.signature(command).parameters.items() if name != "given"]
    for name, annotation in flags.items():
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
    with_given.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_given.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_given


def fitted(readings: Path, failure_level: float, given: dict[str, Any]) -> fitting.Fit:
    """Fit a file with the flags that were given."""
    layout = {name: value for name, value in given.items() if name in LAYOUT}
    settings = {name: value for name, value in given.items() if name not in LAYOUT}
    return machine.fit_source(readings, FitSettings(failure_level=failure_level, **settings), layout)


def account(readings: Readings) -> list[str]:
    """Say which columns were used as what, and which rows were skipped."""
    columns = {"unit": "none, so one unit"} | readings.columns
    uses = "; ".join(f"{_ROLES_IN_WORDS.get(role, role)}: {name}" for role, name in columns.items())
    lines = [f"Columns of {readings.source}. {uses[0].upper()}{uses[1:]}."]
    if readings.skipped:
        lines.append(f"Skipped: {'; '.join(readings.skipped)}.")
    return lines


def _next_step(result: fitting.Fit, path: Path) -> str:
    """`cbm solve` knows the plain wear model only."""
    if result.wear_model == Kind.PLAIN:
        return f"for the best policy, run: cbm solve --config {path}"
    return f"for advice at a reading, run: cbm advise {path} --level READING"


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
    """Fit a model of wear to readings."""
    options.check_outputs({"--output": path, "--plot": plot}, overwrite, inputs=[readings])
    options.check_picture(plot, overwrite)
    result = fitted(readings, failure_level, given)
    if path is not None:
        result.save(path, overwrite)
    if plot is not None:
        result.plot(plot, overwrite)

    tell = output.note if as_json else output.say
    for line in account(result.readings):
        tell(line)
    if as_json:
        data = {name: getattr(result, name) for name in _JSON_FIELDS}
        output.show_json(data | {"parameters": dataclasses.asdict(result.asset.model)})
    else:
        output.say(result.reason)
        output.show(tables.parameter_table(result.asset, result.origins))
    for warning in result.warnings:
        output.note(f"warning: {warning}")
    if plot is not None:
        output.note(f"Wrote {plot}")
    if path is not None:
        output.note(f"Wrote {path}; {_next_step(result, path)}")
