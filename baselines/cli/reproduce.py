"""`cbm reproduce`."""

import itertools
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from baselines.cli import options, output
from baselines.reproduce import PAPERS, figures
from baselines.reproduce.cells import DIFFERS, KNOWN, Cell
from baselines.tables import Table
from cbm_envs.core import checks


def _show(title: str, cells: list[Cell]) -> None:
    """Each cell is the paper's figure, then ours."""
    columns, marks = list(dict.fromkeys(cell.column for cell in cells)), {KNOWN: " *", DIFFERS: " DIFFERS"}
    rows = []
    for name, own in itertools.groupby(cells, lambda cell: cell.row):
        texts = {cell.column: f"{cell.published} / {cell.ours:.6g}{marks.get(cell.status, '')}" for cell in own}
        rows.append([name, *(texts.get(column, "") for column in columns)])
    output.show(Table(title, ["paper / ours", *columns], rows))
    for reason in dict.fromkeys(cell.known.reason for cell in cells if cell.known and cell.status == KNOWN):
        output.say(f"* Known difference: {reason}.")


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
    """Recompute the four papers' tables. The status is 1 if a figure differs for no known reason."""
    chosen = [checks.known("paper", name.lower(), PAPERS) for name in papers or PAPERS]
    pictures = {folder / f"{name}.png": draw for name, draw in figures.FIGURES.items()} if folder else {}
    for path in pictures:
        options.check_picture(path, overwrite)
    found: list[tuple[str, Cell]] = []
    for title, compute in (table for name in dict.fromkeys(chosen) for table in PAPERS[name].items()):
        cells = list(compute())
        found += [(title, cell) for cell in cells]
        if not as_json:
            _show(title, cells)
    known, other = (sum(cell.status == status for _, cell in found) for status in (KNOWN, DIFFERS))
    if as_json:
        output.show_json([{"table": title} | cell.as_data() for title, cell in found])
    else:
        output.say(
            f"\n{len(found) - known - other} figures agree, {known} differ for a known reason, {other} for none."
        )
    for path, draw in pictures.items():
        from cbm_envs.drawing.figures import save

        save(draw(), path, overwrite)
        output.note(f"Wrote {path}")
    if other:
        raise typer.Exit(1)
