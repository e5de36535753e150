"""A leaderboard as tables of text, Markdown, CSV and one self-contained HTML page."""

import base64
import re
from collections.abc import Sequence
from importlib import resources
from typing import Any

import numpy as np

from baselines.leaderboard.comparisons import Comparison, comparisons
from baselines.leaderboard.standings import BOOTSTRAP_SEEDS, Row, Standing
from baselines.tables import Table, as_csv, gap_in_words, percent
from cbm_envs.core import checks

NOTE = (
    "A gap is the distance from the optimum, or from the best known value, as a share of it. An agent's gap is the "
    f"interquartile mean over its seeds. The spread is the range of the seeds or, from {BOOTSTRAP_SEEDS} seeds on, a "
    "95% bootstrap interval. Where the optimum is bracketed, the true gap lies within the gap bounds."
)
_OF_RUN = ("env", "agent", "seed")
_OF_RECORD = ("steps", "value", "gap", "method", "optimum", "certified", "wall_time")
CSV_COLUMNS = (*_OF_RUN, *_OF_RECORD, "gap_low", "gap_high", "over_budget", "cpu_time")
_PROFILE_GAPS = (0.01, 0.05)


def _span(ends: tuple[float, float] | None) -> str:
    return " to ".join(map(percent, ends)) if ends else ""


def _true_gap(row: Row) -> str:
    """The gap to an optimum that is not certified. It is at least the gap to the best known value."""
    return _span(row.gap_bounds) or ("" if row.gap is None else f"{percent(max(row.gap, 0))} or more")


def _cells(row: Row, standing: Standing) -> dict[str, str]:
    excess = abs(row.value - (standing.optimum or 0))
    cells = {
        "Policy": row.agent + " (simulated)" * row.simulated + " (other rules)" * bool(row.other_rules),
        "Value": f"{row.value:.6g}",
        "Gap": gap_in_words(row.gap, excess),
        "Gap bounds": "" if standing.certified else _true_gap(row),
    }
    if not row.trained:
        return cells
    return cells | {
        "Spread": _span(row.interval) + " (95%)" * (row.interval_kind == "95%"),
        "Worst seed": percent(row.worst_gap),
        "Seeds": str(len(row.records)),
        "Steps": (f"{row.steps / 1e6:.3g}M" if row.steps >= 10**6 else f"{row.steps:,}")
        + " (over budget)" * row.over_budget,
        "Seconds": f"{np.median([record.cpu_time or record.wall_time for record in row.records]):.0f}",
        "Help": row.help,
    }


def table_of(standing: Standing) -> Table:
    """Lay out one id's rows, without the columns that none of them fills."""
    rows = [_cells(row, standing) for row in standing.rows]
    if standing.optimum is not None:
        name = "optimum" if standing.certified else "best known"
        rows.insert(0, {"Policy": name, "Value": f"{standing.optimum:.6g}", "Gap": percent(0)})
    header = [name for name in max(rows, key=len) if any(row.get(name) for row in rows)]
    changed = "".join(f", {name}={value!s:.40}" for name, value in standing.changed.items())
    title = f"{standing.env}{changed}: {standing.objective}"
    return Table(title, header, [[row.get(name, "") for name in header] for row in rows])


def _title(comparison: Comparison, standings: Sequence[Standing]) -> str:
    others = [standing.env for standing in standings if standing.env not in comparison.envs]
    if len(others) >= len(comparison.envs) or len(standings) == 1:
        return f"Across ids: {', '.join(comparison.envs)}"
    return "Across ids: " + (f"all but {', '.join(others)}" if others else f"all {len(standings)}")


def comparison_tables(standings: Sequence[Standing]) -> list[Table]:
    """Rank the agents by their mean gap, in a table for each set of common ids."""
    header = ["Agent", "Mean gap", "Worst run", *(f"Runs within {gap:.0%}" for gap in _PROFILE_GAPS)]
    tables = []
    for comparison in comparisons(standings):
        rows = [
            [
                own.agent,
                percent(own.gap),
                percent(own.worst_gap),
                *(f"{own.share_within(x):.0%}" for x in _PROFILE_GAPS),
            ]
            for own in comparison.contenders
        ]
        tables.append(Table(_title(comparison, standings), header, rows))
    return tables


