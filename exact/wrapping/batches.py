"""Batches of observations. A wrapper may have made them dictionaries or tuples of arrays."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cbm_envs.engine.compiled import Array


def apply(function: Callable[..., Any], *batches: Any) -> Any:
    """Call `function` on the corresponding arrays of the batches."""
    first = batches[0]
    if isinstance(first, dict):
        return {key: apply(function, *(batch[key] for batch in batches)) for key in first}
    if isinstance(first, tuple):
        return tuple(apply(function, *parts) for parts in zip(*batches, strict=True))
    return function(*batches)


def join(batches: Sequence[Any]) -> Any:
    """Put batches one after another."""
    return apply(lambda *arrays: np.concatenate(arrays), *batches)


def take(batch: Any, rows: Any) -> Any:
    """Return a copy of one row, or of some."""
    return apply(lambda array: array[rows].copy(), batch)


def reverse(batch: Any) -> Any:
    """Return a copy with the last row first."""
    return take(batch, slice(None, None, -1))


def leaves(batch: Any) -> list[Array]:
    """List a batch's arrays."""
    arrays: list[Array] = []
    apply(arrays.append, batch)
    return arrays


def length(batch: Any) -> int:
    """Return the number of rows."""
    if isinstance(batch, np.ndarray):
        return len(batch)
    return len(leaves(batch)[0])


def differing(first: Any, second: Any, tolerance: float = 1e-5) -> Array:
    """Say which rows differ by more than the tolerance, which by default allows for float32 rounding."""
    count = length(first)
    differs = np.zeros(count, bool)
    for left, right in zip(leaves(first), leaves(second), strict=True):
        close = np.isclose(left, right, rtol=tolerance, atol=tolerance, equal_nan=True)
        differs |= ~close.reshape(count, -1).all(axis=1)
    return differs
