"""From a path or a DataFrame to its rows of cells."""

import os
from typing import Any, Protocol

from baselines.advice.readings import frames, text_files, workbooks
from baselines.advice.readings.layout import Layout
from baselines.advice.readings.sheets import MAX_BYTES, Sheet
from cbm_envs.core import checks, files

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_ZIP = b"PK\x03\x04"


class DataFrame(Protocol):
    """A pandas DataFrame, for type checkers that do not have pandas."""

    @property
    def iloc(self) -> Any:
        """Its cells by position."""


Source = files.PathLike | DataFrame


def read(source: Source, layout: Layout) -> Sheet:
    """Read a source. A file's first bytes tell its kind, whatever its name ends in."""
    if frames.is_frame(source):
        return frames.read(source)
    if not isinstance(source, str | os.PathLike):
        raise checks.refuse("readings", source, "the path of a file, or a pandas DataFrame")
    path = files.check_readable(source, MAX_BYTES)
    with path.open("rb") as file:
        first_bytes = file.read(4)
    if first_bytes == _OLD_EXCEL:
        raise checks.InputError(f"{path} is an old or password-protected Excel file; save it as xlsx or CSV")
    if first_bytes == _ZIP:
        return workbooks.read(path, layout.sheet)
    return text_files.read(path, layout.encoding)
