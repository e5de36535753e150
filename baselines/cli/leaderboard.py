"""`cbm leaderboard`."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import Progress
from typer import Option

from baselines.cli import options, output
from baselines.leaderboard import plugins, records, report, runs, standings, workers
from baselines.leaderboard.records import Run
from baselines.leaderboard.sweep import sweep
from baselines.learning import settings, training
from baselines.tables import figure, percent
from cbm_envs import ids
from cbm_envs.core import checks, cores, files

MAX_SEEDS = 1000


def _names(given: list[str] | None) -> list[str]:
    return [name.strip() for item in given or () for name in item.split(",") if name.strip()]


def _connect(planned: Sequence[Run], folder: Path, count: int | None, scheduler: str | None) -> workers.Workers:
    if scheduler is not None:
        return workers.Cluster(scheduler, {run.agent for run in planned})
    if any(run.agent in settings.ALGORITHMS and not records.find(folder, run, output.note) for run in planned):
        training.require_agents()
    return workers.Local(count or cores.available())


def _carry_out(planned: Sequence[Run], folder: Path, count: int | None, scheduler: str | None) -> list[dict[str, Any]]:
    """Return the failures."""
    failures, console = [], Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Runs", total=len(planned))
        for run, ending in sweep(planned, folder, partial(_connect, planned, folder, count, scheduler), output.note):
            bar.advance(task)
            if isinstance(ending, str):
                failures.append({"env": run.env, "agent": run.agent, "seed": run.seed, "error": ending})
                output.note(f"{run} failed: {ending}")
            elif ending is not None:
                output.note(f"{run}: {figure(ending.value)}, gap {percent(ending.gap) or 'none'}")
    return failures


def _write_reports(table: Sequence[standings.Standing], folder: Path) -> None:
    """Reports are made anew from the records each time, so replacing them loses nothing."""
    texts = {"csv": report.csv(table), "md": f"# Leaderboard\n\n{report.markdown(table)}"}
    try:
        texts["html"] = report.html(table)
    except checks.MissingExtraError as error:
        output.note(f"No HTML page: {error}")
    for suffix, text in texts.items():
        files.write_text(folder / f"leaderboard.{suffix}", text, overwrite=True)
    output.note(f"Wrote {', '.join(f'leaderboard.{suffix}' for suffix in texts)} in {folder}")


def leaderboard(
    envs: Annotated[list[str] | None, Option("--env", metavar="ID", help="Repeatable; by default all ids.")] = None,
    agents: Annotated[
        list[str] | None,
        Option(
            "--agent", metavar="NAME", help="An algorithm or module:callable. Repeatable; by default the published."
        ),
    ] = None,
    seeds: Annotated[int | None, Option(help="How many seeds; by default 5, or as published.")] = None,
    first_seed: int = 0,
    steps: options.Steps = None,
    changes: options.Settings = None,
    sets: options.Sets = None,
    config: options.Config = None,
    folder: Annotated[Path, Option("--output", metavar="FOLDER", help="For records and reports.")] = Path(
        "runs/leaderboard"
    ),
    count: Annotated[int | None, Option("--workers", help="Local processes; by default one a core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    as_json: options.Json = False,
) -> None:
    """Train and score agents by ids by seeds, and report. Run it again to resume."""
    if count is not None:
        checks.integer("--workers", count, 1, 1000)
    numbers = None
    if seeds is not None or first_seed:
        number = runs.SEEDS if seeds is None else checks.integer("--seeds", seeds, 1, MAX_SEEDS)
        numbers = range(first_seed, first_seed + number)
    keywords, budget = options.keywords(sets, config), options.training_changes(changes, steps)
    planned = list(runs.plan(_names(envs) or list(ids.TASKS), keywords, _names(agents), numbers, budget))
    files.check_writable(folder / "leaderboard.csv", overwrite=True)
    for agent, used in {run.agent: run.settings for run in planned if plugins.is_plugin(run.agent)}.items():
        for name in budget.keys() - used.keys():
            output.note(f"{agent} takes no setting {name}, so that applies to the other agents only")
    failures = _carry_out(planned, folder, count, scheduler)
    table = standings.standings(standings.select(records.load_all(folder, output.note), planned))
    if as_json:
        output.show_json(report.as_data(table) | {"failures": failures})
    else:
        for shown in (*map(report.table_of, table), *report.comparison_tables(table)):
            output.show(shown)
        output.say(f"\n{report.NOTE}")
    _write_reports(table, folder)
    if failures:
        output.note(f"{len(failures)} of {len(planned)} runs failed; the same command tries them again")
        raise typer.Exit(1)
