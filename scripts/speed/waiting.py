"""A command that finds its solution in the cache, against its first call."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

from scripts.speed.timing import Result, faster, once

_COMMANDS = ("solve Fleet20-v0", "score Fleet20-v0 pretrained")


def _run(command: str, cache_folder: str) -> None:
    variables = os.environ | {"CBM_CACHE": "1", "CBM_CACHE_DIR": cache_folder}
    subprocess.run(
        [sys.executable, "-m", "baselines", *command.split()], check=True, capture_output=True, env=variables
    )


def cache() -> Iterator[Result]:
    """Each command starts with an empty folder of its own, so the user's cache is neither read nor written."""
    with tempfile.TemporaryDirectory() as folder:
        _run(_COMMANDS[0], folder)  # compiles, which the first timed call should not pay for
    for command in _COMMANDS:
        with tempfile.TemporaryDirectory() as folder:
            call = partial(_run, command, folder)
            first = once(call)
            second = once(call)
        yield faster(f"`cbm {command}`, called again", "its first call", (second, first))
