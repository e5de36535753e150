"""Tells the user, on standard error, that a long solve is still under way. `CBM_PROGRESS=0` turns that off."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Iterator

QUIET_SECONDS = 2.0
_REDRAW_SECONDS, _LOG_SECONDS = 0.5, 30.0  # on a terminal, and in a file

_solve = threading.local()


def report(stage: str) -> None:
    """Say what the solver is doing now."""
    if stages := getattr(_solve, "stages", None):
        stages[-1] = stage


def _show(title: str, stages: list[str], done: threading.Event) -> None:
    start, pause, terminal = time.monotonic(), QUIET_SECONDS, sys.stderr.isatty()
    line = ""
    while not done.wait(pause):
        line = f"{title}: {stages[-1]} ({time.monotonic() - start:.0f} s)"
        print(f"\r{line}\x1b[K" if terminal else f"{line}\n", end="", file=sys.stderr, flush=True)
        pause = _REDRAW_SECONDS if terminal else _LOG_SECONDS
    if line and terminal:
        print("\r\x1b[K", end="", file=sys.stderr, flush=True)


@contextlib.contextmanager
def shown(title: str) -> Iterator[None]:
    """Show the reports of this block, once it has taken two seconds."""
    if getattr(_solve, "stages", None) or os.environ.get("CBM_PROGRESS") == "0" or sys.stderr is None:
        yield
        return
    _solve.stages, done = ["starting"], threading.Event()
    watcher = threading.Thread(target=_show, args=(title, _solve.stages, done), daemon=True)
    watcher.start()
    try:
        yield
    finally:
        _solve.stages = None
        done.set()
        watcher.join()  # so that a later fork is safe
