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


def leaves(batch: Any) -> list[Array]:
    """List a batch's arrays."""
    found: list[Array] = []
    apply(found.append, batch)
    return found


def length(batch: Any) -> int:
    """Return the number of rows."""
    return len(batch if isinstance(batch, np.ndarray) else leaves(batch)[0])


def differing(first: Any, second: Any, tolerance: float = 1e-5) -> Array:
    """Say which rows differ by more than float32 rounding."""
    pairs = zip(leaves(first), leaves(second), strict=True)
    apart = [~np.isclose(a, b, tolerance, tolerance, equal_nan=True).reshape(len(a), -1).all(axis=1) for a, b in pairs]
    return np.asarray(np.any(apart, axis=0))
