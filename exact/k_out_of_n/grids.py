"""Chooses the components' grids, one belief at a time.

A split tells the policy a little about the state, which makes the bound too low. The *leak* of a split is the height
that it adds. Under a component's habit, its grid is a small Markov chain, which says how often each belief is split.
The next belief to join a grid is the one whose leaks, at their prices, are greatest for the growth of the table.
"""

import math

import numpy as np

from cbm_envs.engine.compiled import Array
from exact.k_out_of_n import splits
from exact.k_out_of_n.habits import Habit
from exact.k_out_of_n.splits import Grid
from exact.k_out_of_n.system import Filter, System

_CANDIDATES = 24  # the beliefs that leak most
_TARGETS = 100  # those whose leaks a candidate may stop
_LEAST_LOSS = 1e-13  # in the unit of the tables
_LEAST_PIVOT = 1e-9
_TIE = 1e-3


def _first_of_largest(scores: Array) -> int:
    """Rounding does not decide between scores that are equal."""
    return int(np.argmax(scores >= scores.max() * (1 - _TIE)))


class _GrowingGrid:
    """One component's grid, with the belief that would join it next.

    Attributes:
        grid: The grid so far.
        gain: What the next belief would add to the bound, roughly; 0 if there is none.
    """

    def __init__(self, component: Filter, grid: Grid, habit: Habit, survival: float) -> None:
        self._component = component
        self._habit = habit
        self._survival = survival
        self.grid = grid
        self._shares = habit.work_shares(self.grid.beliefs)
        self._choose()

    def grow(self) -> None:
        """Add the next belief."""
        self.grid = Grid.of(np.concatenate([self.grid.beliefs, self._next]))
        self._shares = np.concatenate([self._shares, self._habit.work_shares(self._next)])
        self._choose()

    def _choose(self) -> None:
        beliefs, parts, visits = self._split_beliefs()
        heights = splits.height(beliefs)
        part_heights = self.grid.heights[parts.points]
        weights = visits * self._habit.prices(beliefs)
        losses = weights * splits.leaks(self.grid, beliefs, parts)
        worst = np.argsort(-losses.astype(np.float32), kind="stable")[:_TARGETS]
        targets = worst[(losses[worst] > _LEAST_LOSS) & (parts.points[worst, 0] != parts.points[worst, 1])]
        self.gain = 0.0
        if not len(targets):
            return

        # What one step of the simplex method would gain, for each target, by bringing in each candidate.
        candidates = targets[:_CANDIDATES]
        coordinates = beliefs[candidates] @ np.linalg.inv(self.grid.beliefs[parts.points[targets]])
        slopes = np.einsum("tcp,tp->tc", coordinates, part_heights[targets]) - heights[candidates]
        room = np.full(coordinates.shape, np.inf)
        np.divide(parts.weights[targets, None], coordinates, out=room, where=coordinates > _LEAST_PIVOT)
        gains = weights[targets] @ (np.maximum(slopes, 0) * np.minimum(room.min(axis=2), 1))
        best = _first_of_largest(gains)
        self.gain = float(gains[best])
        self._next = beliefs[candidates[best], None]

    def _split_beliefs(self) -> tuple[Array, splits.Splits, Array]:
        """Return the start and all beliefs that follow the points, their splits, and how often each is met."""
        size = self.grid.size
        rows, work, probabilities, posteriors = self._component.successors(self.grid.beliefs)
        flows = self._survival * probabilities * self._shares[rows, work]
        beliefs = np.concatenate([self._component.start[None], posteriors])
        parts = splits.split(self.grid, beliefs)

        arrivals = np.bincount(parts.points[0], parts.weights[0], size)
        moves = np.zeros((size, size))
        np.add.at(moves, (parts.points[1:], rows[:, None]), flows[:, None] * parts.weights[1:])
        point_visits = np.linalg.solve(np.eye(size) - moves, arrivals)
        return beliefs, parts, np.concatenate([[1.0], point_visits[rows] * flows])


def extend(system: System, grids: list[Grid], habits: list[Habit], most_entries: int, most_points: int) -> list[Grid]:
    """Extend the grids, up to `most_entries` in their product and `most_points` in each beside its corners."""
    survival = 1 - 1 / system.model.mechanics.weight_of_steps  # a chain that lasts as long as an episode
    growing = [_GrowingGrid(*parts, survival) for parts in zip(system.filters, grids, habits, strict=True)]
    limits = np.array([component.states + most_points for component in system.filters])
    while True:
        sizes = np.array([one.grid.size for one in growing])
        fits = (math.prod(sizes.tolist()) * (sizes + 1) <= most_entries * sizes) & (sizes < limits)
        gains = np.array([one.gain for one in growing])
        scores = fits * gains * sizes
        if scores.max() <= 0:
            return [one.grid for one in growing]
        growing[_first_of_largest(scores)].grow()
