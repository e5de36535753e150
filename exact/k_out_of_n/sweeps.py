"""Expectations at all points of a table of values that has one axis for each component.

The components move independently, so an expectation is one sparse matrix product along each axis.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cbm_envs.engine.compiled import Array, inline, kernel_loop
from cbm_envs.k_out_of_n.dynamics import KINDS_OF_WORK

_LANES = 1024  # numbers that are worked on together, and stay in the processor's cache
_BLOCKS = 128  # the same for the last axis
_GROUP = 4  # entries of a sparse row that are used in one pass over the lanes

_loop = partial(kernel_loop, cache=True)  # counts no references, which would cost more than a short row's work


class _Grouped(NamedTuple):
    """A sparse matrix whose rows are filled up with zeros to whole groups of entries."""

    starts: Array  # [row]: its first group
    columns: Array  # [group, entry]
    weights: Array  # [group, entry]


class _Span(NamedTuple):
    """Some consecutive numbers of a flat array."""

    array: Array
    first: int
    lanes: int


def _grouped(matrix: sparse.csr_array, dtype: np.dtype) -> _Grouped:
    lengths = np.diff(matrix.indptr)
    group_counts = np.maximum(-(-lengths // _GROUP), 1)
    starts = np.concatenate([[0], group_counts.cumsum()])
    shifts = starts[:-1] * _GROUP - matrix.indptr[:-1]
    places = np.arange(matrix.nnz) + np.repeat(shifts, lengths)
    columns = np.zeros((starts[-1], _GROUP), np.intp)
    weights = np.zeros((starts[-1], _GROUP), dtype)
    columns.flat[places] = matrix.indices
    weights.flat[places] = matrix.data
    return _Grouped(starts, columns, weights)


# The arrays below are flat, and the indices unsigned, so that the loops over lanes compile to vector instructions.


@inline
def _weighted_sum(matrix: _Grouped, row: int, source: _Span, width: int, target: _Span) -> None:
    """Set the target to one row of the matrix times the source, whose rows are `width` apart."""
    values = source.array
    totals = target.array
    to = np.uintp(target.first)
    for group in range(matrix.starts[row], matrix.starts[row + 1]):
        at_0 = np.uintp(source.first + matrix.columns[group, 0] * width)
        at_1 = np.uintp(source.first + matrix.columns[group, 1] * width)
        at_2 = np.uintp(source.first + matrix.columns[group, 2] * width)
        at_3 = np.uintp(source.first + matrix.columns[group, 3] * width)
        weight_0 = matrix.weights[group, 0]
        weight_1 = matrix.weights[group, 1]
        weight_2 = matrix.weights[group, 2]
        weight_3 = matrix.weights[group, 3]
        is_first = group == matrix.starts[row]
        for lane in range(np.uintp(target.lanes)):
            total = weight_0 * values[at_0 + lane] + weight_1 * values[at_1 + lane]
            total += weight_2 * values[at_2 + lane] + weight_3 * values[at_3 + lane]
            if not is_first:
                total += totals[to + lane]
            totals[to + lane] = total


@inline
def _multiply_last(matrix: _Grouped, values: Array, blocks: int, products: Array) -> None:
    """Turn `values` [block, column] into `products` [block, row]. Here the lanes run over the blocks."""
    rows = len(matrix.starts) - 1
    block_size = len(values) // blocks
    for first in range(0, blocks, _BLOCKS):
        last = min(first + _BLOCKS, blocks)
        products[first * rows : last * rows] = 0
        for row in range(rows):
            for group in range(matrix.starts[row], matrix.starts[row + 1]):
                for entry in range(_GROUP):
                    column = matrix.columns[group, entry]
                    weight = matrix.weights[group, entry]
                    if weight == 0:
                        continue
                    for block in range(first, last):
                        products[np.uintp(block * rows + row)] += weight * values[np.uintp(block * block_size + column)]


@_loop
def _multiply(matrix: _Grouped, values: Array, blocks: int, width: int, products: Array) -> None:
    """Turn `values` [block, column, width] into `products` [block, row, width]."""
    if width == 1:
        _multiply_last(matrix, values, blocks, products)
        return
    rows = len(matrix.starts) - 1
    block_size = len(values) // blocks
    for block in range(blocks):
        for first in range(0, width, _LANES):
            lanes = min(_LANES, width - first)
            source = _Span(values, block * block_size + first, lanes)
            for row in range(rows):
                target = _Span(products, (block * rows + row) * width + first, lanes)
                _weighted_sum(matrix, row, source, width, target)


@_loop
def _keep_least(matrix: _Grouped, costs: Array, values: Array, totals: Array, least: Array) -> None:
    """Multiply along the first axis, add each action's cost, and lower `least` to the results."""
    points = (len(matrix.starts) - 1) // KINDS_OF_WORK
    width = len(least) // points
    cost_0, cost_1, cost_2 = costs[0], costs[1], costs[2]
    second, third = np.uintp(_LANES), np.uintp(2 * _LANES)
    for first in range(0, width, _LANES):
        lanes = min(_LANES, width - first)
        source = _Span(values, first, lanes)
        for point in range(points):
            for action in range(KINDS_OF_WORK):
                _weighted_sum(matrix, action * points + point, source, width, _Span(totals, action * _LANES, lanes))
            to = np.uintp(point * width + first)
            for lane in range(np.uintp(lanes)):
                # With `least` in the outer minimum, this would compile to a masked store, which is ten times slower.
                one = min(least[to + lane], totals[lane] + cost_0)
                other = min(totals[second + lane] + cost_1, totals[third + lane] + cost_2)
                least[to + lane] = min(one, other)


