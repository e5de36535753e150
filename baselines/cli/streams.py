"""Standard output and standard error that outlast a closed pipe, as in `cbm list | head -1`.

A command whose reader has gone drops the rest of its output and finishes its work, so no file is lost. This is done in
the streams themselves, and so it also covers help texts, progress bars and whatever a user's own policy prints.
"""

import io
import os
import sys
from typing import Any, TextIO


def discard(descriptor: int) -> None:
    """Send all that is written to a file descriptor from now on to the null device."""
    null_device = os.open(os.devnull, os.O_WRONLY)
    os.dup2(null_device, descriptor)
    os.close(null_device)


class _Pipe(io.FileIO):
    """A file whose reader may go away."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except (BrokenPipeError, ConnectionResetError):
            discard(self.fileno())
            return super().write(data)


def _guarded(stream: TextIO | None) -> TextIO:
    if stream is None:  # the command was started with this stream closed
        return open(os.devnull, "w", encoding="utf-8")
    try:
        descriptor = stream.fileno()
    except (OSError, ValueError):  # a caller has put something else than a file in its place
        return stream
    if stream.isatty():
        return stream
    stream.flush()
    pipe = io.BufferedWriter(_Pipe(descriptor, "w", closefd=False))
    return io.TextIOWrapper(pipe, stream.encoding, stream.errors, line_buffering=True)


def guard() -> None:
    """Make both streams of this process safe to write to after their reader has gone."""
    sys.stdout = _guarded(sys.stdout)
    sys.stderr = _guarded(sys.stderr)