def _best(standing: Standing, trained: bool) -> list[str]:
    row = next((row for row in standing.rows if row.trained == trained and row.gap is not None), None)
    if row is None:
        return ["", ""]
    return [row.agent, percent(row.gap) if standing.certified else _true_gap(row)]


def headlines(standings: Sequence[Standing]) -> list[Table]:
    """For each id, give the best heuristic and the best agent. Solved ids and open ones have a table each."""
    tables = []
    for certified, title, optimum, gap in (
        (True, "Solved", "Optimum", "Gap"),
        (False, "Open", "Best known", "True gap"),
    ):
        rows = [
            [own.env, "" if own.optimum is None else f"{own.optimum:.6g}", *_best(own, False), *_best(own, True)]
            for own in standings
            if own.certified == certified
        ]
        if rows:
            tables.append(Table(title, ["Id", optimum, "Best heuristic", gap, "Best agent", gap], rows))
    return tables


def markdown_table(table: Table) -> str:
    """Write a table in Markdown, with its cells as plain text."""

    def line(cells: Sequence[str]) -> str:
        escaped = (re.sub(r"([\\`*_\[\]<>|&])", r"\\\1", " ".join(cell.split())) for cell in cells)
        return f"| {' | '.join(escaped)} |\n"

    return line(table.header) + line(["---"] * len(table.header)) + "".join(map(line, table.rows))


def markdown(standings: Sequence[Standing]) -> str:
    """Write the comparisons, and then each id's table."""
    tables = [*comparison_tables(standings), *map(table_of, standings)]
    return "\n".join([f"{NOTE}\n", *(f"## {table.title}\n\n{markdown_table(table)}" for table in tables)])


def csv(standings: Sequence[Standing]) -> str:
    """Write a row for each run."""
    rows = [
        [
            *(getattr(record.run, name) for name in _OF_RUN),
            *(getattr(record, name) for name in _OF_RECORD),
            *(record.gap_bounds or (None, None)),
            row.over_budget and record.steps > record.run.settings["steps"],
            record.cpu_time,
        ]
        for standing in standings
        for row in standing.rows
        for record in row.records
    ]
    return as_csv(CSV_COLUMNS, rows)


def as_data(standings: Sequence[Standing]) -> dict[str, Any]:
    """Return the leaderboard for `--json`. "overall" is the first of the "comparisons"."""

    def of_row(row: Row) -> dict[str, Any]:
        seeds = [record.run.seed for record in row.records]
        return {name: value for name, value in vars(row).items() if name != "records"} | {"seeds": seeds}

    ranked = [
        [{"agent": own.agent, "gap": own.gap, "score": own.score, "ids": len(envs), "envs": envs} for own in contenders]
        for envs, contenders in comparisons(standings)
    ]
    return {
        "ids": [vars(standing) | {"rows": list(map(of_row, standing.rows))} for standing in standings],
        "overall": ranked[0] if ranked else [],
        "comparisons": ranked,
    }


def html(standings: Sequence[Standing]) -> str:
    """Write one page with the tables, performance profiles, learning curves and pictures of policies."""
    checks.require("plots", "matplotlib", "jinja2")
    import jinja2

    from baselines.leaderboard import curves

    sections: list[tuple[str, Table, list[tuple[str, Any]]]] = [
        ("", table, [("The share of runs within each gap", curves.performance_profiles(comparison))])
        for table, comparison in zip(comparison_tables(standings), comparisons(standings), strict=True)
    ]
    for standing in standings:
        images = [("Exact gap along training", curves.learning_curves(standing))]
        for row in standing.rows:
            drawn = (record.path.with_suffix(".png") for record in row.records if record.path)
            if path := next((path for path in drawn if path.exists()), None):
                images.append((f"The policy of {row.agent} beside the optimal one", path.read_bytes()))
        sections.append((standing.env, table_of(standing), [image for image in images if image[1]]))
    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    page = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(template)
    encode = lambda image: base64.b64encode(image).decode()  # noqa: E731
    return page.render(note=NOTE, headlines=headlines(standings), sections=sections, encode=encode)
