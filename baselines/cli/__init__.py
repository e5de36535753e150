"""The `cbm` command.

A user's mistake ends in one line and status 2, and Ctrl-C in status 130. A closed pipe changes neither the files that a
command writes nor its status.
"""

import _thread
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from typing import Any

from baselines.cli import streams

_MISTAKE = 2
_INTERRUPTED = 130
_RETRY_SECONDS = 0.02


def _run(arguments: Sequence[str]) -> int:
    """Run a command, and return its exit status."""
    # These imports take a while, and Ctrl-C must already be handled during them.
    from baselines.cli.app import app
    from cbm_envs.core.checks import InputError, MissingExtraError

    if os.getcwd() not in sys.path:  # for a user's own model or agent, as `python -m` would find it
        sys.path.append(os.getcwd())
    try:
        status = app(list(arguments) or ["--help"], prog_name="cbm", standalone_mode=False)
        return int(status or 0)
    except (InputError, MissingExtraError, OSError) as error:
        message = str(error)
    except MemoryError:
        message = "this machine has too little free memory for the model"
    except Exception as error:
        if not hasattr(error, "format_message"):  # typer's usage errors have no public base class in every version
            raise
        message = error.format_message()
    one_line = " ".join(message.split())
    print(f"error: {one_line}", file=sys.stderr)
    return _MISTAKE


def _watch_for_interrupts() -> threading.Event:
    """Turn Ctrl-C and SIGTERM into `KeyboardInterrupt`, and return an event that is set when one has come."""
    interrupted = threading.Event()
    report_lost_exception = sys.unraisablehook

    def interrupt(*_: Any) -> None:
        interrupted.set()
        raise KeyboardInterrupt

    def on_lost_exception(lost: Any) -> None:
        # The compiler's callbacks swallow exceptions, so an interrupt that lands in one is raised again.
        if lost.exc_type is KeyboardInterrupt:
            threading.Timer(_RETRY_SECONDS, _thread.interrupt_main).start()
        elif not interrupted.is_set():
            report_lost_exception(lost)

    sys.unraisablehook = on_lost_exception
    signal.signal(signal.SIGINT, interrupt)
    signal.signal(signal.SIGTERM, interrupt)
    return interrupted


def _drop_unwritten_output() -> None:
    """After a full disk has been reported, Python would fail on it once more as it ends."""
    try:
        sys.stdout.flush()
    except OSError:
        streams.discard(sys.stdout.fileno())


def _format_warning(message: Warning | str, *_: Any, **__: Any) -> str:
    """The user of a command has no use for the place in the code that a warning comes from."""
    return f"warning: {message}\n"


def main() -> None:
    """Run the command, and end the process with its status."""
    interrupted = _watch_for_interrupts()
    try:
        streams.guard()
        warnings.formatwarning = _format_warning
        status = _run(sys.argv[1:])
    except BaseException:
        if not interrupted.is_set():  # a library may have turned the interrupt into an error of its own
            raise
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if interrupted.is_set():
        print("interrupted", file=sys.stderr, flush=True)
        os._exit(_INTERRUPTED)  # half-imported libraries may fail in their exit hooks
    if status == _MISTAKE:
        _drop_unwritten_output()
    sys.exit(status)
