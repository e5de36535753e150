"""Where runs are carried out on this machine: in processes of their own, or in this one."""

import contextlib
import importlib
import multiprocessing
import os
import random
import signal
import sys
import threading
import types
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from multiprocessing.connection import Connection
from typing import Any, Protocol

import numpy as np

from baselines.leaderboard.records import Outcome
from baselines.leaderboard.runs import Job, execute
from cbm_envs import ids

MAX_WORKERS = 1000
ONE_AT_A_TIME = threading.Lock()  # a run seeds the global generators, and counts the steps of its process

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Workers(Protocol):
    """What a sweep needs of the place where its runs are carried out."""

    def capacity(self) -> int:
        """Return how many runs can be under way at once."""

    def submit(self, job: Job) -> Any:
        """Start a run, and return a future of its `Outcome`."""

    def close(self) -> None:
        """Stop any runs, and let go of the workers."""


def model_module(job: Job) -> str:
    """Return the module of the run's model. A worker imports it, which registers a user's own id."""
    return ids.model_type(job.run.env).__module__


def attempt(job: Job, module: str) -> Outcome:
    """Any failure comes back as a plain error: a user's own may not unpickle, and `sys.exit` would end the sweep."""
    try:
        with contextlib.redirect_stdout(sys.stderr):
            importlib.import_module(module)
            return execute(job)
    except (Exception, SystemExit) as error:
        raise RuntimeError(f"{type(error).__name__}: {error}") from error


class ThisProcess:
    """Carries out one run after another, where a debugger can follow them."""

    def capacity(self) -> int:
        """Return 1."""
        return 1

    def submit(self, job: Job) -> Future[Outcome]:
        """Carry out a run, and leave the caller's global generators as they were."""
        future = Future[Outcome]()
        try:
            with ONE_AT_A_TIME, _global_generators_kept():
                future.set_result(attempt(job, model_module(job)))
        except RuntimeError as error:
            future.set_exception(error)
        return future

    def close(self) -> None:
        """Do nothing."""


@contextlib.contextmanager
def _global_generators_kept() -> Iterator[None]:
    torch = sys.modules.get("torch")
    python_state = random.getstate()
    numpy_state = np.random.get_state()  # noqa: NPY002 - the global generator is the point
    try:
        with torch.random.fork_rng(devices=[]) if torch else contextlib.nullcontext():
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002


def _end_with_sweep(lifeline: Connection) -> None:
    """However the sweep ends, even killed outright, its end of the pipe closes and the worker goes too."""

    def wait() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


@contextlib.contextmanager
def _inherited_by_new_process() -> Iterator[None]:
    """Set what a process that starts in this block takes over from this one."""
    environment = dict(os.environ)
    main_module = sys.modules["__main__"]
    handles_signals = threading.current_thread() is threading.main_thread()

    os.environ.update(_ONE_THREAD)
    # A new process would run the user's script again, and with it the call that started this sweep.
    sys.modules["__main__"] = types.ModuleType("__main__")
    if handles_signals:
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the sweep's to handle
    try:
        yield
    finally:
        if handles_signals:
            signal.signal(signal.SIGINT, handler)
        sys.modules["__main__"] = main_module
        os.environ.clear()
        os.environ.update(environment)


class Local:
    """A pool of one process for each run under way, so that a crash takes no other run with it."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._context = multiprocessing.get_context("spawn")
        self._workers_end, self._sweeps_end = self._context.Pipe(duplex=False)
        self._latest_futures: dict[ProcessPoolExecutor, Future[Outcome]] = {}

    def capacity(self) -> int:
        """Return the number of processes."""
        return self._count

    def _idle_pool(self) -> ProcessPoolExecutor:
        for pool, future in tuple(self._latest_futures.items()):
            if not future.done():
                continue
            if future.exception() is None:
                return pool
            del self._latest_futures[pool]  # a failed run may have left its process in any state
            pool.shutdown(wait=False)
        return ProcessPoolExecutor(1, self._context, _end_with_sweep, (self._workers_end,))

    def submit(self, job: Job) -> Future[Outcome]:
        """Start a run in an idle process, or in a new one."""
        pool = self._idle_pool()
        module = model_module(job)
        with _inherited_by_new_process():
            self._latest_futures[pool] = pool.submit(attempt, job, module)
        return self._latest_futures[pool]

    def close(self) -> None:
        """End the processes."""
        self._sweeps_end.close()
        for pool in self._latest_futures:
            pool.shutdown(cancel_futures=True)
