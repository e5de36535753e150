"""Keeps the results of slow searches in the user's cache folder. `CBM_CACHE=0` turns that off.

A solver opts in by working in two stages. Its search returns plain data, and is marked with `@cache.kept`. A quick
second stage builds the solution from those data. It runs in either case, so a kept result gives the same answers as a
fresh one.

`keys` names an entry after the model and the code, `entries` turns data into bytes and back, and `folder` holds them.
"""

import functools
import time
from collections.abc import Callable

from cbm_envs.core.model import M
from exact.cache import entries, folder, keys
from exact.cache.entries import Data

__all__ = ["Data", "kept"]

_SLOW_SECONDS = 0.5  # a quicker result is not worth a file


def kept(search: Callable[[M], Data]) -> Callable[[M], Data]:
    """Mark a search whose result is kept. It must depend on the model alone, so any seeds must be fixed.

    The result is a dictionary of arrays of numbers, and of what JSON can hold, nested at will. Whether it is fresh or
    kept, the caller gets lists in place of tuples, strings as keys, and C-contiguous arrays.
    """

    @functools.wraps(search)
    def load_or_search(model: M) -> Data:
        location = folder.location()
        key = keys.key_for(search, model) if location else None
        if location is None or key is None:
            return entries.as_if_loaded(search(model))

        data = entries.decode(key, folder.read(location, key))
        if data is not None:
            return data
        started = time.monotonic()
        data = entries.as_if_loaded(search(model))
        if time.monotonic() - started >= _SLOW_SECONDS:
            folder.write(location, key, entries.encode(key, data))
        return data

    return load_or_search
