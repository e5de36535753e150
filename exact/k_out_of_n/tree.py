"""The whole tree of a short horizon.

If each step's grids hold every belief that can be reached by then, no split tells anything, and the bound is the
optimum. No work pays in the last step, so the cost there is linear in each belief, and the corners are enough.
"""

import math

import numpy as np

from cbm_envs.engine.compiled import Array
from exact.k_out_of_n import bound, limits, splits
from exact.k_out_of_n.splits import Grid
from exact.k_out_of_n.system import System
from exact.k_out_of_n.values import Values

_MOST_BELIEFS = 20_000  # of one component in one step
_MOST_ENTRIES = 8_000_000  # of one table
_MOST_STORED = 30_000_000  # entries of all tables


def reachable_beliefs(system: System) -> list[list[Array]] | None:
    """Return each component's beliefs in each step but the last, or None if there are too many."""
    model = system.model
    if model.horizon is None:
        return None
    by_step = []
    beliefs = system.start
    earlier_sizes = model.mechanics.state_counts
    stored = 0
    work = 0
    for step in range(model.horizon - 1):
        if step > 0:
            following = [part.successors(belief)[-1] for part, belief in zip(system.filters, beliefs, strict=True)]
            beliefs = [rows[splits.distinct(rows)[0]] for rows in following]
        sizes = model.mechanics.state_counts + [len(belief) for belief in beliefs]
        entries = math.prod(np.maximum(sizes, earlier_sizes).tolist())
        stored += entries
        work += limits.sweep_work(model, entries) + 10 * int(sizes @ sizes)  # each belief is looked up among the others
        if sizes.max() > _MOST_BELIEFS or entries > _MOST_ENTRIES or stored > _MOST_STORED or work > limits.MAX_WORK:
            return None
        by_step.append(beliefs)
        earlier_sizes = sizes
    return by_step


def _with_corners(corners: Grid, beliefs: Array) -> Grid:
    is_corner = np.count_nonzero(beliefs, axis=1) == 1
    return Grid.of(np.concatenate([corners.beliefs, beliefs[~is_corner]]))


def search(system: System, reachable: list[list[Array]]) -> Values:
    """Find the optimal cost at all beliefs that can be reached."""
    corners = [component.corners for component in system.filters]
    grids_by_step = [list(map(_with_corners, corners, beliefs)) for beliefs in reachable]
    return bound.backward_induction(system, [*grids_by_step, corners], np.dtype(np.float64))
