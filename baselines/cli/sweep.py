"""`cbm solve --sweep`: the optimum over the values of one parameter."""

import contextlib
import dataclasses
import math
from pathlib import Path
from typing import Any, NamedTuple

from rich.console import Console
from rich.progress import track

import exact
from baselines import heuristics
from baselines.advice.asset import Asset
from baselines.cli import options, output
from baselines.evaluation import scoring
from baselines.tables import Table, as_csv, figure
from cbm_envs.core import checks, files, parameters
from cbm_envs.core.model import Model
from exact import solvers

MAX_POINTS = 10_000


class _Variant(NamedTuple):
    """What to solve for one row."""

    settings: dict[str, Any]  # the swept parameter, and any that must follow it
    model: Model
    asset: Asset | None


class Sweep(NamedTuple):
    """The results of a sweep.

    Attributes:
        objective: What the values measure.
        parameters: The swept parameter, then any that follow it.
        curves: The columns that hold values: one for the optimum, or one for each strategy.
        rows: For each value of the parameter, its cells by column.
        simulated: For each row, the curves whose values come from a simulation.
    """

    objective: str
    parameters: list[str]
    curves: list[str]
    rows: list[dict[str, Any]]
    simulated: list[set[str]]

    @property
    def columns(self) -> list[str]:
        """Every column that some row has."""
        return list(dict.fromkeys(column for row in self.rows for column in row))


def _range_of(text: str) -> list[float]:
    """Read `first:last:step`."""
    parts = [options.parse_value(part) for part in text.split(":")]
    if len(parts) != 3:
        raise checks.refuse("a range in --sweep", text, "of the form first:last:step")
    first, last, step = (checks.number("each part of a range in --sweep", part, -math.inf) for part in parts)
    if step == 0 or not 0 <= (last - first) / step < MAX_POINTS:
        raise checks.refuse("a range in --sweep", text, f"1 to {MAX_POINTS:,} values, stepping from first to last")
    # Rounding must neither drop the last value nor turn 0.3 into 0.30000000000000004.
    count = int((last - first) / step + 1e-9) + 1
    return [float(f"{first + number * step:.12g}") for number in range(count)]


def _values_of(text: str) -> list[Any]:
    if ":" in text:
        return _range_of(text)
    values = options.parse_value(f"[{text}]")
    if isinstance(values, list):
        return values
    return [options.parse_value(part) for part in text.split(",")]  # some are bare words


def _variant(model: Model, asset: Asset | None, name: str, value: Any) -> _Variant:
    changes = model.changes_for(name, value)
    if asset is not None:
        asset = asset.changed({name: value})
        return _Variant({changed: asset.value_of(changed) for changed in changes}, asset.model, asset)
    model = dataclasses.replace(model, **changes)
    values = dataclasses.asdict(model)
    if values[name] is None:
        values[name] = value  # such as the inf that stands for no horizon
    return _Variant({changed: values[changed] for changed in changes}, model, None)


def _strategy_cells(model: Model) -> tuple[dict[str, Any], set[str]]:
    """Return the value of each strategy, and the names of those that are simulated."""
    cells = {strategy.name: strategy.value for strategy in exact.compare(model)}
    simulated: set[str] = set()
    if solvers.solver_for(model).compares_best:
        return cells, simulated

    # A model that is too large for one of these leaves its cell empty.
    with contextlib.suppress(checks.TooLargeError):
        name = heuristics.customary_name(model)
        score = scoring.score(model, heuristics.heuristic(model, name))
        cells[name] = score.value
        if score.interval is not None:
            simulated.add(name)
    with contextlib.suppress(checks.TooLargeError):
        best = solvers.optimum(model)
        cells["optimum"] = best.value
        if "value" in best.simulated:
            simulated.add("optimum")
    return cells, simulated


