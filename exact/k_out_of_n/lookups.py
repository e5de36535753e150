"""Expected values for single systems, from a table of values that has one axis for each component.

Each component can reach only a few points of its grid. So a system's expectation needs only the small table at the
product of those points, which is then multiplied along one axis after another.
"""

import numpy as np
from scipy import sparse

from cbm_envs.engine.compiled import Array, jit


@jit
def _collect(matrix: tuple[Array, Array, Array], rows: Array, places: Array, points: Array, weights: Array) -> int:
    """Write some sparse rows as dense `weights` over the `points` that any of them reaches. Return how many do."""
    starts, columns, entries = matrix
    count = 0
    for choice in range(len(rows)):
        for entry in range(starts[rows[choice]], starts[rows[choice] + 1]):
            point = columns[entry]
            if places[point] < 0:
                places[point] = count
                points[count] = point
                weights[:, count] = 0.0
                count += 1
            weights[choice, places[point]] += entries[entry]
    for place in range(count):
        places[points[place]] = -1
    return count


@jit
def _list_offsets(shape: Array, points: Array, counts: Array, offsets: Array) -> int:
    """List where the product of the later components' points lies in a slab of the first axis. Return its size."""
    offsets[0] = 0
    size = 1
    stride = 1
    for axis in range(len(shape) - 1, 0, -1):
        for place in range(counts[axis] - 1, -1, -1):  # backwards, so that no offset is overwritten before it is read
            shift = np.uint32(points[axis, place] * stride)
            for index in range(size):
                # Unsigned indices spare the check for negative ones.
                offsets[np.uintp(place * size + index)] = offsets[np.uintp(index)] + shift
        size *= counts[axis]
        stride *= shape[axis]
    return size


@jit
def _contract_first(
    weights: Array, points: Array, slabs: Array, offsets: Array, gathered: Array, target: Array
) -> None:
    """Write `target` [choice, offset]. One slab is gathered at a time, which stays in the processor's cache."""
    width = len(offsets)
    target[: len(weights) * width] = 0.0
    for place in range(len(points)):
        slab = slabs[points[place]]
        for lane in range(width):
            gathered[lane] = slab[offsets[lane]]
        for choice in range(len(weights)):
            weight = weights[choice, place]
            if weight != 0:
                for lane in range(width):
                    target[np.uintp(choice * width + lane)] += weight * gathered[lane]


@jit
def _contract(weights: Array, count: int, blocks: int, width: int, source: Array, target: Array) -> None:
    """Turn `source` [block, point, width] into `target` [block, choice, width]."""
    choices = len(weights)
    target[: blocks * choices * width] = 0.0
    for block in range(blocks):
        for choice in range(choices):
            to = (block * choices + choice) * width
            for place in range(count):
                weight = weights[choice, place]
                if weight != 0:
                    start = (block * count + place) * width
                    for lane in range(width):
                        target[np.uintp(to + lane)] += weight * source[np.uintp(start + lane)]


@jit
def _expect_all(
    matrix: tuple[Array, Array, Array], rows: Array, values: Array, shape: Array, room: int, expectations: Array
) -> None:
    systems, components, choices = rows.shape
    widest = shape.max()
    places = np.full(widest, -1)
    points = np.empty((components, widest), np.intp)
    weights = np.empty((components, choices, widest))
    counts = np.empty(components, np.intp)
    offsets = np.empty(room, np.uint32)
    slabs = values.reshape(shape[0], -1)
    source = np.empty(room)
    target = np.empty(room)
    for system in range(systems):
        for axis in range(components):
            counts[axis] = _collect(matrix, rows[system, axis], places, points[axis], weights[axis])
        width = _list_offsets(shape, points, counts, offsets)
        _contract_first(weights[0], points[0, : counts[0]], slabs, offsets[:width], target, source)
        blocks = choices
        for axis in range(1, components):
            width //= counts[axis]
            _contract(weights[axis], counts[axis], blocks, width, source, target)
            blocks *= choices
            source, target = target, source
        expectations[system] = source[:blocks]


def expectations(matrices: list[sparse.csr_array], rows: list[Array], values: Array) -> Array:
    """Return the expected values [system, joint choice] of single systems.

    Args:
        matrices: For each component, a matrix whose rows are distributions over its points.
        rows: For each component, the rows [system, choice] among which each system chooses.
        values: The values at the points.
    """
    assert values.shape == tuple(matrix.shape[1] for matrix in matrices)  # compiled code checks no index
    systems, choices = rows[0].shape
    first_rows = np.cumsum([0] + [matrix.shape[0] for matrix in matrices[:-1]])
    stacked_rows = np.stack(rows, axis=1) + first_rows[:, None]
    lengths = [np.diff(matrix.indptr) for matrix in matrices]
    starts = np.concatenate([[0], *lengths]).cumsum()
    columns = np.concatenate([matrix.indices for matrix in matrices]).astype(np.intp)
    entries = np.concatenate([matrix.data for matrix in matrices])

    room = 1
    for length, size in zip(lengths, values.shape, strict=True):
        room *= max(min(choices * int(length.max()), size), choices)
    result = np.empty((systems, choices ** len(matrices)))
    _expect_all((starts, columns, entries), stacked_rows, values.ravel(), np.array(values.shape), room, result)
    return result
