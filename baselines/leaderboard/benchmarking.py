"""`baselines.benchmark`: an agent on a track, among the published rows."""

import contextlib
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from baselines.leaderboard import boards, fingerprints, learners, planning, plugins, tracks
from baselines.leaderboard.boards import Board
from baselines.leaderboard.learners import Learner
from baselines.leaderboard.planning import Choice, Request
from baselines.leaderboard.runs import Job
from baselines.leaderboard.sweep import Ending
from baselines.leaderboard.workers import MAX_WORKERS, Local, ThisProcess, Workers, model_module
from cbm_envs.core import checks, cores, files


def _entrant(agent: Any, name: str | None, in_this_process: bool) -> Learner | str:
    if isinstance(agent, str):
        if name is not None:
            raise checks.refuse("name", name, "None for an agent that is given by its name")
        return learners.from_name(agent) if plugins.is_plugin(agent) else agent
    if not callable(agent) or hasattr(agent, "predict"):
        raise checks.refuse("agent", agent, "the name of an algorithm, or a callable that trains and returns a policy")
    if name is not None and not (isinstance(name, str) and plugins.is_plugin(name)):
        # The colon keeps users' agents apart from ours, in every record and table.
        raise checks.refuse("name", name, 'two words with a colon between them, such as "mylab:dreamer"')
    return learners.from_callable(agent, name, in_this_process)


def _seed_numbers(seeds: Any) -> list[int]:
    if isinstance(seeds, Real):
        return list(range(checks.integer("seeds", seeds, 1, planning.MAX_SEEDS)))
    return list(checks.sequence("seeds", seeds))


def _env_names(ids: Any, track: tracks.Track) -> Sequence[str]:
    if ids is None:
        return track.all_envs()
    if isinstance(ids, str):
        return [ids]
    return checks.sequence("ids", list(ids) if isinstance(ids, Iterable) else ids)


def _choices(settings: Any, sweep: Any) -> list[Choice]:
    for name, table in (("settings", settings), ("sweep", sweep)):
        if not isinstance(table, Mapping) or not all(isinstance(key, str) for key in table):
            raise checks.refuse(name, table, "a table of names and values")
    fixed = [Choice(name, [value]) for name, value in settings.items()]
    return [*fixed, *(Choice(name, values) for name, values in sweep.items())]


def _connect(jobs: Sequence[Job], count: int) -> Workers:
    boards.require_libraries(jobs)
    can_travel = all(job.learner is None or job.learner.can_travel for job in jobs)
    # A new process cannot import a model that a script or a notebook defines.
    has_importable_models = all(fingerprints.is_importable(model_module(job)) for job in jobs)
    if count == 1 or not can_travel or not has_importable_models:
        return ThisProcess()
    return Local(count)


def _print_note(text: str) -> None:
    print(text, file=sys.stderr)


def _ignore_note(text: str) -> None:
    pass


def _report_failures(board: Board, endings: Sequence[Ending]) -> None:
    failed = [ending for ending in endings if ending.error is not None]
    if not failed:
        return
    first = f"{failed[0].run}: {failed[0].error}"
    if not board.runs:
        raise RuntimeError(f"every run failed; the first was {first}") from failed[0].error
    warnings.warn(f"{len(failed)} runs failed, and are listed in .failures; the first was {first}", stacklevel=3)


def benchmark(
    agent: Callable[..., Any] | str,
    track: str,
    ids: Iterable[str] | str | None = None,
    seeds: int | Sequence[int] = 10,
    workers: int | None = None,
    output: files.PathLike | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    name: str | None = None,
    help_given: str = "",
    quiet: bool = False,
) -> Board:
    """Train an agent under a track's rules, score it, and print it among the published rows.

    Args:
        agent: The name of an algorithm, or a learner: a callable that takes an environment, trains, and returns a
            policy. A learner also gets `seed`, `steps`, `hand_in` and each setting, if it has such arguments. It may
            be given as "module:callable".
        track: "100k", "1m", "unseen-told", "unseen-hidden" or "open".
        ids: Some of the track's ids; by default all.
        seeds: How many seeds, counted from 0, or a list of them. Tune on seeds from 10 on, which are never ranked.
        workers: How many processes; by default one for each core. With 1, the runs take place in this process.
        output: A folder for the records and the reports. The same call resumes a sweep that was stopped there.
        settings: Settings for the agent, by name. "steps" is the budget, up to that of the track.
        sweep: A list of values for each of some settings. Every combination gets a row.
        name: A learner's name in the tables, such as "mylab:dreamer".
        help_given: What a learner has beyond observations and rewards, in a few words for the tables.
        quiet: Whether to print nothing.

    Returns:
        The runs, and the tables as text, Markdown, LaTeX, CSV and HTML.

    Raises:
        ValueError: If an argument or a setting is not allowed. No run has started then.
        RuntimeError: If every run failed. If only some did, there is a warning.

    Examples:
        >>> def age_limit(env):
        ...     return lambda observation: observation[0] > 0.2
        >>> board = baselines.benchmark(age_limit, "100k", ids=["BufferPM-v0"], seeds=1, workers=1, quiet=True)
        >>> [(run.env, run.seed, run.steps, run.ranked) for run in board.runs]
        [('BufferPM-v0', 0, 0, True)]
    """
    rules = tracks.known_track(track)
    count = cores.available() if workers is None else checks.integer("workers", workers, 1, MAX_WORKERS)
    request = Request(
        track=rules,
        envs=_env_names(ids, rules),
        agents=[_entrant(agent, name, in_this_process=count == 1)],
        seeds=_seed_numbers(seeds),
        choices=_choices(settings or {}, sweep or {}),
        declared_help=str(help_given),
    )
    request = planning.checked_request(request)
    jobs = planning.plan(request)
    note = _ignore_note if quiet else _print_note

    with contextlib.ExitStack() as cleanup:
        if output is None:
            folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
            jobs = [job._replace(draw=False) for job in jobs]
        else:
            folder = files.check_writable(Path(output, "leaderboard.csv"), overwrite=True).parent
        endings = boards.carry_out(jobs, folder, lambda remaining: _connect(remaining, count), note)
        board = boards.assemble(request, jobs, endings, folder, with_published=True, note=note)
        if output is not None:
            boards.write_reports(board, folder, note)
    _report_failures(board, endings)
    if not quiet:
        print(board)
    return board
