"""A leaderboard: the runs of one sweep, among the folder's other runs and the published ones."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import Progress

from baselines.agents import algorithms
from baselines.leaderboard import exports, folders, published, report, standings, sweep, tracks
from baselines.leaderboard.planning import Request
from baselines.leaderboard.records import SOURCE, Record, Run, are_close, plain_parameters
from baselines.leaderboard.runs import Job
from baselines.leaderboard.standings import Standing
from baselines.leaderboard.sweep import Ending
from baselines.leaderboard.workers import Workers
from baselines.learning import training
from baselines.tables import figure, percent
from cbm_envs import ids
from cbm_envs.core import checks, files


@dataclasses.dataclass(frozen=True, repr=False)
class Board:
    """The result of `benchmark`. Printing it gives the tables.

    Attributes:
        track: The name of the track.
        runs: The agent's runs, id by id and seed by seed. Each has `agent`, `env`, `seed`, `steps`, `gap`, `value` and
            `method`; `ranked`, which says whether it kept the track's rules; `curve`, a list of pairs of steps and
            gaps; and `steps_to(gap)`.
        published: The published runs on the same track and ids, in the same form.
        failures: For each run that failed, its "env", "agent", "seed" and "error".
    """

    track: str
    runs: list[Record]
    published: list[Record]
    failures: list[dict[str, Any]]
    standings: list[Standing]

    def markdown(self) -> str:
        """Return the tables in Markdown."""
        return exports.markdown(self.standings)

    def latex(self) -> str:
        """Return the tables in LaTeX. They need the packages booktabs and adjustbox."""
        return exports.latex(self.standings)

    def csv(self) -> str:
        """Return CSV with a line for each run in the tables."""
        return exports.csv(self.standings)

    def html(self) -> str:
        """Return a page with the tables, performance profiles and learning curves. This needs the `plots` extra."""
        return exports.html(self.standings)

    def __str__(self) -> str:
        return exports.text(self.standings)

    def __repr__(self) -> str:
        return f"<Board of the track {self.track}, with {len(self.runs)} runs of its own>"


def require_libraries(jobs: Iterable[Job]) -> None:
    """Refuse to start runs on this machine if they would fail for want of torch."""
    ours = [job.run for job in jobs if job.run.is_trained and job.learner is None]
    if any(algorithms.ALGORITHMS[run.agent].needs_torch for run in ours):
        training.require_agents()


def _ending_in_words(ending: Ending) -> str:
    record = ending.record
    if record is None:
        return f"{ending.run} failed: {_cause(ending)}"
    words = f"{ending.run}: {figure(record.value)}, gap {percent(record.gap) or 'none'}"
    if record.over_budget:
        words += f"; it took {record.steps:,} steps of {ending.run.budget:,}, and is not ranked"
    return words


def _cause(ending: Ending) -> str:
    return str(ending.error) or type(ending.error).__name__


def carry_out(
    jobs: Sequence[Job], folder: Path, connect: Callable[[Sequence[Job]], Workers], note: folders.Warn
) -> list[Ending]:
    """Run a sweep, with a line for each run that ends and, in a terminal, a progress bar."""
    endings = []
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Runs", total=len(jobs))
        for ending in sweep.sweep(jobs, folder, connect, note):
            bar.advance(task)
            endings.append(ending)
            if not ending.was_done_before:
                note(_ending_in_words(ending))
    return endings


def _without_source(run: Run) -> dict[str, Any]:
    return {name: value for name, value in run.settings.items() if name != SOURCE}


def _is_version_of(run: Run, other: Run) -> bool:
    """Say whether two runs differ at most by their seed, and by edits to a user's code."""
    return (run.env, run.agent) == (other.env, other.agent) and are_close(_without_source(run), _without_source(other))


def _current(records: Sequence[Record], planned: Sequence[Run]) -> list[Record]:
    """Leave out the runs of code that has been edited since. The sweep's own runs get the names that it chose."""
    one_for_each_row = list({run.recipe: run for run in planned}.values())
    newest_first = sorted(records, key=lambda record: record.finished, reverse=True)
    versions = list(one_for_each_row)
    kept = []
    for record in newest_first:
        version = next((run for run in versions if _is_version_of(record.run, run)), None)
        if version is None:
            versions.append(record.run)
            kept.append(record)
        elif record.run.has_recipe_of(version):
            declared_help = version.declared_help or record.run.declared_help
            run = dataclasses.replace(record.run, changes=version.changes, declared_help=declared_help)
            kept.append(dataclasses.replace(record, run=run))
    return kept


def _with_parameters_of(request: Request, records: Iterable[Record]) -> list[Record]:
    parameters = {env: plain_parameters(ids.model_for(env, dict(request.keywords))) for env in request.envs}
    return [record for record in records if are_close(record.run.parameters, parameters.get(record.env))]


def assemble(
    request: Request,
    jobs: Sequence[Job],
    endings: Sequence[Ending],
    folder: Path,
    with_published: bool,
    note: folders.Warn,
) -> Board:
    """Make the board of a sweep that has ended."""
    stored = folders.load_all(folder, request.track, request.envs, note)
    in_folder = _current(_with_parameters_of(request, stored), [job.run for job in jobs])
    shipped = []
    if with_published:
        scored_here = {(record.env, record.agent) for record in in_folder if not record.run.is_trained}
        candidates = _with_parameters_of(request, published.shown_on(request.track))
        shipped = [record for record in candidates if (record.env, record.agent) not in scored_here]

    records_by_run = {(ending.run.recipe, ending.run.seed): ending.record for ending in endings}
    in_order = [records_by_run[job.run.recipe, job.run.seed] for job in jobs if job.run.is_trained]
    failures = [
        {"env": ending.run.env, "agent": ending.run.agent, "seed": ending.run.seed, "error": _cause(ending)}
        for ending in endings
        if ending.record is None
    ]
    return Board(
        track=request.track.name,
        runs=[record for record in in_order if record is not None],
        published=[record for record in shipped if record.run.is_trained],
        failures=failures,
        standings=standings.standings([*in_folder, *shipped]),
    )


def _standings_of_other_tracks(board: Board, folder: Path) -> list[Standing]:
    records = []
    for track in tracks.TRACKS.values():
        if track.name != board.track:
            request = Request(track, track.all_envs())
            stored = folders.load_all(folder, track, request.envs, warn=lambda _: None)  # their own sweeps warn
            records += _current(_with_parameters_of(request, stored), [])
    return standings.standings(records)


def write_reports(board: Board, folder: Path, note: folders.Warn) -> None:
    """Reports are made anew from the records each time, so replacing them loses nothing."""
    texts = {
        "csv": exports.csv([*board.standings, *_standings_of_other_tracks(board, folder)]),
        "md": f"# Leaderboard\n\n{report.NOTE}\n\n{board.markdown()}",
        "tex": board.latex(),
    }
    try:
        texts["html"] = board.html()
    except checks.MissingExtraError as error:
        note(f"No HTML page: {error}")
    for suffix, text in texts.items():
        files.write_text(folder / f"leaderboard.{suffix}", text, overwrite=True)
    note(f"Wrote {', '.join(f'leaderboard.{suffix}' for suffix in texts)} in {folder}")
