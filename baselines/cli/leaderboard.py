"""`cbm leaderboard`."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from baselines.cli import options, output
from baselines.leaderboard import boards, exports, learners, planning, plugins, report, tracks
from baselines.leaderboard.boards import Board
from baselines.leaderboard.cluster import Cluster
from baselines.leaderboard.planning import Choice, Request
from baselines.leaderboard.runs import Job
from baselines.leaderboard.workers import MAX_WORKERS, Local, Workers
from cbm_envs.core import checks, cores, files

_DEFAULT_FOLDER = Path("runs/leaderboard")

TrackName = Annotated[
    str | None,
    Option("--track", metavar="NAME", help=f"{', '.join(tracks.TRACKS)}. The published rows are shown beside yours."),
]
Envs = Annotated[list[str] | None, Option("--env", metavar="ID", help="Repeatable; by default all ids of the track.")]
Agents = Annotated[
    list[str] | None, Option("--agent", metavar="NAME", help="An algorithm or module:callable. Repeatable.")
]
Seeds = Annotated[int | None, Option(help="How many seeds; by default as many as the track asks for, or 5.")]
FirstSeed = Annotated[int, Option(help="Tune on seeds from 10 on, which no track counts.")]
Settings = Annotated[
    list[str] | None,
    Option("--setting", metavar="[AGENT.]NAME=VALUE", help="Change a setting, of all agents or of one. Repeatable."),
]
Sweeps = Annotated[
    list[str] | None,
    Option("--sweep", metavar="[AGENT.]NAME=A,B,C", help="Give each value of a setting a row. Repeatable."),
]
HelpGiven = Annotated[str, Option(metavar="TEXT", help="What your agent has beyond observations and rewards.")]
Folder = Annotated[Path, Option("--output", metavar="FOLDER", help="For records and reports.")]
WorkerCount = Annotated[int | None, Option("--workers", help="Local processes; by default one a core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


def _names(given: list[str] | None) -> list[str]:
    """Read a repeatable flag, each of whose values may be a list with commas."""
    names = [name.strip() for item in given or () for name in item.split(",")]
    return list(dict.fromkeys(name for name in names if name))


def _listed_values(text: str) -> list[Any]:
    values = options.parse_value(f"[{text}]")
    if isinstance(values, list):
        return values
    return [options.parse_value(part) for part in text.split(",")]  # some are bare words


def _choice(flag: str, assignment: str, is_sweep: bool) -> Choice:
    """Read `[AGENT.]NAME=VALUE`. An agent's name may have dots, but that of a setting has none."""
    dotted_name, text = options.split(flag, assignment)
    name = dotted_name.rpartition(".")[2]
    agent = assignment.partition("=")[0].rpartition(".")[0].strip()  # as typed, with any hyphens
    values = _listed_values(text) if is_sweep else [options.parse_value(text)]
    return Choice(name, values, agent or None)


def _choices(settings: list[str] | None, sweeps: list[str] | None, steps: int | None) -> list[Choice]:
    choices = [_choice("--setting", assignment, is_sweep=False) for assignment in settings or ()]
    if steps is not None:
        choices.append(Choice("steps", [steps]))
    for assignment in sweeps or ():
        swept = _choice("--sweep", assignment, is_sweep=True)
        if any((choice.agent, choice.name) == (swept.agent, swept.name) for choice in choices):
            raise checks.InputError(f"--sweep {assignment}: {swept.name} is given twice; list all its values at once")
        choices.append(swept)
    return choices


def _seed_numbers(count: int | None, first: int, track: tracks.Track) -> range | None:
    if count is None and first == 0:
        return None
    if count is None:
        count = planning.default_seed_count(track)
    checks.integer("--seeds", count, 1, planning.MAX_SEEDS)
    return range(first, first + count)


def connect(jobs: Sequence[Job], count: int | None, scheduler: str | None) -> Workers:
    """Return the workers that `--workers` and `--scheduler` ask for."""
    if scheduler is not None:
        return Cluster(scheduler, jobs)
    boards.require_libraries(jobs)
    return Local(count or cores.available())


def _note_settings_left_out(request: Request) -> None:
    shared_names = {choice.name for choice in request.choices if choice.agent is None} - {"steps"}
    for agent in request.agents:
        for name in sorted(shared_names):
            if isinstance(agent, learners.Learner) and not agent.takes(name):
                output.note(f"{agent.name} takes no setting {name}, so that applies to the other agents only")


def _show(board: Board, as_json: bool) -> None:
    if as_json:
        output.show_json({"track": board.track, **exports.as_data(board.standings), "failures": board.failures})
        return
    for table in exports.terminal_tables(board.standings):
        output.show(table)
    output.say(f"\n{report.NOTE}")


def leaderboard(
    track_name: TrackName = None,
    envs: Envs = None,
    agents: Agents = None,
    seeds: Seeds = None,
    first_seed: FirstSeed = 0,
    steps: options.Steps = None,
    settings: Settings = None,
    sweeps: Sweeps = None,
    sets: options.Sets = None,
    config: options.Config = None,
    help_given: HelpGiven = "",
    folder: Folder = _DEFAULT_FOLDER,
    count: WorkerCount = None,
    scheduler: Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Train and score agents by ids by seeds, and report. Run it again to resume.

    With --track and no --agent, it only shows the rows. With neither, it trains the published agents of the open track.
    """
    if count is not None:
        checks.integer("--workers", count, 1, MAX_WORKERS)
    track = tracks.OPEN if track_name is None else tracks.known_track(track_name)
    request = Request(
        track=track,
        envs=_names(envs) or track.all_envs(),
        agents=[learners.from_name(name) if plugins.is_plugin(name) else name for name in _names(agents)],
        seeds=_seed_numbers(seeds, first_seed, track),
        choices=_choices(settings, sweeps, steps),
        keywords=options.keywords(sets, config),
        declared_help=help_given,
    )
    request = planning.checked_request(request)
    only_shows = track_name is not None and not request.agents
    if only_shows and request.choices:
        raise checks.InputError("a setting needs an agent to train; name one with --agent")
    jobs = [] if only_shows else planning.plan(request)
    files.check_writable(folder / "leaderboard.csv", overwrite=True)
    _note_settings_left_out(request)

    endings = boards.carry_out(jobs, folder, partial(connect, count=count, scheduler=scheduler), output.note)
    board = boards.assemble(request, jobs, endings, folder, with_published=track_name is not None, note=output.note)
    boards.write_reports(board, folder, output.note)
    _show(board, as_json)
    if board.failures:
        output.note(f"{len(board.failures)} of {len(jobs)} runs failed; the same command tries them again")
        raise typer.Exit(1)
