"""Counts the steps of every environment that a piece of code makes, in its own process and in those that it starts.

An environment variable names a folder, and each process keeps its count in a file there.
"""

import contextlib
import functools
import os
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cbm_envs.engine.batch import ENDED, Batch
from cbm_envs.engine.compiled import Array

_VARIABLE = "CBM_STEP_COUNTS"
_NAME = f"cbm-steps-{uuid.uuid4().hex}"  # the same for every block, as a fork server keeps its first environment


@functools.cache
def _counter(folder: str, process: int) -> Array:
    try:
        return np.asarray(np.memmap(Path(folder, uuid.uuid4().hex), np.int64, "w+", shape=(1,)))
    except OSError:  # the block has ended
        return np.zeros(1, np.int64)


def metered(step: Callable[..., int]) -> Callable[..., int]:
    """Return a kernel's step, made to count if it is set up inside a `counting` block."""
    if (folder := os.environ.get(_VARIABLE)) is None:
        return step

    def counted(constants: Any, batch: Batch, *outputs: Array) -> int:
        _counter(folder, os.getpid())[0] += np.count_nonzero(batch.elapsed != ENDED)
        return step(constants, batch, *outputs)

    return counted


@contextlib.contextmanager
def counting() -> Iterator[Callable[[], int]]:
    """Count the steps of the environments that are made in this block. Gives a function that reads the count."""
    folder = Path(tempfile.gettempdir(), f"{_NAME}-{os.getpid()}")
    folder.mkdir(mode=0o700)
    os.environ[_VARIABLE] = str(folder)
    _counter.cache_clear()
    try:
        yield lambda: sum(int(np.fromfile(file, np.int64).sum()) for file in folder.iterdir())
    finally:
        del os.environ[_VARIABLE]
        _counter.cache_clear()
        shutil.rmtree(folder, ignore_errors=True)