def multiply(matrix: sparse.csr_array, values: Array, axis: int) -> Array:
    """Return the product of a matrix with the values, along one of their axes."""
    before = values.shape[:axis]
    after = values.shape[axis + 1 :]
    products = np.empty((*before, matrix.shape[0], *after), values.dtype)
    _multiply(_grouped(matrix, values.dtype), values.ravel(), math.prod(before), math.prod(after), products.ravel())
    return products


class Minimiser:
    """Finds, at each grid point, the least over the joint actions of an action's cost plus the expected next value.

    Args:
        transitions: For each component, a matrix [(action, point), next point].
        action_costs: The cost of each joint action, with an axis for each component.
        dtype: That of the values.
    """

    def __init__(self, transitions: list[sparse.csr_array], action_costs: Array, dtype: np.dtype) -> None:
        self._shape = [matrix.shape[0] // KINDS_OF_WORK for matrix in transitions]
        self._action_costs = np.ascontiguousarray(action_costs.T, dtype)
        self._first_matrix = _grouped(transitions[0], dtype)
        self._totals = np.empty(KINDS_OF_WORK * _LANES, dtype)
        self._matrices = {}
        self._products = {}  # for each axis, room for the values after its product and those of all later axes
        next_shape = [matrix.shape[1] for matrix in transitions]
        self._blocks = [math.prod(next_shape[:axis]) for axis in range(len(transitions))]
        for axis in range(1, len(transitions)):
            by_action = np.split(np.arange(transitions[axis].shape[0]), KINDS_OF_WORK)
            self._matrices[axis] = [_grouped(transitions[axis][rows], dtype) for rows in by_action]
            self._products[axis] = np.empty(self._blocks[axis] * math.prod(self._shape[axis:]), dtype)

    def least(self, next_values: Array) -> Array:
        """Return the least totals, given the values at the next points."""
        least = np.full(self._shape, np.inf, next_values.dtype)
        self._descend(len(self._shape) - 1, next_values.ravel(), self._action_costs, least.ravel())
        return least

    def _descend(self, axis: int, values: Array, action_costs: Array, least: Array) -> None:
        # Joint actions that end alike share their products. The first axis, whose rows are longest, is met most often.
        if axis == 0:
            _keep_least(self._first_matrix, action_costs, values, self._totals, least)
            return
        products = self._products[axis]
        width = math.prod(self._shape[axis + 1 :])
        for matrix, costs in zip(self._matrices[axis], action_costs, strict=True):
            _multiply(matrix, values, self._blocks[axis], width, products)
            self._descend(axis - 1, products, costs, least)
