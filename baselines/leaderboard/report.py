"""The tables of a leaderboard, as cells of text."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from baselines.leaderboard import statistics
from baselines.leaderboard.comparisons import Comparison, comparisons, pairs
from baselines.leaderboard.standings import TARGET_GAPS, Row, Standing
from baselines.leaderboard.statistics import Spread
from baselines.tables import Table, gap_in_words, percent

NOTE = (
    "A gap is the distance from the optimum, as a share of it. An agent's gap is the interquartile mean (IQM) over its "
    f"seeds. The spread is the range of the seeds or, from {statistics.BOOTSTRAP_SEEDS} seeds on, a 95% bootstrap "
    "interval. Where the optimum is only bracketed, a gap is to the best known value, and the true gap lies within the "
    'gap bounds. "To 5%" gives the steps within which half of the seeds had handed in a policy as good as that. '
    "Agents are compared only within one track, whose budget a run need not use up, and on the open track only within "
    "one budget."
)

_PROFILE_GAPS = (0.01, 0.05, 0.1)

Cells = dict[str, str]


def steps_in_words(steps: int) -> str:
    """Write a number of steps in full, so that no rounding hides a passed budget."""
    return f"{steps:,}"


def _span(low: float, high: float) -> str:
    return f"{percent(low)} to {percent(high)}"


def _spread_in_words(spread: Spread | None) -> str:
    if spread is None:
        return ""
    if spread.kind == "range":
        return _span(spread.low, spread.high)
    return f"{_span(spread.low, spread.high)} ({spread.kind})"


def _true_gap(row: Row) -> str:
    """The gap to an optimum that is not certified. It is at least the gap to the best known value."""
    if row.gap_bounds:
        return _span(*row.gap_bounds)
    if row.gap is None:
        return ""
    return f"{percent(max(row.gap, 0))} or more"


def _marked_name(row: Row) -> str:
    marks = [row.name]
    if row.simulated:
        marks.append("(simulated)")
    if row.other_rules:
        marks.append("(other rules)")
    return " ".join(marks)


def _table(title: str, columns: Iterable[str], rows: Sequence[Cells]) -> Table:
    """Lay out rows, without the columns that none of them fills."""
    header = [column for column in columns if any(cells.get(column) for cells in rows)]
    return Table(title, header, [[cells.get(column, "") for column in header] for cells in rows])


def _agent_cells(row: Row, standing: Standing) -> Cells:
    seconds = np.median([record.cpu_time or record.wall_time for record in row.records])
    cells = {
        "Spread": _spread_in_words(row.spread),
        "Worst seed": percent(row.worst_gap),
        "Seeds": str(len(row.seeds)),
        "Steps": steps_in_words(row.steps),
        "Seconds": f"{seconds:.0f}",
    }
    if row.over_budget:
        cells["Steps"] += " (over budget)"
    if row.has_curve:
        for target in TARGET_GAPS:
            steps = row.steps_to(target)
            cells[f"To {target:.0%}"] = "-" if steps is None else steps_in_words(steps)
    if standing.track.is_open:
        cells["Help"] = row.help
    else:
        cells["Rank"] = str(standing.rank_of(row) or f"none: {row.why_unranked}")
    return cells


def _cells(row: Row, standing: Standing) -> Cells:
    cells = {
        "Policy": _marked_name(row),
        "Gap": gap_in_words(row.gap, excess=abs(row.value - (standing.optimum or 0))),
        "Inside": percent(row.inside_gap),
        "Outside": percent(row.outside_gap),
    }
    if standing.track.is_open:
        cells["Value"] = f"{row.value:.6g}"
    if not standing.certified:
        cells["Gap bounds"] = _true_gap(row)
    if row.trained:
        cells |= _agent_cells(row, standing)
    return cells


def table_of(standing: Standing) -> Table:
    """Lay out one id's rows."""
    rows = [_cells(row, standing) for row in standing.rows]
    if standing.track.is_open:
        if standing.optimum is not None:
            name = "optimum" if standing.certified else "best known"
            rows.insert(0, {"Policy": name, "Value": f"{standing.optimum:.6g}", "Gap": percent(0)})
        title = f"{standing.task}: {standing.objective}"
    else:
        title = f"{standing.track.name}: {standing.env}"
    columns = (
        *("Policy", "Rank", "Value", "Gap", "Gap bounds", "Inside", "Outside", "Spread", "Worst seed", "Seeds"),
        *("Steps", *(f"To {target:.0%}" for target in TARGET_GAPS), "Seconds", "Help"),
    )
    return _table(title, columns, rows)


def _summary_cell(row: Row | None, gap: float | None) -> str:
    if row is None:
        return ""
    marks = []
    if row.simulated:
        marks.append("simulated")
    if row.why_unranked:
        marks.append(f"not ranked: {row.why_unranked}")
    if marks:
        return f"{percent(gap)} ({', '.join(marks)})"
    return percent(gap)


