"""`cbm solve --sweep`: the optimum over the values of one parameter."""

import dataclasses
import math
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import track

import exact
from baselines.advice.asset import Asset
from baselines.cli import options, output
from baselines.tables import Table, as_csv, figure
from cbm_envs.core import checks, files, parameters
from cbm_envs.core.model import Model

MAX_POINTS = 10_000


def _values(text: str) -> list[Any]:
    if ":" not in text:
        listed = options.parse_value(f"[{text}]")
        return listed if isinstance(listed, list) else [options.parse_value(part) for part in text.split(",")]
    parts = [options.parse_value(part) for part in text.split(":")]
    if len(parts) != 3:
        raise checks.refuse("a range in --sweep", text, "of the form first:last:step")
    first, last, step = (checks.number("each part of a range in --sweep", part, -math.inf) for part in parts)
    if step == 0 or not 0 <= (last - first) / step < MAX_POINTS:
        raise checks.refuse("a range in --sweep", text, f"1 to {MAX_POINTS:,} values, stepping from first to last")
    return [float(f"{first + i * step:.12g}") for i in range(int((last - first) / step + 1e-9) + 1)]


def _row(model: Model, asset: Asset | None, compare: bool) -> dict[str, Any]:
    if compare:
        return {strategy.name: strategy.value for strategy in exact.compare(model)}
    best = exact.solve(model)
    metrics, words = best.metrics, best.policy.description
    if asset:
        metrics, words = asset.measures_in_own_terms(metrics), asset.in_own_terms(words)
    return {"value": best.value, "certified": best.certified, **metrics, "policy": words}


def _variant(model: Model, asset: Asset | None, name: str, value: Any) -> tuple[dict[str, Any], Model, Asset | None]:
    """Return the first cells of a row, and what to solve for it. Another period has the planning time rounded up."""
    changes, rounds = {name: value}, name == "period" and hasattr(model, "planning_time")
    if asset:
        asset = asset.changed(changes)
        model = asset.model
    else:
        if rounds:
            changes["planning_time"] = parameters.whole_periods(
                vars(model)["planning_time"], checks.positive(name, value)
            )
        model = dataclasses.replace(model, **changes)
    values = dataclasses.asdict(model) | (
        {"failure_level": asset.failure_level, "new_level": asset.new_level} if asset else {}
    )
    return {own: values[own] for own in (name, *["planning_time"] * rounds)}, model, asset


def _draw(model: Model, name: str, rows: list[dict[str, Any]], curves: list[str]) -> Any:
    from cbm_envs.drawing import figures

    drawn, ((chart,),) = figures.new_figure(1, 1, (7, 4.2))
    numeric = all(type(row[name]) in (int, float) for row in rows)
    rows = sorted(rows, key=lambda row: row[name]) if numeric else rows
    places = [row[name] if numeric else figures.plain(str(row[name])) for row in rows]
    for curve, colour in zip(curves, figures.COLOURS, strict=False):
        label = "optimum" if curve == "value" else curve
        chart.plot(places, [row.get(curve, math.nan) for row in rows], "o-", ms=4, color=colour, label=label)
    chart.set(xlabel=name, ylabel=model.objective)
    chart.legend(frameon=False)
    return drawn


def run(
    model: Model,
    asset: Asset | None,
    swept: str,
    compare: bool,
    csv: Path | None,
    plot: Path | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Solve for each value, and show or write the table."""
    name, text = options.split("--sweep", swept)
    checks.known("parameter", name, parameters.names(type(model)) + ["new_level"] * bool(asset))
    variants = [_variant(model, asset, name, value) for value in checks.sequence("--sweep", _values(text))]
    if csv is not None:
        files.check_writable(csv, overwrite)
    rows, console = [], Console(stderr=True)
    for first, variant, own in track(
        variants, "Solving", console=console, transient=True, disable=not console.is_terminal
    ):
        rows.append(first | _row(variant, own, compare))
    columns = list(dict.fromkeys(column for row in rows for column in row))
    if as_json:
        output.show_json(rows)
    else:
        shown = columns if compare else [*variants[0][0], "value", "policy"]
        output.show(Table(model.objective.capitalize(), shown, [[figure(row.get(c)) for c in shown] for row in rows]))
    for line in asset.cautions() if asset else ():
        if not (name == "period" and "planning time" in line):  # the table has it for each row
            (output.note if as_json else output.say)(line)
    if csv is not None:
        files.write_text(csv, as_csv(columns, [[row.get(column) for column in columns] for row in rows]), overwrite)
        output.note(f"Wrote {csv}")
    if plot is not None:
        from cbm_envs.drawing import figures

        figures.save(
            _draw(model, name, rows, columns[len(variants[0][0]) :] if compare else ["value"]), plot, overwrite
        )
        output.note(f"Wrote {plot}")
