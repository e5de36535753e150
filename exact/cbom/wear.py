"""The wear of one batch, applied to an array over a line's places.

Machines wear independently, so the line's transition matrix is the Kronecker product of theirs. It is applied one axis
at a time, and is never built. Wear leaves the repair count alone, so a machine's matrix has a small block for each.
"""

import math

import numpy as np

from cbm_envs import CBOM
from cbm_envs.engine.compiled import Array, jit
from exact.cbom import grid


@jit
def _apply_to_last_axis(source: Array, block_rows: Array, target: Array) -> None:
    """target[i, place] = Σ_wear block_rows[place, wear] · source[i, the place with the same repairs and that wear]."""
    states = block_rows.shape[1]
    unworn_places = np.arange(target.shape[1]) // states * states
    for i in range(len(target)):
        source_row = source[i]
        target_row = target[i]
        for place in range(len(target_row)):
            total = 0.0
            for wear in range(states):
                # An unsigned index spares the check for a negative one.
                total += block_rows[place, wear] * source_row[np.uint32(unworn_places[place] + wear)]
            target_row[place] = total


@jit
def _apply_to_middle_axis(source: Array, block_rows: Array, target: Array) -> None:
    """Do the same to the middle one of three axes, a whole row of the last at a time."""
    states = block_rows.shape[1]
    for i in range(len(target)):
        for place in range(target.shape[1]):
            unworn_place = place // states * states
            target_row = target[i, place]
            target_row[:] = 0
            for wear in range(states):
                probability = block_rows[place, wear]
                if probability:
                    source_row = source[i, unworn_place + wear]
                    for j in range(len(target_row)):
                        target_row[j] += probability * source_row[j]


def _apply(array: Array, axis: int, block_rows: Array, size: int) -> Array:
    """Apply one machine's matrix along its axis, and keep the first `size` places of the result."""
    outer_shape = array.shape[:axis]
    inner_shape = array.shape[axis + 1 :]
    outer = math.prod(outer_shape)
    inner = math.prod(inner_shape)
    block_rows = np.ascontiguousarray(block_rows)
    result = np.empty((*outer_shape, size, *inner_shape))
    if inner == 1:
        _apply_to_last_axis(array.reshape(outer, -1), block_rows, result.reshape(outer, size))
    else:
        _apply_to_middle_axis(array.reshape(outer, -1, inner), block_rows, result.reshape(outer, size, inner))
    return result


def expected_values(model: CBOM, values: Array, shape: tuple[int, ...], first_place: int) -> Array:
    """Return the expectation of `values` at the end of a batch, from each place at its start.

    Args:
        model: The line.
        values: The values at the end of the batch.
        shape: How many places of each machine to return.
        first_place: Where the first machine's axis starts, in both arrays. It is the place of an unworn machine.
    """
    for machine, size in enumerate(shape):
        blocks = grid.wear_transitions(model, machine)
        block_rows = blocks.reshape(-1, blocks.shape[2])
        if machine == 0:
            block_rows = block_rows[first_place:]
        values = _apply(values, machine, block_rows, size)
    return values


def distribution_after(model: CBOM, distribution: Array) -> Array:
    """Carry a distribution over the places from the start of a batch to its end."""
    for machine, size in enumerate(distribution.shape):
        blocks = grid.wear_transitions(model, machine).transpose(0, 2, 1)
        block_rows = blocks.reshape(-1, blocks.shape[2])
        distribution = _apply(distribution, machine, block_rows, size)
    return distribution