def _summary_lines(standing: Standing, names: Sequence[str]) -> list[list[str]]:
    """Return an id's line of the summary, and two more if it has parameter sets inside and outside the ranges."""
    rows_by_name = {row.name: row for row in standing.rows}
    reference = next((row for row in standing.rows if not row.trained), None)
    rows = [*(rows_by_name.get(name) for name in names), reference]

    label = standing.env if standing.certified else f"{standing.env} (to the best known)"
    lines = [[label, *(_summary_cell(row, row.gap if row else None) for row in rows)]]
    if standing.track.draws_parameters:
        lines.append([f"{standing.env} inside", *(percent(row.inside_gap) if row else "" for row in rows)])
        lines.append([f"{standing.env} outside", *(percent(row.outside_gap) if row else "" for row in rows)])
    return lines


def _most_steps(standings: Sequence[Standing]) -> dict[str, int]:
    """Return the most steps that each agent took on any id, by the name of its rows."""
    most_steps: dict[str, int] = {}
    for standing in standings:
        for row in standing.rows:
            if row.trained:
                most_steps[row.name] = max(row.steps, most_steps.get(row.name, 0))
    return most_steps


def summary_table(standings: Sequence[Standing]) -> Table:
    """Give the gap of every agent on every id of one track with rules, beside a policy that knows the parameters."""
    track = standings[0].track
    most_steps = _most_steps(standings)
    names = sorted(most_steps)

    reference = "Nominal optimum" if track.draws_parameters else "Best heuristic"
    lines = [line for standing in standings for line in _summary_lines(standing, names)]
    lines.append(["Steps", *(steps_in_words(most_steps[name]) for name in names), "0"])
    return Table(f"{track.name}: the gap on each id, as the IQM over the seeds", ["Id", *names, reference], lines)


def help_table(standings: Sequence[Standing]) -> Table:
    """Say what each agent of one track had, beyond its algorithm on the plain environment."""
    helps = {row.name: row.help for standing in standings for row in standing.rows if row.help}
    most_steps = _most_steps(standings)
    lines = [[name, helps[name], steps_in_words(most_steps[name])] for name in sorted(helps)]
    return Table(f"{standings[0].track.name}: help", ["Agent", "Help", "Steps"], lines)


def _scope(comparison: Comparison, table: Sequence[Standing]) -> str:
    """Say which track, budget and ids a comparison covers."""
    all_envs = [standing.task for standing in table if standing.track == comparison.track]
    covered = [standing.task for standing in comparison.standings]
    others = [task for task in all_envs if task not in covered]
    if len(others) >= len(covered) or len(all_envs) == 1:
        envs = ", ".join(covered)
    elif others:
        envs = f"all ids but {', '.join(others)}"
    else:
        envs = f"all {len(all_envs)} ids"
    if comparison.track.is_open:
        return f"{steps_in_words(comparison.budget)} steps, across {envs}"
    return f"{comparison.track.name}, across {envs}"


def comparison_table(comparison: Comparison, table: Sequence[Standing]) -> Table:
    """Rank the agents of a comparison by the interquartile mean of all their runs."""
    rows = []
    for contender in comparison.contenders:
        cells = {
            "Agent": contender.name,
            "IQM": percent(contender.pooled_gap),
            "Spread": _spread_in_words(statistics.pooled_interval(contender.samples)),
            "Mean gap": percent(contender.mean_gap),
            "Worst run": percent(contender.worst_gap),
        }
        for gap in _PROFILE_GAPS:
            cells[f"Runs within {gap:.0%}"] = f"{contender.share_within(gap):.0%}"
        cells["Steps"] = steps_in_words(contender.steps)
        rows.append(cells)
    return _table(_scope(comparison, table), rows[0], rows)


def pairs_table(standings: Sequence[Standing]) -> Table:
    """For each two ranked agents of one track and budget, give the chance that one beats the other."""
    rows = []
    for pair in pairs(standings):
        interval = f"{pair.interval.low:.0%} to {pair.interval.high:.0%}" if pair.interval else ""
        rows.append(
            {
                "Agent": pair.winner.name,
                "Beats": pair.loser.name,
                "Chance": f"{pair.chance:.0%}",
                "95% interval": interval,
                "Common ids": str(len(pair.winner.rows)),
                "Steps": f"{steps_in_words(pair.winner.steps)} and {steps_in_words(pair.loser.steps)}",
            }
        )
    title = f"{standings[0].track.name}: the chance that a run of one agent beats a run of another"
    return _table(title, rows[0] if rows else (), rows)


def by_track(table: Sequence[Standing]) -> list[list[Standing]]:
    """Split the standings by track."""
    return [list(standings) for _, standings in itertools.groupby(table, key=lambda standing: standing.track)]


def overview_tables(standings: Sequence[Standing]) -> list[Table]:
    """Return the tables of one track that span its ids."""
    tables = [comparison_table(comparison, standings) for comparison in comparisons(standings)]
    tables.append(pairs_table(standings))
    if not standings[0].track.is_open:
        tables = [summary_table(standings), *tables, help_table(standings)]
    return [table for table in tables if table.rows]


def all_tables(table: Sequence[Standing]) -> list[Table]:
    """Return, for each track, the tables that span its ids and then each id's own."""
    tables = []
    for standings in by_track(table):
        tables += overview_tables(standings)
        tables += map(table_of, standings)
    return tables
