"""Reading text as people save it, and writing files that are whole or absent."""

import codecs
import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from cbm_envs.core import checks
from cbm_envs.core.checks import InputError

PathLike = str | os.PathLike[str]

# The marks of UTF-32 come first, because one of them begins with a mark of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class NewerFormatError(InputError):
    """A file from a later release."""


def check_readable(path: PathLike, max_bytes: int) -> Path:
    """Refuse a path that is no file, or too large a one."""
    file = Path(path)
    if file.is_dir():
        raise InputError(f"{file} is a folder, not a file")
    if not file.is_file():
        raise InputError(f"{file}: no such file")
    size = file.stat().st_size
    if size > max_bytes:
        raise InputError(f"{file} has {size / 1e6:,.0f} MB; at most {max_bytes / 1e6:,.0f} MB are allowed")
    return file


def read_text(path: PathLike, max_bytes: int, encoding: str | None = None) -> str:
    """Return a file's text with plain newlines, whatever its encoding and line endings."""
    data = check_readable(path, max_bytes).read_bytes()
    candidates = [encoding] if encoding else _likely_encodings(data)
    for candidate in candidates:
        try:
            text = data.decode(candidate)
        except UnicodeError:
            continue
        except LookupError:
            raise InputError(f"unknown encoding {encoding!r}; give a name such as utf-8 or cp1251") from None
        if "\0" not in text:
            return _plain_text(text)
    if encoding:
        raise InputError(f"{path} is not a text file in the encoding {encoding}")
    raise InputError(f"{path} is not a text file")


def _likely_encodings(data: bytes) -> list[str]:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return [encoding]
    head = data[:1000]
    if head.count(0) > len(head) / 4:  # UTF-16 without a mark: one of the two bytes of a Latin letter is 0
        zeros_come_second = head[1::2].count(0) > head[::2].count(0)
        return ["utf-16-le" if zeros_come_second else "utf-16-be"]
    return ["utf-8-sig", "cp1252", "latin-1"]  # digits and separators are the same in every Windows code page


def _plain_text(text: str) -> str:
    text = text.lstrip("\ufeff")  # a byte-order mark
    text = text.rstrip("\x1a")  # the end-of-file mark of DOS
    for line_ending in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_ending, "\n")
    return text


def check_writable(path: PathLike, overwrite: bool) -> Path:
    """Refuse a path that cannot be written. Call this before long work, so that no result is computed and lost."""
    file = Path(path)
    if file.is_dir():
        raise InputError(f"{file} is a folder; give the name of a file")
    if file.exists() and not overwrite:
        raise InputError(f"{file} exists; choose another name, or pass --overwrite (overwrite=True in Python)")
    # Missing folders will be made, inside the nearest that exists.
    folder = next(parent for parent in file.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"cannot write {file}: {folder} is not a writable folder")
    return file


@contextlib.contextmanager
def atomic(path: PathLike, overwrite: bool) -> Iterator[Path]:
    """Give a temporary file that takes the name `path` when the block ends well, and vanishes otherwise."""
    file = check_writable(path, overwrite)
    file.parent.mkdir(parents=True, exist_ok=True)
    temporary = file.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        check_writable(file, overwrite)  # the file may have appeared while the block ran
        temporary.replace(file)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: PathLike, text: str, overwrite: bool) -> None:
    """Write a text file in UTF-8, whole or not at all."""
    with atomic(path, overwrite) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


def check_version(source: object, version: object, newest: int) -> None:
    """Refuse a format that is newer than this release knows."""
    if checks.integer(f"format_version in {source}", version, 1) > newest:
        raise NewerFormatError(
            f"{source} has format_version {version!r}, and this release reads versions up to {newest}; "
            "a newer cbm-envs may open it"
        )
