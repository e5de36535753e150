"""Where runs are carried out: in local processes, or on a Dask cluster."""

import contextlib
import functools
import importlib
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Protocol

from baselines.leaderboard import entries, plugins
from baselines.leaderboard.records import Outcome, Run
from baselines.leaderboard.runs import execute
from cbm_envs import ids
from cbm_envs.core import checks

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_CONNECT_SECONDS = 15
_ONE_AT_A_TIME = threading.Lock()  # a run seeds the global generators, and counts the steps of its process


class Workers(Protocol):
    """What a sweep needs of the place where its runs are carried out."""

    def capacity(self) -> int:
        """Return how many runs can be under way at once."""

    def submit(self, run: Run, draw: bool) -> Any:
        """Start a run, and return a future of its `Outcome`."""

    def close(self) -> None:
        """Stop any runs, and let go of the workers."""


def _home(run: Run) -> str:
    """Return the module of the run's model. A worker imports it, which registers a user's own id."""
    return ids.model_type(run.env).__module__


def _attempt(run: Run, draw: bool, home: str) -> Outcome:
    """Any failure comes back as a plain error: a user's own may not unpickle, and `sys.exit` would end the sweep."""
    try:
        with contextlib.redirect_stdout(sys.stderr):
            importlib.import_module(home)
            return execute(run, draw)
    except (Exception, SystemExit) as error:
        raise RuntimeError(f"{type(error).__name__}: {error}") from error


def _end_with_sweep(lifeline: Connection) -> None:
    """However the sweep ends, even killed outright, its end of the pipe closes and the worker goes too."""

    def wait() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


class Local:
    """A pool of one process for each run under way, so that a crash takes no other run with it."""

    def __init__(self, count: int) -> None:
        self._count, self._context = count, multiprocessing.get_context("spawn")
        self._lifeline, self._held = self._context.Pipe(duplex=False)
        self._pools: dict[ProcessPoolExecutor, Future[Outcome]] = {}

    def capacity(self) -> int:
        """Return the number of processes."""
        return self._count

    def submit(self, run: Run, draw: bool) -> Future[Outcome]:
        """Start a run in an idle process, or in a new one."""
        pool = next((pool for pool, future in self._pools.items() if future.done()), None)
        if pool is not None and self._pools[pool].exception():
            del self._pools[pool]
            pool.shutdown(wait=False)
            pool = None
        pool = pool or ProcessPoolExecutor(1, self._context, _end_with_sweep, (self._lifeline,))
        # A new process inherits both: one thread for its libraries, and no ear for Ctrl-C, which the sweep handles.
        environment, handler = dict(os.environ), signal.signal(signal.SIGINT, signal.SIG_IGN)
        os.environ.update(_ONE_THREAD)
        try:
            self._pools[pool] = pool.submit(_attempt, run, draw, _home(run))
        finally:
            signal.signal(signal.SIGINT, handler)
            os.environ.clear()
            os.environ.update(environment)
        return self._pools[pool]

    def close(self) -> None:
        """End the processes."""
        self._held.close()
        for pool in self._pools:
            pool.shutdown(cancel_futures=True)


def _sources(agent: str) -> dict[str, bytes]:
    """Return the user's files that the agent's module is made of, or has imported, by their paths below its root."""
    source = entries.source_file(agent)
    if source is None or "site-packages" in source.parts:  # an installed package must be installed on the workers too
        return {}
    root = source.parents[plugins.module_of(agent).__name__.count(".") + (source.name == "__init__.py")]
    found = dict[str, bytes]()
    for name, module in list(sys.modules.items()):
        file = Path(getattr(module, "__file__", None) or "")
        names = (f"{name.replace('.', '/')}.py", f"{name.replace('.', '/')}/__init__.py")
        if name.partition(".")[0] not in ("cbm_envs", "exact", "baselines"):
            found |= {own: file.read_bytes() for own in names if file == root / own}
    return found


@contextlib.contextmanager
def _importable(sources: dict[str, bytes]) -> Iterator[None]:
    """Make these files importable in this block, and forget them afterwards: the next sweep may have edited them."""
    modules = [name.removesuffix(".py").removesuffix("/__init__").replace("/", ".") for name in sources]
    roots = {name.partition(".")[0] for name in modules}
    with tempfile.TemporaryDirectory() as folder:
        for name, content in sources.items():
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_bytes(content)
        sys.path.insert(0, folder)
        try:
            yield
        finally:
            sys.path.remove(folder)
            for name in [name for name in sys.modules if name.partition(".")[0] in roots]:
                del sys.modules[name]


def _attempt_on_cluster(run: Run, draw: bool, home: str, sources: dict[str, bytes]) -> Outcome:
    multiprocessing.current_process().daemon = False  # a Dask worker is a daemon, which may not start processes
    with _ONE_AT_A_TIME, _importable(sources):
        return _attempt(run, draw, home)


class Cluster:
    """A Dask cluster, which repeats a run whose worker dies. The files of users' agents are sent with each run."""

    def __init__(self, address: str, agents: Iterable[str]) -> None:
        checks.require("cluster", "distributed")
        from distributed import Client

        self._sources = {agent: _sources(agent) for agent in agents if plugins.is_plugin(agent)}
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise checks.InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None

    def capacity(self) -> int:
        """Return the number of workers that the cluster has now."""
        if self._client.status == "closed":
            raise ConnectionError("the Dask scheduler is gone; the finished runs are kept, so start the sweep again")
        return max(len(self._client.nthreads()), 1)

    def submit(self, run: Run, draw: bool) -> Any:
        """Send a run to the cluster."""
        task = functools.partial(_attempt_on_cluster, run, draw, _home(run), self._sources.get(run.agent, {}))
        return self._client.submit(task, key=f"run-{uuid.uuid4().hex}")

    def close(self) -> None:
        """Leave the cluster."""
        self._client.close()
