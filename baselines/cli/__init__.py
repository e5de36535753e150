"""The `cbm` command. A user's mistake ends in one line and status 2, and Ctrl-C in status 130."""

import _thread
import os
import signal
import sys
import threading
from collections.abc import Sequence
from typing import Any

_INTERRUPTED = 130


def _run(arguments: Sequence[str]) -> int:
    from baselines.cli.app import app
    from cbm_envs.core.checks import InputError, MissingExtraError

    if os.getcwd() not in sys.path:  # for a user's own model or agent, as `python -m` would find it
        sys.path.append(os.getcwd())
    try:
        return int(app(list(arguments) or ["--help"], prog_name="cbm", standalone_mode=False) or 0)
    except (InputError, MissingExtraError, OSError) as error:
        message = str(error)
    except MemoryError:
        message = "this machine has too little free memory for the model"
    except Exception as error:
        if not hasattr(error, "format_message"):  # typer's usage errors have no public base class in every version
            raise
        message = error.format_message()
    print("error:", " ".join(message.split()), file=sys.stderr)
    return 2


def main() -> None:
    """Run the command, and end the process with its status."""
    interrupted, report_lost = threading.Event(), sys.unraisablehook

    def interrupt(*_: Any) -> None:
        interrupted.set()
        raise KeyboardInterrupt

    def interrupt_again(lost: Any) -> None:
        """The compiler's callbacks swallow exceptions."""
        if lost.exc_type is KeyboardInterrupt:
            threading.Timer(0.02, _thread.interrupt_main).start()
        elif not interrupted.is_set():
            report_lost(lost)

    sys.unraisablehook = interrupt_again
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    try:
        status = _run(sys.argv[1:])
    except BaseException:
        if not interrupted.is_set():  # a library may have turned the interrupt into an error of its own
            raise
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if interrupted.is_set():
        print("interrupted", file=sys.stderr, flush=True)
        os._exit(_INTERRUPTED)  # half-imported libraries may fail in their exit hooks
    sys.exit(status)
