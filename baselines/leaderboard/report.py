"""A leaderboard as tables of text, Markdown, CSV and one self-contained HTML page."""

import base64
import re
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from baselines.leaderboard.standings import Row, Standing, overall
from baselines.tables import Table, as_csv, percent
from cbm_envs.core import checks

NOTE = (
    "Gaps are interquartile means over the seeds, with a 95% bootstrap interval. The score is 0 for the "
    "no-maintenance rule and 1 for the optimum."
)
_OF_RUN = ("env", "agent", "seed")
CSV_COLUMNS = (*_OF_RUN, "steps", "value", "gap", "method", "optimum", "certified", "wall_time")


def _cells(row: Row) -> list[str]:
    return [
        row.agent + " (simulated)" * row.simulated,
        f"{row.value:.6g}",
        percent(row.gap),
        " to ".join(map(percent, row.interval)) if row.interval else "",
        "" if row.score is None else f"{row.score:.3f}",
        str(len(row.records)) if row.trained else "",
        f"{row.records[0].steps / 1e6:.3g}M" if row.trained else "",
        f"{np.median([record.wall_time for record in row.records]):.0f}" if row.trained else "",
    ]


def table_of(standing: Standing) -> Table:
    rows = [_cells(row) for row in standing.rows]
    if standing.optimum is not None:
        name = "optimum" if standing.certified else "best known"
        rows.insert(0, [name, f"{standing.optimum:.6g}", percent(0), "", "1.000", "", "", ""])
    changed = "".join(f", {name}={value!s:.40}" for name, value in standing.changed.items())
    header = ["Policy", "Value", "Gap", "Interval", "Score", "Seeds", "Steps", "Seconds"]
    return Table(f"{standing.env}{changed}: {standing.objective}", header, rows)


def overall_table(standings: Sequence[Standing]) -> Table:
    rows = [[agent, f"{score:.3f}", str(count)] for agent, score, count in overall(standings)]
    return Table("Across ids", ["Agent", "Mean score", "Ids"], rows)


def headline(standings: Sequence[Standing]) -> Table:
    """For each id: the optimum, the best heuristic and the best agent."""
    rows = []
    for standing in standings:
        optimum = (
            "" if standing.optimum is None else f"{standing.optimum:.6g}{' (best known)' * (not standing.certified)}"
        )
        cells = [standing.env, optimum]
        for trained in (False, True):
            best = next((row for row in standing.rows if row.trained == trained), None)
            cells += [best.agent, percent(best.gap)] if best else ["", ""]
        rows.append(cells)
    return Table("", ["Id", "Optimum", "Best heuristic", "Gap", "Best agent", "Gap"], rows)


def markdown_table(table: Table) -> str:
    def line(cells: Sequence[str]) -> str:
        return (
            "| " + " | ".join(re.sub(r"([\\`*_\[\]<>|&])", r"\\\1", " ".join(cell.split())) for cell in cells) + " |\n"
        )

    return line(table.header) + line(["---"] * len(table.header)) + "".join(map(line, table.rows))


def markdown(standings: Sequence[Standing], level: int = 2) -> str:
    tables = [overall_table(standings), *map(table_of, standings)]
    return "\n".join([f"{NOTE}\n", *(f"{'#' * level} {table.title}\n\n{markdown_table(table)}" for table in tables)])


def csv(standings: Sequence[Standing]) -> str:
    """A row a run."""
    records = [record for standing in standings for row in standing.rows for record in row.records]
    rows = [[getattr(record.run if name in _OF_RUN else record, name) for name in CSV_COLUMNS] for record in records]
    return as_csv(CSV_COLUMNS, rows)


def as_data(standings: Sequence[Standing]) -> dict[str, Any]:
    def of_row(row: Row) -> dict[str, Any]:
        seeds = [record.run.seed for record in row.records]
        return {name: value for name, value in vars(row).items() if name != "records"} | {"seeds": seeds}

    return {
        "ids": [vars(standing) | {"rows": list(map(of_row, standing.rows))} for standing in standings],
        "overall": [dict(zip(("agent", "score", "ids"), entry, strict=True)) for entry in overall(standings)],
    }


def html(standings: Sequence[Standing], folder: Path) -> str:
    checks.require("plots", "matplotlib", "jinja2")
    import jinja2

    from baselines.leaderboard.curves import learning_curves

    sections = []
    for standing in standings:
        images = [("Exact gap along training", learning_curves(standing))]
        for row in standing.rows:
            drawn = (record.run.path(folder, ".png") for record in row.records)
            if path := next((path for path in drawn if path.exists()), None):
                images.append((f"The policy of {row.agent} beside the optimal one", path.read_bytes()))
        encoded = [(words, base64.b64encode(image).decode()) for words, image in images if image]
        sections.append((standing.env, table_of(standing), encoded))
    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    page = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(template)
    return page.render(note=NOTE, headline=headline(standings), overall=overall_table(standings), sections=sections)
