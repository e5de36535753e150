"""Lets neighbouring bins share what they have seen, by penalised least squares (Whittaker smoothing)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from baselines.agents import bins
from cbm_envs.engine.compiled import Array

PRIOR_VISITS = 1e-3  # of each pair of an action and a bin, so that one without data still has a value
_SLOPE_PENALTY = 0.1  # visits; it links the bins that are in no row of three
_LEAST_VALUES = 7  # of an entry, for it to be taken as a quantity; a flag or a short countdown is not smoothed over


def smoother(points: Array, visits: Array, smoothing: float) -> Callable[[Array], Array]:
    """Return a function from sums of samples [action, bin] to smoothed means [action, bin].

    For each action, the means q minimise

        Σ visits · (q − sample mean)²  +  smoothing · Σ (bend of q)²,

    where a bend is the second difference over three neighbouring bins. A slope costs next to nothing, so a bin that
    was rarely visited continues the line of its neighbours, and one that was often visited keeps its own mean.
    """
    action_count = len(visits)
    slopes, bends = _squared_differences(points)
    each_action = sparse.eye_array(action_count)
    penalty = sparse.kron(each_action, _SLOPE_PENALTY * slopes + smoothing * bends)
    system = sparse.diags_array(visits.ravel() + PRIOR_VISITS) + penalty
    # The system is symmetric and positive definite, so it needs no pivoting, which would fill the factors.
    factors = splu(system.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def smooth(sums: Array) -> Array:
        return np.asarray(factors.solve(sums.ravel()).reshape(visits.shape))

    return smooth


def _squared_differences(points: Array) -> tuple[Any, Any]:
    """Return the matrices M for which q·Mq is the sum of squared first, and of squared second, differences."""
    bin_count, entry_count = points.shape
    # By rank, an entry's values are neighbours even if the grid is finer than they are.
    ranks = np.column_stack([np.unique(column, return_inverse=True)[1] for column in points.T])
    pick = sparse.eye_array(bin_count, format="csr")
    slopes = sparse.csr_array((bin_count, bin_count))
    bends = sparse.csr_array((bin_count, bin_count))
    for entry, step in enumerate(np.eye(entry_count, dtype=int)):
        if ranks[:, entry].max() + 1 < _LEAST_VALUES:
            continue
        above, has_above = _neighbours(ranks, step)
        below, has_below = _neighbours(ranks, -step)
        lower = np.flatnonzero(has_above)
        first_differences = pick[above[lower]] - pick[lower]
        slopes = slopes + first_differences.T @ first_differences
        middle = np.flatnonzero(has_above & has_below)
        second_differences = pick[above[middle]] - 2 * pick[middle] + pick[below[middle]]
        bends = bends + second_differences.T @ second_differences
    return slopes, bends


def _neighbours(ranks: Array, step: Array) -> tuple[Array, Array]:
    """Return the number of the bin that lies `step` from each bin, and whether there is one."""
    keys = bins.keys_of(ranks)
    order = np.argsort(keys)
    places, exists = bins.find(keys[order], bins.keys_of(ranks + step))
    return order[places], exists
