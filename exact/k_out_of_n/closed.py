"""The optimum without a horizon, where a best policy reaches only a few beliefs.

The bound's problem on small grids is solved by policy iteration, which is as quick at any discount. The beliefs that
its policy reaches then join the grids. Once the grids hold them all, no split tells that policy anything, so its cost
is the bound, and both are the optimum.
"""

import math

import numpy as np

from cbm_envs.engine.compiled import Array
from exact.k_out_of_n import bound, evaluation, limits, lookahead, splits
from exact.k_out_of_n.splits import Grid
from exact.k_out_of_n.system import System
from exact.k_out_of_n.values import Layer, Values, cost_unit
from exact.results import are_tight

_MOST_ENTRIES = 1500  # of the table, as its linear system is dense
_DECISIONS_AN_ENTRY = 20  # in all iterations, roughly
_MOST_ROUNDS = 20
_MOST_ITERATIONS = 30


def _all_points(grids: list[Grid]) -> Array:
    """Return each component's point for each entry of the table, as [component, entry]."""
    return np.indices([grid.size for grid in grids]).reshape(len(grids), -1)


def _transitions(sweep: bound.Sweep, points: Array, work: Array) -> Array:
    """Return the probabilities [entry, next entry] under this work. The components move independently."""
    transitions = np.ones((len(work), 1))
    for c, matrix in enumerate(sweep.transitions):
        rows = matrix.toarray()[work[:, c] * matrix.shape[1] + points[c]]
        transitions = (transitions[:, :, None] * rows[:, None, :]).reshape(len(work), -1)
    return transitions


def _policy_iteration(system: System, grids: list[Grid]) -> Values:
    """Solve  V = cost + discount · P V  for better and better work, and make a proved bound of the result.

    If a sweep lowers no entry of V by more than d, it lowers no entry of V − d / (1 − discount) at all. That table is
    then below the limit of its sweeps, and so below the optimum, however the iteration has ended.
    """
    discount = system.model.discount
    sweep = bound.Sweep(system, grids, grids, np.dtype(np.float64))
    points = _all_points(grids)
    beliefs = [grid.beliefs[places] for grid, places in zip(grids, points, strict=True)]
    steps = np.zeros(points.shape[1], np.intp)

    work = np.zeros_like(points.T)
    for _ in range(_MOST_ITERATIONS):
        costs = (system.failure_costs(beliefs) + system.work_costs(work)) / cost_unit(system)
        equations = np.eye(len(work)) - discount * _transitions(sweep, points, work)
        table = np.linalg.solve(equations, costs).clip(0).reshape([grid.size for grid in grids])
        better_work, _ = Values(system, [Layer(grids, table)]).look_ahead(beliefs, steps)
        if np.array_equal(better_work, work):
            break
        work = better_work

    greatest_fall = max(float((table - sweep(table)).max()), 0.0)
    proved = (table - greatest_fall / (1 - discount)).clip(0)
    return Values(system, [Layer(grids, proved)])


def _with_beliefs(grid: Grid, beliefs: Array) -> Grid:
    """Add the beliefs that the grid lacks, after its own."""
    rows = np.concatenate([grid.beliefs, beliefs])
    firsts, _ = splits.distinct(rows)
    return Grid.of(rows[np.sort(firsts)])


def _is_affordable(system: System, sizes: list[int]) -> bool:
    entries = math.prod(sizes)
    decisions = limits.affordable_decisions(system.model, sizes)
    return entries <= _MOST_ENTRIES and entries * _DECISIONS_AN_ENTRY <= decisions


def search(system: System) -> Values | None:
    """Return a bound that meets the cost of its own policy, or None if that takes too many beliefs."""
    model = system.model
    if model.horizon is not None:
        return None
    grids = [component.corners for component in system.filters]
    for _ in range(_MOST_ROUNDS):
        sizes = [grid.size for grid in grids]
        if not _is_affordable(system, sizes):
            return None
        values = _policy_iteration(system, grids)
        chain = evaluation.closed_chain(system, lookahead.policy(values).decide, _MOST_ENTRIES)
        if chain is None:
            return None
        if are_tight(model, (values.at_start(), evaluation.measure_chain(system, chain).value)):
            return values
        grids = list(map(_with_beliefs, grids, chain.beliefs))
        if [grid.size for grid in grids] == sizes:
            return None
    return None
