"""`cbm reproduce`."""

import itertools
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from baselines.cli import options, output
from baselines.reproduce import PAPERS, figures
from baselines.reproduce.cells import AGREES, DIFFERS, KNOWN, Cell
from baselines.tables import Table
from cbm_envs.core import checks

_MARKS = {AGREES: "", KNOWN: " *", DIFFERS: " DIFFERS"}
_GAP = "paper's policy above the optimum"


def _show(title: str, cells: list[Cell]) -> None:
    """Print one table. Each cell is the paper's figure, then ours."""
    columns = list(dict.fromkeys(cell.column for cell in cells))
    if any(cell.gap_bounds for cell in cells):
        columns.append(_GAP)
    rows = []
    for row_name, row_cells in itertools.groupby(cells, lambda cell: cell.row):
        texts = {}
        for cell in row_cells:
            texts[cell.column] = f"{cell.published} / {cell.ours:.6g}{_MARKS[cell.status]}"
            if cell.gap_bounds:
                texts[_GAP] = "{:.2%} to {:.2%}".format(*cell.gap_bounds)
        rows.append([row_name, *(texts.get(column, "") for column in columns)])
    output.show(Table(title, ["paper / ours", *columns], rows))

    reasons = [cell.known.reason for cell in cells if cell.known and cell.status == KNOWN]
    for reason in dict.fromkeys(reasons):
        output.say(f"* Known difference: {reason}.")


def _draw_figures(folder: Path, overwrite: bool) -> None:
    drawings = {folder / f"{name}.png": draw for name, draw in figures.FIGURES.items()}
    for path in drawings:
        options.check_picture(path, overwrite)
    for path, draw in drawings.items():
        options.save_picture(draw(), path, overwrite)
        output.note(f"Wrote {path}")


def reproduce(
    papers: Annotated[
        list[str] | None, Option("--paper", metavar="NAME", help=f"Only one of {', '.join(PAPERS)}. Repeatable.")
    ] = None,
    folder: Annotated[
        Path | None, Option("--output", metavar="FOLDER", help="Also draw the CBMP paper's five figures there.")
    ] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Recompute the papers' tables. The status is 1 if a figure differs for no known reason."""
    chosen = [checks.known("paper", name.lower(), PAPERS) for name in papers or PAPERS]
    if folder is not None:
        _draw_figures(folder, overwrite)

    statuses: Counter[str] = Counter()
    as_data = []
    for paper in dict.fromkeys(chosen):
        for title, compute in PAPERS[paper].items():
            cells = list(compute())
            statuses.update(cell.status for cell in cells)
            as_data += [{"table": title} | cell.as_data() for cell in cells]
            if not as_json:
                _show(title, cells)

    if as_json:
        output.show_json(as_data)
    else:
        output.say()
        output.say(
            f"{statuses[AGREES]} figures agree, {statuses[KNOWN]} differ for a known reason, "
            f"{statuses[DIFFERS]} for none."
        )
    if statuses[DIFFERS]:
        raise typer.Exit(1)
