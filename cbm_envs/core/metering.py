"""Counts the steps of every environment that a piece of code makes, in its own process and in those that it starts.

An environment variable names a folder, and each thread of each process keeps its count in a file there.
"""

import contextlib
import functools
import os
import shutil
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cbm_envs.engine.batch import ENDED, Batch
from cbm_envs.engine.compiled import Array

_VARIABLE = "CBM_STEP_COUNTS"
# The same for every block, because a fork server keeps the environment variables that it was started with.
_FOLDER_PREFIX = f"cbm-steps-{uuid.uuid4().hex}"


@functools.cache
def _counter(folder: str, process_id: int, thread_id: int) -> Array:
    """Return a thread's count, as an array of one number that lives in a file. Sharing one would lose steps."""
    file = Path(folder, uuid.uuid4().hex)
    try:
        return np.asarray(np.memmap(file, np.int64, "w+", shape=(1,)))
    except OSError:  # the block has ended
        return np.zeros(1, np.int64)


def metered(step: Callable[..., int]) -> Callable[..., int]:
    """Return a kernel's step, made to count if it is set up inside a `counting` block."""
    folder = os.environ.get(_VARIABLE)
    if folder is None:
        return step

    def counted_step(constants: Any, batch: Batch, *outputs: Array) -> int:
        counter = _counter(folder, os.getpid(), threading.get_ident())
        counter[0] += np.count_nonzero(batch.elapsed != ENDED)  # an environment that only restarts takes no step
        return step(constants, batch, *outputs)

    return counted_step


@contextlib.contextmanager
def counting() -> Iterator[Callable[[], int]]:
    """Count the steps of the environments that are made in this block. Gives a function that reads the count."""
    folder = Path(tempfile.gettempdir(), f"{_FOLDER_PREFIX}-{os.getpid()}")
    folder.mkdir(mode=0o700)

    def read_count() -> int:
        counts = [np.fromfile(file, np.int64).sum() for file in folder.iterdir()]
        return int(sum(counts))

    os.environ[_VARIABLE] = str(folder)
    _counter.cache_clear()
    try:
        yield read_count
    finally:
        del os.environ[_VARIABLE]
        _counter.cache_clear()
        shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def paused() -> Iterator[None]:
    """Leave the environments that are made in this block out of the count. Those made earlier still count."""
    folder = os.environ.pop(_VARIABLE, None)
    try:
        yield
    finally:
        if folder is not None:
            os.environ[_VARIABLE] = folder