def _optimum_cells(variant: _Variant) -> tuple[dict[str, Any], set[str]]:
    best = exact.solve(variant.model)
    metrics = best.metrics
    description = best.policy.description
    if variant.asset:
        metrics = variant.asset.measures_on_gauge(metrics)
        description = variant.asset.describe(best.policy)
    cells = {"value": best.value, "certified": best.certified, **metrics, "policy": description}
    return cells, {"value"}.intersection(best.simulated)


def solve_each(model: Model, asset: Asset | None, swept: str, compare: bool) -> Sweep:
    """Solve for each value in `swept`, which is `name=values`. With `compare`, do so for each strategy."""
    name, text = options.split("--sweep", swept)
    names = parameters.names(type(model))
    if asset:
        names += model.extra_keywords
    checks.known("parameter", name, names)
    values = checks.sequence("--sweep", _values_of(text))
    checks.integer("the number of values in --sweep", len(values), 1, MAX_POINTS)
    variants = [_variant(model, asset, name, value) for value in values]  # a bad value is refused before any solve

    console = Console(stderr=True)
    rows = []
    curves = []
    simulated = []
    for variant in track(variants, "Solving", console=console, transient=True, disable=not console.is_terminal):
        if compare:
            cells, estimates = _strategy_cells(variant.model)
            curves += list(cells)
        else:
            cells, estimates = _optimum_cells(variant)
            curves.append("value")
        rows.append(variant.settings | cells)
        simulated.append(estimates)
    return Sweep(model.objective, list(variants[0].settings), list(dict.fromkeys(curves)), rows, simulated)


def _picture(sweep: Sweep) -> Any:
    from cbm_envs.drawing import figures

    name = sweep.parameters[0]
    rows = sweep.rows
    if all(type(row[name]) in (int, float) and math.isfinite(row[name]) for row in rows):
        rows = sorted(rows, key=lambda row: row[name])
        positions = [row[name] for row in rows]
    else:
        positions = [figures.plain(str(row[name])) for row in rows]

    picture, axes = figures.new_figure(1, 1, (7, 4.2))
    chart = axes[0, 0]
    for curve, colour in zip(sweep.curves, figures.COLOURS, strict=False):
        values = [row.get(curve, math.nan) for row in rows]
        label = "optimum" if curve == "value" else curve
        chart.plot(positions, values, "o-", ms=4, color=colour, label=label)
    chart.set(xlabel=name, ylabel=sweep.objective)
    chart.legend(frameon=False)
    return picture


def write(sweep: Sweep, csv: Path | None, plot: Path | None, overwrite: bool) -> None:
    """Write the table and the picture, where they are asked for."""
    if csv is not None:
        columns = sweep.columns
        rows = [[row.get(column) for column in columns] for row in sweep.rows]
        files.write_text(csv, as_csv(columns, rows), overwrite)
        output.note(f"Wrote {csv}")
    if plot is not None:
        options.save_picture(_picture(sweep), plot, overwrite)
        output.note(f"Wrote {plot}")


def show(sweep: Sweep, asset: Asset | None, as_json: bool) -> None:
    """Print the table, and what the parameter file has to say beside it."""
    # Where other parameters follow the swept one, the table shows how each was rounded.
    has_followers = len(sweep.parameters) > 1
    cautions = asset.cautions(planning_time=not has_followers) if asset else []
    if as_json:
        output.show_json(sweep.rows)
        for caution in cautions:
            output.note(caution)
        return

    columns = [*sweep.parameters, *sweep.curves]
    if "policy" in sweep.columns:
        columns.append("policy")
    rows = []
    for row, simulated in zip(sweep.rows, sweep.simulated, strict=True):
        texts = {column: figure(row.get(column)) for column in columns}
        texts |= {name: "none" for name in sweep.parameters if row[name] is None}
        texts |= {curve: output.estimate(row[curve]) for curve in simulated}
        rows.append(list(texts.values()))
    output.show(Table(sweep.objective.capitalize(), columns, rows))
    for caution in cautions:
        output.say(caution)
