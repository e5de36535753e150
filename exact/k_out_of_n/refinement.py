"""Raises the bound in rounds: play its policy, extend the grids where that policy's beliefs leak, and solve again."""

import math

import numpy as np

from exact import progress
from exact.k_out_of_n import bound, grids, habits, limits
from exact.k_out_of_n.splits import Grid
from exact.k_out_of_n.system import System
from exact.k_out_of_n.values import Layer, Values

_SEED = 7_000_003
_ROUGH = 3e-3  # the tolerance of value iteration before the last round
_FINE = 2e-5


def _solve(system: System, chosen: list[Grid], known: Layer, tolerance: float) -> Values:
    model = system.model
    entries = math.prod(grid.size for grid in chosen)
    progress.report(f"raising the bound on {entries:,} combinations of beliefs")
    if model.horizon:
        return bound.backward_induction(system, [chosen] * model.horizon, known.table.dtype)
    return bound.value_iteration(system, chosen, known, limits.most_sweeps(model, entries), tolerance)


def refined_bound(system: System) -> Values:
    """Return the bound on the finest grids that the limits allow."""
    model = system.model
    rng = np.random.default_rng(_SEED)
    chosen = [component.corners for component in system.filters]
    nothing_known = Layer(chosen, np.zeros(model.mechanics.state_counts, limits.precision(model)))
    values = _solve(system, chosen, nothing_known, _ROUGH)

    most_points = limits.most_points(model)
    seen: list[habits.Habit] = []
    table_sizes = limits.table_sizes(model)
    for most_entries in table_sizes:
        sizes = values.layer(0).table.shape
        latest = habits.observe(values, limits.steps_of_play(model, sizes), rng)
        seen = list(map(habits.Habit.after, latest, seen)) if seen else latest
        chosen = grids.extend(system, chosen, seen, most_entries, most_points)
        has_grown = tuple(grid.size for grid in chosen) != sizes
        if model.horizon is None and most_entries == table_sizes[-1]:
            values = _solve(system, chosen, values.layer(0), _FINE)
        elif has_grown:
            values = _solve(system, chosen, values.layer(0), _ROUGH)
    return values
