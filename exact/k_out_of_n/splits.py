"""Splits one component's beliefs into the beliefs of a grid.

A *split* of a belief b gives each grid belief g a weight λ(g) ≥ 0, such that Σ λ(g) · g ≤ b in every entry. The two
sides are equal but for rounding. Any split gives a valid bound. We take the one that tells least about the state: it
minimises Σ λ(g) · height(g), for a convex height, which is a small linear programme.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cbm_envs.engine.compiled import Array, jit

_SAME = 1 - 5e-7  # an observation is a float32, so it holds a belief of the grid only this closely
_LEAST_GAIN = 1e-11  # of a pivot
_LEAST_PIVOT = 1e-7
_LEAST_TOTAL = 1 - 1e-9  # of the weights; below that, rounding has spoilt the split
_MOST_PIVOTS = 200


def height(beliefs: Array) -> Array:
    """Return the sum of the squared cumulative probabilities. By it, neighbouring states are more alike than others."""
    return np.asarray((beliefs.cumsum(axis=1)[:, :-1] ** 2).sum(axis=1))


class Grid(NamedTuple):
    """Some beliefs of one component.

    Attributes:
        beliefs: [point, state]. The first are the *corners*, at which the state is known, in the order of the states.
        heights: The height of each.
    """

    beliefs: Array
    heights: Array

    @staticmethod
    def of(beliefs: Array) -> "Grid":
        """Make the grid of these beliefs, which begin with the corners."""
        return Grid(np.ascontiguousarray(beliefs), height(beliefs))

    @property
    def size(self) -> int:
        """The number of points."""
        return len(self.beliefs)


class Splits(NamedTuple):
    """The split of each of some beliefs. Both arrays are [belief, part], and there are as many parts as states."""

    points: Array
    weights: Array


@jit
def _share_inside(part: Array, belief: Array) -> float:
    """Return the largest share of `part`, up to 1, that is no more than `belief` in any entry."""
    share = 1.0
    for state in range(len(belief)):
        if share * part[state] > belief[state]:
            share = belief[state] / part[state]
    return share


@jit
def _list_usable(grid: Array, belief: Array, usable: Array) -> int:
    """List the points that give no chance to a state which the belief rules out, and return their number."""
    count = 0
    for point in range(len(grid)):
        is_usable = True
        for state in range(len(belief)):
            if belief[state] == 0 and grid[point, state] > 0:
                is_usable = False
        if is_usable:
            usable[count] = point
            count += 1
    return count


@jit
def find(grid: Array, belief: Array) -> int:
    """Return the point that is the belief itself, or -1."""
    best_point = -1
    best_share = _SAME
    for point in range(len(grid)):
        if _SAME * grid[point, 0] > belief[0]:
            continue
        share = _share_inside(grid[point], belief)
        if share > best_share and _share_inside(belief, grid[point]) > _SAME:
            best_point = point
            best_share = share
    return best_point


@jit
def _entering_point(grid: Grid, usable: Array, prices: Array) -> int:
    """Return the point that lies furthest below the plane through the present parts, or -1 if none does."""
    entering = -1
    best_gain = _LEAST_GAIN
    for point in usable:
        gain = -grid.heights[point]
        for state in range(len(prices)):
            gain += prices[state] * grid.beliefs[point, state]
        if gain > best_gain + _LEAST_GAIN:
            entering = point
            best_gain = gain
    return entering


@jit
def _pivot(entering: Array, inverse: Array, weights: Array, direction: Array) -> int:
    """Bring a belief into the split, and return the part whose place it takes."""
    states = len(weights)
    leaving = 0
    step = np.inf
    for part in range(states):
        direction[part] = 0.0
        for state in range(states):
            direction[part] += inverse[part, state] * entering[state]
        if direction[part] > _LEAST_PIVOT and weights[part] < step * direction[part]:
            leaving = part
            step = weights[part] / direction[part]

    for state in range(states):
        inverse[leaving, state] /= direction[leaving]
    for part in range(states):
        if part != leaving:
            weights[part] = max(weights[part] - step * direction[part], 0.0)
            for state in range(states):
                inverse[part, state] -= direction[part] * inverse[leaving, state]
    weights[leaving] = step
    return leaving


@jit
def _start_at_corners(belief: Array, points: Array, weights: Array, inverse: Array) -> None:
    inverse[:] = 0.0
    for state in range(len(belief)):
        points[state] = state
        weights[state] = belief[state]
        inverse[state, state] = 1.0


@jit
def _split_all(grid: Grid, beliefs: Array, all_points: Array, all_weights: Array) -> None:
    """Run the simplex method for each belief. It may stop at any time, as each of its steps is a split."""
    states = beliefs.shape[1]
    inverse = np.empty((states, states))  # of the matrix whose columns are the parts
    prices = np.empty(states)
    scratch = np.empty(states)
    usable = np.empty(len(grid.heights), np.intp)
    for row in range(len(beliefs)):
        belief = beliefs[row]
        points = all_points[row]
        weights = all_weights[row]
        same = find(grid.beliefs, belief)
        if same >= 0:
            points[:] = same
            weights[0] = _share_inside(grid.beliefs[same], belief)
            continue

        _start_at_corners(belief, points, weights, inverse)
        usable_count = _list_usable(grid.beliefs, belief, usable)
        for _ in range(_MOST_PIVOTS):
            prices[:] = 0.0
            for part in range(states):
                for state in range(states):
                    prices[state] += grid.heights[points[part]] * inverse[part, state]
            entering = _entering_point(grid, usable[:usable_count], prices)
            if entering < 0:
                break
            leaving = _pivot(grid.beliefs[entering], inverse, weights, scratch)
            points[leaving] = entering

        # Check the result, and scale away any excess, so that the bound does not rest on the accuracy of the pivots.
        scratch[:] = 0.0
        for part in range(states):
            for state in range(states):
                scratch[state] += weights[part] * grid.beliefs[points[part], state]
        weights *= _share_inside(scratch, belief)
        if not weights.sum() >= _LEAST_TOTAL:
            _start_at_corners(belief, points, weights, inverse)


def split(grid: Grid, beliefs: Array) -> Splits:
    """Split each row of `beliefs`. The rows sum to 1."""
    splits = Splits(np.zeros(beliefs.shape, np.intp), np.zeros(beliefs.shape))
    _split_all(grid, np.ascontiguousarray(beliefs), splits.points, splits.weights)
    return splits


def leaks(grid: Grid, beliefs: Array, parts: Splits) -> Array:
    """Return the height that each belief's split adds. It measures how much the split tells about the state."""
    added = grid.heights[parts.points] - height(beliefs)[:, None]
    return np.maximum((parts.weights * added).sum(axis=1), 0.0)


def as_matrix(splits: Splits, rows: Array, shape: tuple[int, int]) -> sparse.csr_array:
    """Add each split to one row of a matrix, which has a column for each point."""
    beliefs, parts = np.nonzero(splits.weights)
    places = (rows[beliefs], splits.points[beliefs, parts])
    return sparse.csr_array((splits.weights[beliefs, parts], places), shape=shape)


def interpolation(grid: Grid, beliefs: Array) -> sparse.csr_array:
    """Return the splits of some beliefs as a matrix [belief, point]."""
    return as_matrix(split(grid, beliefs), np.arange(len(beliefs)), (len(beliefs), grid.size))


def distinct(rows: Array) -> tuple[Array, Array]:
    """Return the first of each set of rows that an observation cannot tell apart, and the set of each row."""
    rounded = np.ascontiguousarray(rows, np.float32)
    keys = rounded.view(f"V{rounded.itemsize * rounded.shape[1]}").ravel()
    _, firsts, sets = np.unique(keys, return_index=True, return_inverse=True)
    return firsts, sets
