"""Dynamic programming on the product of the components' grids.

The optimal cost V* is concave in each component's belief, and never negative. So for any splits λ of the next beliefs,

    V*(b) ≥ min over a of  cost(b, a) + discount · E[ Σ over grid points g of λ₁(g₁) ⋯ λₙ(gₙ) · V*(g) ].

A *sweep* applies the right side to a table. If that table is below V*, then so is the result. All terms are at least 0,
so rounding changes the result by a small share at most, and each sweep takes that share off.
"""

import numpy as np

from cbm_envs.engine.compiled import Array
from cbm_envs.k_out_of_n.dynamics import KINDS_OF_WORK
from exact.k_out_of_n import splits, sweeps
from exact.k_out_of_n.splits import Grid
from exact.k_out_of_n.system import System
from exact.k_out_of_n.values import Layer, Values, cost_unit

_FURTHER_ROUNDINGS = 4  # for each axis and once more, beside one for each term of a sum
_TABLE_ROUNDING = 1e-13  # in the probabilities and costs, which are worked out in double precision


class Sweep:
    """The right side of the equation above, from the next step's grids to this step's.

    Attributes:
        transitions: For each component, a matrix [(work, point), next point].
    """

    def __init__(self, system: System, grids: list[Grid], next_grids: list[Grid], dtype: np.dtype) -> None:
        model = system.model
        self.transitions = [
            component.transitions(grid.beliefs, next_grid)
            for component, grid, next_grid in zip(system.filters, grids, next_grids, strict=True)
        ]
        unit = cost_unit(system)
        failure_chances = system.failure_chance(np.ix_(*(grid.beliefs[:, -1] for grid in grids)))
        self._failure_costs = (failure_chances * (model.failure_cost / unit)).astype(dtype)
        action_costs = system.joint_costs.reshape([KINDS_OF_WORK] * len(grids)) / unit
        discounted = [self.transitions[0] * model.discount, *self.transitions[1:]]
        self._minimiser = sweeps.Minimiser(discounted, action_costs, dtype)

        terms = sum(int(np.diff(matrix.indptr).max()) for matrix in self.transitions)
        self._kept_share = _kept_share(terms, len(grids), dtype)

    def __call__(self, next_table: Array) -> Array:
        """Return this step's table."""
        table = self._minimiser.least(next_table)
        table += self._failure_costs
        table *= self._kept_share
        return table


def _kept_share(terms: int, axes: int, dtype: np.dtype) -> float:
    """Return a share of a computed sum of products that is certain to be below the true sum."""
    roundings = terms + _FURTHER_ROUNDINGS * (axes + 1)
    return 1 - roundings * float(np.finfo(dtype).eps) / 2 - _TABLE_ROUNDING


def backward_induction(system: System, grids_by_step: list[list[Grid]], dtype: np.dtype) -> Values:
    """Find the bound for a model with a horizon, given the grids of each step before it."""
    corners = [component.corners for component in system.filters]
    layers = [Layer(corners, np.zeros([grid.size for grid in corners], dtype))]
    sweep = None
    for grids in reversed(grids_by_step):
        later = layers[-1]
        is_repeated = len(layers) > 1 and grids is later.grids and grids is layers[-2].grids
        if sweep is None or not is_repeated:
            sweep = Sweep(system, grids, later.grids, dtype)
        layers.append(Layer(grids, sweep(later.table)))
    return Values(system, layers[::-1])


def _on_grids(layer: Layer, grids: list[Grid]) -> Array:
    """Return a layer's bound at the points of other grids."""
    table = layer.table
    for axis, (old, new) in enumerate(zip(layer.grids, grids, strict=True)):
        table = sweeps.multiply(splits.interpolation(old, new.beliefs), table, axis)
    terms = sum(grid.beliefs.shape[1] for grid in grids)
    return np.asarray(table * _kept_share(terms, len(grids), table.dtype))


def value_iteration(system: System, grids: list[Grid], known: Layer, most_sweeps: int, tolerance: float) -> Values:
    """Raise a `known` bound for a model without a horizon, until it can gain at most the share `tolerance`.

    If a sweep raises every entry by at least d ≥ 0, then all further sweeps add at least d · (β + β² + ...), where β is
    the discount times the least total weight of a step. That is added at once (MacQueen's bound).
    """
    discount = system.model.discount
    table = _on_grids(known, grids)
    sweep = Sweep(system, grids, grids, table.dtype)
    least_weight = np.prod([min(matrix.sum(axis=1).min(), 1) for matrix in sweep.transitions])
    beta = discount * float(least_weight)
    rounding = _kept_share(0, 1, table.dtype)
    for _ in range(most_sweeps):
        swept = sweep(table)
        rises = swept - table
        least_rise = max(float(rises.min()), 0.0) * rounding
        table = (swept + least_rise * beta / (1 - beta)) * rounding
        possible_gain = (float(rises.max()) - least_rise) * discount / (1 - discount)
        if possible_gain <= tolerance * float(table.min()):
            break
    return Values(system, [Layer(grids, table)])
