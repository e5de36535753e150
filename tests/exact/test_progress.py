import io
import subprocess
import sys
import threading

import pytest

from exact import progress


class Stream(io.StringIO):
    """Stands for standard error, and lets a test wait until some text has been written."""

    def __init__(self, terminal):
        super().__init__()
        self._terminal = terminal
        self._written = threading.Condition()

    def isatty(self):
        return self._terminal

    def write(self, text):
        with self._written:
            count = super().write(text)
            self._written.notify_all()
        return count

    def shows(self, text):
        with self._written:
            return self._written.wait_for(lambda: text in self.getvalue(), timeout=30)


@pytest.fixture
def stderr(monkeypatch):
    """Returns a function that puts a `Stream` in place. Progress is then shown without delay."""
    for name in ("CBM_PROGRESS", "TTY_COMPATIBLE", "TTY_INTERACTIVE", "FORCE_COLOR", "COLUMNS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("TERM", "xterm")
    for name in ("QUIET_SECONDS", "_REDRAW_SECONDS", "_LOG_SECONDS"):
        monkeypatch.setattr(progress, name, 0.01)

    def install(terminal):
        monkeypatch.setattr(sys, "stderr", Stream(terminal))
        return sys.stderr

    return install


@pytest.mark.parametrize("terminal", [False, True], ids=["a file", "a dumb terminal"])
def test_plain_lines_are_written_where_the_cursor_cannot_move(stderr, monkeypatch, terminal):
    monkeypatch.setenv("TERM", "dumb")
    stream = stderr(terminal)
    with progress.shown("Solving"), progress.shown("An inner task"):
        progress.report("step 1")
        assert stream.shows("Solving: step 1 (")
    assert "\x1b" not in stream.getvalue()
    assert "inner" not in stream.getvalue()


def test_a_terminals_line_is_redrawn_and_then_erased(stderr):
    stream = stderr(terminal=True)
    with progress.shown("Solving"):
        for stage in ("step 1", "step [bold]2"):
            progress.report(stage)
            assert stream.shows(f"Solving: {stage} (")
    erase_line = "\x1b[2K"
    assert stream.getvalue().endswith(erase_line)


@pytest.mark.parametrize("terminal", [False, True])
def test_a_quick_task_shows_nothing_and_leaves_no_thread(stderr, monkeypatch, terminal):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 1000)
    stream = stderr(terminal)
    threads = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt), progress.shown("Solving"):
        raise KeyboardInterrupt
    assert stream.getvalue() == ""
    assert set(threading.enumerate()) <= threads


def test_the_environment_variable_turns_it_off(stderr, monkeypatch):
    monkeypatch.setenv("CBM_PROGRESS", "0")
    threads = set(threading.enumerate())
    with progress.shown("Solving"):
        progress.report("step 1")
        assert set(threading.enumerate()) <= threads  # nothing is there to write


def test_rich_is_imported_only_on_a_terminal_and_leaves_the_seeded_stream_alone():
    program = f"""
import io, os, random, runpy, sys
os.environ.pop("CBM_PROGRESS", None)
shown = runpy.run_path({progress.__file__!r})["shown"]
with shown("In a pipe"):
    assert "rich" not in sys.modules

class Terminal(io.StringIO):
    def isatty(self):
        return True

sys.stderr = Terminal()
state = random.getstate()
with shown("On a terminal"):
    assert "rich" in sys.modules
assert random.getstate() == state
"""
    subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)
