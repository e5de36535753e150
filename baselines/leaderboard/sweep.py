"""Carries out the runs that a folder does not hold yet."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from baselines.leaderboard import records
from baselines.leaderboard.records import Record, Run
from baselines.leaderboard.workers import Workers

_POLL_SECONDS = 0.1


def _claim(folder: Path, run: Run) -> FileLock | None:
    """The system frees a lock when its process dies, so a killed sweep leaves no claim behind."""
    path = run.path(folder / ".locks", ".lock")
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path)
    with contextlib.suppress(Timeout):
        lock.acquire(blocking=False)
    return lock if lock.is_locked else None


def sweep(
    runs: Sequence[Run], folder: Path, connect: Callable[[], Workers], warn: records.Warn
) -> Iterator[tuple[Run, Record | str | None]]:
    """Yield each run as it ends: with its record, with why it failed, or with None if it was already done.

    A run that another sweep has claimed is waited for, and taken over if that sweep dies.
    """
    first_seed = {run.recipe: run.seed for run in reversed(runs)}  # the seed whose policy is drawn
    waiting = []
    for run in runs:
        if records.find(folder, run, warn):
            yield run, None
        else:
            waiting.append(run)
    if not waiting:
        return
    under_way: list[tuple[Run, FileLock, Any]] = []
    with contextlib.closing(connect()) as workers:
        while waiting or under_way:
            room = workers.capacity()
            for run in tuple(waiting):
                if len(under_way) < room and (lock := _claim(folder, run)):
                    waiting.remove(run)
                    if records.find(folder, run, warn):
                        lock.release()
                        yield run, None
                    else:
                        draw = bool(run.settings) and run.seed == first_seed[run.recipe]
                        under_way.append((run, lock, workers.submit(run, draw)))
            time.sleep(_POLL_SECONDS)
            for run, lock, future in [entry for entry in under_way if entry[2].done()]:
                under_way.remove((run, lock, future))
                try:
                    outcome = future.result()
                except (Exception, CancelledError) as error:
                    lock.release()
                    yield run, str(error) or type(error).__name__
                else:
                    records.save(folder, outcome)
                    lock.release()
                    yield run, outcome.record
