"""Carries out runs on a Dask cluster, whose machines need not share a disk with this one."""

import contextlib
import functools
import multiprocessing
import sys
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from baselines.leaderboard import plugins, sources, workers
from baselines.leaderboard.learners import Learner
from baselines.leaderboard.records import Outcome
from baselines.leaderboard.runs import Job
from cbm_envs.core import checks

_CONNECT_SECONDS = 15


def users_files(learner: Learner) -> dict[str, bytes]:
    """Return the learner's file and those that it imports from beside it. The workers must have any library."""
    if learner.source is None or sources.is_installed(learner.source):
        return {}
    learner_module = plugins.module_of(learner.name)
    contents = sources.users_files(learner_module)

    # A module can also be imported by a name that no import statement holds.
    root = sources.root_of(learner.source, learner_module.__name__)
    for name, module in list(sys.modules.items()):
        file = Path(getattr(module, "__file__", None) or "")
        if file in (root / path for path in sources.paths_of(name)):
            contents |= sources.users_files(module)
    return contents


@contextlib.contextmanager
def _importable(contents: dict[str, bytes]) -> Iterator[None]:
    """Make these files importable in this block, and forget them afterwards: the next sweep may have edited them."""
    packages = {Path(relative_path).parts[0].removesuffix(".py") for relative_path in contents}
    with tempfile.TemporaryDirectory() as folder:
        for relative_path, content in contents.items():
            file = Path(folder, relative_path)
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(content)
        sys.path.insert(0, folder)
        try:
            yield
        finally:
            sys.path.remove(folder)
            for name in list(sys.modules):
                if name.partition(".")[0] in packages:
                    del sys.modules[name]


def _attempt(job: Job, model_module: str, contents: dict[str, bytes]) -> Outcome:
    multiprocessing.current_process().daemon = False  # a Dask worker is a daemon, which may not start processes
    with workers.ONE_AT_A_TIME, _importable(contents):
        return workers.attempt(job, model_module)


class Cluster:
    """A Dask cluster, which repeats a run whose worker dies. The files of users' agents are sent with each run."""

    def __init__(self, address: str, jobs: Iterable[Job]) -> None:
        checks.require("cluster", "distributed")
        from distributed import Client

        learners = {job.learner.name: job.learner for job in jobs if job.learner}
        self._files = {name: users_files(learner) for name, learner in learners.items()}
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise checks.InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None

    def capacity(self) -> int:
        """Return the number of workers that the cluster has now."""
        if self._client.status == "closed":
            raise ConnectionError("the Dask scheduler is gone; the finished runs are kept, so start the sweep again")
        return max(len(self._client.nthreads()), 1)

    def submit(self, job: Job) -> Any:
        """Send a run to the cluster."""
        task = functools.partial(_attempt, job, workers.model_module(job), self._files.get(job.run.agent, {}))
        return self._client.submit(task, key=f"run-{uuid.uuid4().hex}")

    def close(self) -> None:
        """Leave the cluster."""
        self._client.close()
