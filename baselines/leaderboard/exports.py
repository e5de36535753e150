"""A whole leaderboard as plain text, Markdown, LaTeX, CSV, JSON data, or one self-contained HTML page."""

import base64
import textwrap
from collections.abc import Iterable, Sequence
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from baselines.leaderboard import latex_tables, markup, report, statistics, unseen
from baselines.leaderboard.comparisons import Comparison, Contender, comparisons, pairs
from baselines.leaderboard.records import Record
from baselines.leaderboard.standings import TARGET_GAPS, Row, Standing
from baselines.tables import Table, as_csv
from cbm_envs.core import checks

_TEXT_WIDTH = 120

# New columns go at the end, because programs may read the older ones by their places.
CSV_COLUMNS = (
    *("env", "agent", "seed", "steps", "value", "gap", "method", "optimum", "certified", "wall_time"),
    *("gap_low", "gap_high", "over_budget", "cpu_time", "track", "name", "ranked", "published"),
    *("gap_inside", "gap_outside", *(f"steps_to_{100 * target:.0f}" for target in TARGET_GAPS)),
    "row_ranked",
)


def terminal_tables(standings: Sequence[Standing]) -> list[Table]:
    """Order one track's tables for a terminal, where the last one is what the user sees first."""
    return [*map(report.table_of, standings), *reversed(report.overview_tables(standings))] if standings else []


def text(standings: Sequence[Standing]) -> str:
    """Write one track's tables as plain text."""
    return "\n".join([*map(markup.plain_table, terminal_tables(standings)), textwrap.fill(report.NOTE, _TEXT_WIDTH)])


def markdown(table: Sequence[Standing], heading: str = "##") -> str:
    """Write every table under a heading of its own."""
    sections = [
        f"{heading} {markup.markdown_text(shown.title)}\n\n{markup.markdown_table(shown)}"
        for shown in report.all_tables(table)
    ]
    return "\n".join(sections)


def latex(table: Sequence[Standing]) -> str:
    """Write every table as a LaTeX float."""
    preface = [r"Needs \usepackage{booktabs,adjustbox}.", *textwrap.wrap(report.NOTE, _TEXT_WIDTH)]
    comment = "".join(f"% {line}\n" for line in preface)
    return "\n".join([comment, *map(latex_tables.latex_table, report.all_tables(table))])


def _mean_or_none(values: Sequence[float]) -> float | None:
    return float(np.mean(values)) if values else None


def _csv_line(record: Record, row: Row) -> list[Any]:
    gap_low, gap_high = record.gap_bounds or (None, None)
    return [
        *(record.env, record.agent, record.seed, record.steps, record.value, record.gap, record.method),
        *(record.optimum, record.certified, record.wall_time, gap_low, gap_high, record.over_budget, record.cpu_time),
        *(record.run.track, row.name, record.ranked, record.published),
        _mean_or_none(record.set_gaps[unseen.INSIDE]),
        _mean_or_none(record.set_gaps[unseen.OUTSIDE]),
        *map(record.steps_to, TARGET_GAPS),
        row.ranked,
    ]


def csv(table: Iterable[Standing]) -> str:
    """Write a line for each run."""
    rows = [row for standing in table for row in standing.rows]
    return as_csv(CSV_COLUMNS, [_csv_line(record, row) for row in rows for record in row.records])


def _row_data(row: Row, standing: Standing) -> dict[str, Any]:
    names = (
        *("agent", "name", "value", "gap", "worst_gap", "gap_bounds", "inside_gap", "outside_gap", "simulated"),
        *("other_rules", "steps", "budget", "over_budget", "help", "seeds", "ranked", "why_unranked", "published"),
    )
    return {name: getattr(row, name) for name in names} | {
        "rank": standing.rank_of(row),
        "interval": row.spread and [row.spread.low, row.spread.high],
        "interval_kind": row.spread and row.spread.kind,
        "score": standing.normalised_value(row),
        "steps_to": {str(target): row.steps_to(target) for target in TARGET_GAPS},
    }


def _standing_data(standing: Standing) -> dict[str, Any]:
    names = ("env", "changed", "objective", "optimum", "certified")
    return {name: getattr(standing, name) for name in names} | {
        "track": standing.track.name,
        "rows": [_row_data(row, standing) for row in standing.rows],
    }


def _contender_data(contender: Contender, comparison: Comparison) -> dict[str, Any]:
    scores = map(Standing.normalised_value, comparison.standings, contender.rows)
    interval = statistics.pooled_interval(contender.samples)
    return {
        "agent": contender.rows[0].agent,
        "name": contender.name,
        "gap": contender.mean_gap,
        "iqm": contender.pooled_gap,
        "interval": interval and [interval.low, interval.high],
        "score": _mean_or_none([score for score in scores if score is not None]),
        "ids": len(comparison.envs),
        "envs": comparison.envs,
        "budget": comparison.budget,
        "steps": contender.steps,
    }


def as_data(standings: Sequence[Standing]) -> dict[str, Any]:
    """Return one track's leaderboard for `--json`. "overall" is the first of the "comparisons"."""
    compared = [
        [_contender_data(contender, comparison) for contender in comparison.contenders]
        for comparison in comparisons(standings)
    ]
    chances = [
        {
            "agent": pair.winner.name,
            "beats": pair.loser.name,
            "chance": pair.chance,
            "interval": pair.interval and [pair.interval.low, pair.interval.high],
            "ids": len(pair.winner.rows),
        }
        for pair in pairs(standings)
    ]
    return {
        "ids": [_standing_data(standing) for standing in standings],
        "overall": compared[0] if compared else [],
        "comparisons": compared,
        "pairs": chances,
    }


class _Section(NamedTuple):
    anchor: str
    table: Table
    pictures: dict[str, bytes]  # by caption


def _pictures_of_policies(standing: Standing) -> dict[str, bytes]:
    pictures = {}
    for row in standing.rows:
        paths = [record.path.with_suffix(".png") for record in row.records if record.path]
        if drawn := [path for path in paths if path.is_file()]:
            pictures[f"The policy of {row.name} beside the optimal one"] = drawn[0].read_bytes()
    return pictures


def html(standings: Sequence[Standing]) -> str:
    """Write one track's page, with its tables, performance profiles, learning curves and pictures of policies."""
    checks.require("plots", "matplotlib", "jinja2")
    import jinja2

    from baselines.leaderboard import curves

    names = curves.agent_names(standings)
    profiles = {
        report.comparison_table(comparison, standings).title: curves.performance_profiles(comparison, names)
        for comparison in comparisons(standings)
    }
    sections = []
    for table in report.overview_tables(standings) if standings else ():
        pictures = {"The share of runs within each gap": profiles[table.title]} if table.title in profiles else {}
        sections.append(_Section("", table, pictures))
    for standing in standings:
        pictures = {}
        if curves.rows_with_curves(standing):
            pictures["The gap along training"] = curves.learning_curves([standing], names)
        sections.append(_Section(standing.env, report.table_of(standing), pictures | _pictures_of_policies(standing)))

    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["base64"] = lambda picture: base64.b64encode(picture).decode()
    return environment.from_string(template).render(note=report.NOTE, sections=sections)
