"""The name of an entry: a digest of the search, the model's parameters, and the version of the code.

Nobody has to raise that version by hand. It is a digest of every source file of the project, and of the versions of the
project and of the libraries that calculate. After any edit or upgrade, the old entries are no longer looked up.
"""

import dataclasses
import hashlib
import json
import platform
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import numba
import numpy as np
import scipy

from cbm_envs.core.model import Model

_PACKAGES = ("cbm_envs", "exact", "baselines")
_ROOT = Path(__file__).parents[2]


def _digest_of_sources() -> str | None:
    """Return a digest of the project's source files, or None if they cannot be read, as in a zipped application."""
    digest = hashlib.sha256()
    try:
        for package in _PACKAGES:
            sources = sorted((_ROOT / package).rglob("*.py"))
            if not sources:
                return None
            for source in sources:
                digest.update(source.relative_to(_ROOT).as_posix().encode())
                digest.update(hashlib.sha256(source.read_bytes()).digest())
    except OSError:
        return None
    return digest.hexdigest()


_IMPORTED_SOURCES = _digest_of_sources()


def _versions() -> list[str]:
    try:
        release = metadata.version("cbm-envs")
    except metadata.PackageNotFoundError:  # a checkout that is not installed
        release = ""
    return [release, np.__version__, scipy.__version__, numba.__version__, platform.machine()]


def _is_in_project(definition: Any) -> bool:
    package = definition.__module__.partition(".")[0]
    return package in _PACKAGES


def key_for(search: Callable[..., Any], model: Model) -> str | None:
    """Return the key of a search's result, or None if the version of the code that runs is not known."""
    if not (_is_in_project(search) and _is_in_project(type(model))):  # an edit to a user's own code would go unseen
        return None
    # If the files have changed since the import, this process may be running the old code, the new, or some of each.
    if _IMPORTED_SOURCES is None or _digest_of_sources() != _IMPORTED_SOURCES:
        return None
    identity = {
        "search": [search.__module__, search.__qualname__],
        "model": [type(model).__module__, type(model).__qualname__],
        "parameters": dataclasses.asdict(model),
        "sources": _IMPORTED_SOURCES,
        "versions": _versions(),
    }
    return hashlib.sha256(json.dumps(identity).encode()).hexdigest()
