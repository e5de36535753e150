"""Carries out the runs that a folder does not hold yet."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from baselines.leaderboard import folders
from baselines.leaderboard.records import Record, Run
from baselines.leaderboard.runs import Job
from baselines.leaderboard.workers import Workers

_POLL_SECONDS = 0.05


class Ending(NamedTuple):
    """How a run ended: with a record, or with an error."""

    run: Run
    record: Record | None = None
    error: BaseException | None = None
    was_done_before: bool = False


class _UnderWay(NamedTuple):
    run: Run
    lock: FileLock
    future: Any


def _claim(folder: Path, run: Run) -> FileLock | None:
    """The system frees a lock when its process dies, so a killed sweep leaves no claim behind."""
    path = folders.path_of(folder / ".locks", run, ".lock")
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        return None
    return lock


def _finish(folder: Path, started: _UnderWay) -> Ending:
    try:
        outcome = started.future.result()
    except (Exception, CancelledError) as error:
        return Ending(started.run, error=error)
    else:
        folders.save(folder, outcome)
        return Ending(started.run, outcome.record)
    finally:
        started.lock.release()


def sweep(
    jobs: Sequence[Job], folder: Path, connect: Callable[[Sequence[Job]], Workers], warn: folders.Warn
) -> Iterator[Ending]:
    """Yield each run's ending as it comes. `connect` is given the jobs that remain, and is called only if some do.

    A run that another sweep has claimed is waited for, and taken over if that sweep dies.
    """
    waiting = []
    for job in jobs:
        if record := folders.find(folder, job.run, warn):
            yield Ending(job.run, record, was_done_before=True)
        else:
            waiting.append(job)
    if not waiting:
        return

    under_way: list[_UnderWay] = []
    with contextlib.closing(connect(waiting)) as workers:
        while waiting or under_way:
            capacity = workers.capacity()
            for job in tuple(waiting):
                if len(under_way) >= capacity:
                    break
                if (lock := _claim(folder, job.run)) is None:
                    continue
                waiting.remove(job)
                if record := folders.find(folder, job.run, warn):  # another sweep has finished it meanwhile
                    lock.release()
                    yield Ending(job.run, record, was_done_before=True)
                else:
                    under_way.append(_UnderWay(job.run, lock, workers.submit(job)))

            finished = [started for started in under_way if started.future.done()]
            for started in finished:
                under_way.remove(started)
                yield _finish(folder, started)
            if not finished:
                time.sleep(_POLL_SECONDS)
