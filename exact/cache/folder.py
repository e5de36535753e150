"""The folder of entries. Whatever goes wrong in it costs only the time of solving again, and so is no error.

Processes need no lock. An entry appears whole, by a rename, and two that solve the same model write the same result.
"""

import contextlib
import os
import re
import time
from pathlib import Path

import platformdirs

from cbm_envs.core import checks, files

MAX_BYTES = 500_000_000  # of all entries together
MAX_ENTRIES = 1000
_ABANDONED_SECONDS = 3600  # a partial file of this age is from a process that was killed
_OFF = ("0", "false", "no", "off")
_ON = ("1", "true", "yes", "on")

# Only files with such names are ever deleted, because a user may choose a folder that holds other files.
_ENTRY_NAME = re.compile(r"[0-9a-f]{64}\.solution")
_PARTIAL_NAME = re.compile(r"\.[0-9a-f]{32}\.partial")  # see `files.atomic`


def _is_on() -> bool:
    setting = os.environ.get("CBM_CACHE", "")
    word = setting.strip().lower()
    if word not in ("", *_ON, *_OFF):
        raise checks.refuse("CBM_CACHE", setting, f"one of {', '.join(_OFF)} for no cache, or {', '.join(_ON)}")
    return word not in _OFF


def location() -> Path | None:
    """Return the folder, which need not exist yet, or None if the cache is off."""
    if not _is_on():
        return None
    chosen = os.environ.get("CBM_CACHE_DIR")
    try:
        if chosen:
            return Path(chosen).expanduser() / "solutions"
        usual = platformdirs.user_cache_path("cbm-envs", appauthor=False)
    except (OSError, RuntimeError):  # the user has no home folder
        return None
    if not usual.is_absolute():  # older versions of platformdirs then leave a "~" in the path
        return None
    return usual / "solutions"


def _path_of(folder: Path, key: str) -> Path:
    return folder / f"{key}.solution"


def read(folder: Path, key: str) -> bytes:
    """Return the contents of an entry, which are empty if it cannot be read. It then counts as the one used last."""
    try:
        path = files.check_readable(_path_of(folder, key), MAX_BYTES)
        contents = path.read_bytes()
    except (OSError, checks.InputError):
        return b""
    with contextlib.suppress(OSError):  # the folder may be read-only
        os.utime(path)
    return contents


def write(folder: Path, key: str, contents: bytes) -> None:
    """Write an entry if that is possible, and keep the folder within its limits."""
    if len(contents) > MAX_BYTES:
        return
    with contextlib.suppress(OSError, checks.InputError):
        with files.atomic(_path_of(folder, key), overwrite=True) as temporary:
            temporary.write_bytes(contents)
        _remove_abandoned(folder)
        _remove_least_recently_used(folder)


def _files_named(folder: Path, pattern: re.Pattern[str]) -> dict[Path, os.stat_result]:
    statuses = {}
    for path in folder.iterdir():
        if pattern.fullmatch(path.name):
            with contextlib.suppress(OSError):  # another process has just removed it
                statuses[path] = path.stat()
    return statuses


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):  # it is gone already or, on Windows, another process is reading it
        path.unlink()


def _remove_abandoned(folder: Path) -> None:
    for path, status in _files_named(folder, _PARTIAL_NAME).items():
        if time.time() - status.st_mtime > _ABANDONED_SECONDS:
            _remove(path)


def _remove_least_recently_used(folder: Path) -> None:
    statuses = _files_named(folder, _ENTRY_NAME)
    latest_first = sorted(statuses, key=lambda path: statuses[path].st_mtime_ns, reverse=True)
    total_bytes = 0
    for count, path in enumerate(latest_first, start=1):
        total_bytes += statuses[path].st_size
        if total_bytes > MAX_BYTES or count > MAX_ENTRIES:
            _remove(path)
