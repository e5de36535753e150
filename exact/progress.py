"""Tells the user, on standard error, that a long solve is still under way. `CBM_PROGRESS=0` turns that off.

A solver only names its stage. A second thread does the writing, so the clock goes on during a long compiled call.
"""

import contextlib
import os
import random
import sys
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial

QUIET_SECONDS = 2.0
_REDRAW_SECONDS = 0.5  # on a terminal
_LOG_SECONDS = 30.0  # in a file or a pipe

_this_thread = threading.local()  # its `task` is the one that is being shown


class _Task:
    """A calculation that is under way."""

    def __init__(self, title: str) -> None:
        self.title = title
        self.stage = "starting"
        self.done = threading.Event()
        self._started = time.monotonic()

    def status(self) -> str:
        """Return the line to show."""
        seconds = time.monotonic() - self._started
        return f"{self.title}: {self.stage} ({seconds:.0f} s)"


def _current_task() -> _Task | None:
    return getattr(_this_thread, "task", None)


def report(stage: str) -> None:
    """Say what the solver is doing now."""
    task = _current_task()
    if task is not None:
        task.stage = stage


def _log(task: _Task) -> None:
    """Write a plain line now and then."""
    pause = QUIET_SECONDS
    while not task.done.wait(pause):
        print(task.status(), file=sys.stderr, flush=True)
        pause = _LOG_SECONDS


def _display_for(task: _Task) -> Callable[[], None]:
    """Return the function that shows a task until it is done: on a terminal as one line, which is erased at the end."""
    if not sys.stderr.isatty():
        return partial(_log, task)

    # rich is slow to import, so only a terminal pays for it. Its import draws a number from Python's global generator,
    # which the user may have seeded.
    random_state = random.getstate()
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    random.setstate(random_state)

    def redraw() -> None:
        if task.done.wait(QUIET_SECONDS):
            return
        console = Console(stderr=True)
        if not console.is_interactive:  # the terminal cannot move its cursor
            _log(task)
            return
        live = Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False, redirect_stderr=False)
        with live:
            while not task.done.is_set():
                live.update(Text(task.status(), no_wrap=True, overflow="ellipsis"), refresh=True)
                task.done.wait(_REDRAW_SECONDS)

    return redraw


@contextlib.contextmanager
def shown(title: str) -> Iterator[None]:
    """Show the reports of this block, once it has taken two seconds. An inner block reports under the outer's title."""
    turned_off = os.environ.get("CBM_PROGRESS") == "0" or sys.stderr is None
    if turned_off or _current_task() is not None:
        yield
        return
    task = _Task(title)
    writer = threading.Thread(target=_display_for(task), daemon=True)
    writer.start()
    _this_thread.task = task
    try:
        yield
    finally:
        _this_thread.task = None
        task.done.set()
        writer.join()  # so that a later fork is safe
