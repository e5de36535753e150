"""A policy as a table over bins of observations, which is what the counting learner finds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cbm_envs.engine.compiled import Array

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_NUDGE = 1e-6  # so that a value on the edge of a bin, such as 1/3, falls into it however it was rounded


def grid_points(observations: Array, resolution: int) -> Array:
    """Return each entry's bin, where [0, 1) is cut into `resolution` bins and 1 has its own. 0 makes one bin of all."""
    return np.asarray((observations.astype(float) + _NUDGE) * resolution, np.int64)


def coarser(resolution: int, points: Array) -> tuple[int, Array]:
    """Return the next resolution whose bins are unions of these, and the points on that grid. After 1 comes 0."""
    if resolution == 1:
        return 0, np.zeros_like(points)
    factor = next(factor for factor in range(2, resolution + 1) if resolution % factor == 0)
    return resolution // factor, points // factor


def keys_of(points: Array) -> Array:
    """Hash each row of whole numbers to 64 bits, so that rows can be sorted and searched as single numbers."""
    powers = np.cumprod(np.full(points.shape[1], _MULTIPLIER))  # these wrap around, as is intended
    return np.asarray(points.astype(np.uint64) @ powers)


def find(sorted_keys: Array, keys: Array) -> tuple[Array, Array]:
    """Return the place of each key among the sorted ones, and whether it is there at all."""
    places = np.searchsorted(sorted_keys, keys)
    places = np.minimum(places, len(sorted_keys) - 1)
    return places, sorted_keys[places] == keys


class BinTable(NamedTuple):
    """An action for each bin of one grid that the learner has visited."""

    resolution: int
    keys: Array  # sorted
    actions: Array


def look_up(tables: Sequence[BinTable], observations: Array) -> Array:
    """Return each observation's action, from the first table that has its bin.

    The tables run from fine to coarse. The last has resolution 0, and so one bin that holds every observation.
    """
    actions = np.zeros(len(observations), np.int64)
    unanswered = np.arange(len(observations))
    for table in tables:
        keys = keys_of(grid_points(observations[unanswered], table.resolution))
        places, is_known = find(table.keys, keys)
        actions[unanswered[is_known]] = table.actions[places[is_known]]
        unanswered = unanswered[~is_known]
        if len(unanswered) == 0:
            break
    return actions
