"""Restarts the memory of some environments in a batch, whatever layout the policy keeps it in."""

from typing import Any

import numpy as np

from cbm_envs.engine.compiled import Array
from exact.probing import outputs


class SharedMemoryError(Exception):
    """A part of the memory has no entry for each environment."""


def with_rows(memory: Any, replacement: Any, rows: Array) -> Any:
    """Return a batch's memory with these rows taken from `replacement`, the memory of a batch of those rows alone.

    The two batches differ in size, so the axis in which two arrays differ is the one that counts environments.
    """
    if isinstance(memory, dict):
        return {key: with_rows(part, replacement[key], rows) for key, part in memory.items()}
    if isinstance(memory, tuple | list):
        return _sequence_with_rows(memory, replacement, rows)

    shape = getattr(memory, "shape", ())
    replacement_shape = getattr(replacement, "shape", ())
    if shape == replacement_shape and np.array_equal(outputs.as_array(memory), outputs.as_array(replacement)):
        return memory
    axes = [axis for axis, sizes in enumerate(zip(shape, replacement_shape, strict=False)) if sizes[0] != sizes[1]]
    if len(axes) != 1 or len(shape) != len(replacement_shape) or replacement_shape[axes[0]] != len(rows):
        raise SharedMemoryError

    merged = memory.clone() if hasattr(memory, "clone") else np.array(memory)
    all_of_earlier_axes = (slice(None),) * axes[0]
    merged[(*all_of_earlier_axes, rows.tolist())] = replacement
    return merged


def _sequence_with_rows(memory: Any, replacement: Any, rows: Array) -> Any:
    if len(memory) == len(replacement):
        parts = [with_rows(part, new_part, rows) for part, new_part in zip(memory, replacement, strict=True)]
    elif len(replacement) == len(rows) and not any(hasattr(part, "shape") and part.shape for part in memory):
        parts = list(memory)  # a plain value for each environment
        for row, part in zip(rows, replacement, strict=True):
            parts[row] = part
    else:
        raise SharedMemoryError
    is_named_tuple = hasattr(memory, "_fields")
    return type(memory)(*parts) if is_named_tuple else type(memory)(parts)
