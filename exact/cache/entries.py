"""The format of an entry: a checksum, and then a NumPy archive with the arrays and an outline in JSON.

The checksum covers the key too, so an entry is no good under another name. Nothing is ever pickled.
"""

import hashlib
import io
import json
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from cbm_envs.engine.compiled import Array

Data = dict[str, Any]

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_OUTLINE = "outline"  # its name in the archive
_ARRAY_MARK = "__array__"  # in the outline, {_ARRAY_MARK: name} stands for an array
_NUMERIC_KINDS = "biuf"


def _split(data: Data) -> tuple[str, dict[str, Array]]:
    """Return the outline, and the arrays that it names."""
    arrays: dict[str, Array] = {}

    def stand_in(value: Any) -> Any:
        if not isinstance(value, np.ndarray | np.generic) or value.dtype.kind not in _NUMERIC_KINDS:
            raise TypeError(f"a kept result may hold arrays of numbers and what JSON can hold, but not {value!r}")
        if isinstance(value, np.generic):
            return value.item()
        name = f"array_{len(arrays)}"
        arrays[name] = np.asarray(value, order="C")
        return {_ARRAY_MARK: name}

    outline = json.dumps(data, default=stand_in)
    return outline, arrays


def _join(outline: str, arrays: Mapping[str, Array]) -> Data:
    """Do the reverse of `_split`."""

    def restore(members: dict[str, Any]) -> Any:
        if _ARRAY_MARK in members:
            return arrays[members[_ARRAY_MARK]]
        return members

    data: Data = json.loads(outline, object_hook=restore)
    return data


def _checksum(key: str, archive: bytes) -> bytes:
    checksum = hashlib.sha256(key.encode())
    checksum.update(archive)
    return checksum.digest()


def as_if_loaded(data: Data) -> Data:
    """Return the data in the very types in which an entry would give them back."""
    return _join(*_split(data))


def encode(key: str, data: Data) -> bytes:
    """Return the contents of an entry."""
    outline, arrays = _split(data)
    members: dict[str, Any] = {_OUTLINE: np.array(outline), **arrays}
    buffer = io.BytesIO()
    np.savez(buffer, **members)
    archive = buffer.getvalue()
    return _checksum(key, archive) + archive


def decode(key: str, contents: bytes) -> Data | None:
    """Return the data of an entry, or None if it is empty, damaged, or was written for another key."""
    archive = contents[_CHECKSUM_BYTES:]
    if contents[:_CHECKSUM_BYTES] != _checksum(key, archive):
        return None
    try:
        with np.load(io.BytesIO(archive), allow_pickle=False) as members:
            return _join(members[_OUTLINE].item(), members)
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile):  # something else wrote it, with a right checksum
        return None
