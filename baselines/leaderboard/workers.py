"""Where runs are carried out: in local processes, or on a Dask cluster."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import uuid
from collections.abc import Iterable
from concurrent.futures import Future, ProcessPoolExecutor
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Protocol

from baselines.leaderboard.records import Outcome, Run
from baselines.leaderboard.runs import execute
from cbm_envs.core import checks

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_CONNECT_SECONDS = 15


class Workers(Protocol):
    def capacity(self) -> int:
        """How many runs can be under way at once."""

    def submit(self, run: Run, draw: bool) -> Any:
        """A future of the run's `Outcome`."""

    def close(self) -> None: ...


def _attempt(run: Run, draw: bool) -> Outcome:
    """Any failure comes back as a plain error: a user's own may not unpickle, and `sys.exit` would end the sweep."""
    try:
        with contextlib.redirect_stdout(sys.stderr):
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
        return self._count

    def submit(self, run: Run, draw: bool) -> Future[Outcome]:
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
            self._pools[pool] = pool.submit(_attempt, run, draw)
        finally:
            signal.signal(signal.SIGINT, handler)
            os.environ.clear()
            os.environ.update(environment)
        return self._pools[pool]

    def close(self) -> None:
        self._held.close()
        for pool in self._pools:
            pool.shutdown(cancel_futures=True)


class Cluster:
    """Dask repeats a run whose worker dies. Single-file agents are uploaded; a package must be installed there."""

    def __init__(self, address: str, sources: Iterable[Path]) -> None:
        checks.require("cluster", "distributed")
        from distributed import Client

        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise checks.InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        for source in sources:
            self._client.upload_file(str(source))

    def capacity(self) -> int:
        if self._client.status == "closed":
            raise ConnectionError("the Dask scheduler is gone; the finished runs are kept, so start the sweep again")
        return max(len(self._client.nthreads()), 1)

    def submit(self, run: Run, draw: bool) -> Any:
        return self._client.submit(_attempt, run, draw, key=f"run-{uuid.uuid4().hex}")

    def close(self) -> None:
        self._client.close()
