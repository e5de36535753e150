"""What the bound's own policy does with each component, and what its splits cost. Both are found by playing."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import distance

from cbm_envs.engine.compiled import Array
from cbm_envs.k_out_of_n.dynamics import KINDS_OF_WORK
from exact.k_out_of_n import lookups, splits
from exact.k_out_of_n.values import Values, cost_unit, first_of_least

_LONGEST_EPISODE = 100  # steps
_LEAST_WEIGHT = 0.03  # of a step that is played
_LEAST_LEAK = 1e-7
_EARLIER_WEIGHT = 0.3  # of what was seen on earlier grids
_PRICED_SHARE = 0.25  # of the steps that were played

# Squared distances between beliefs, within which they are treated alike.
_SAME_WORK = 1e-4
_SAME_PRICE = 0.03
_SHARE_OF_MEAN_PRICE = 0.3  # is added to every price, as a sample can miss a loss


class Samples(NamedTuple):
    """Some beliefs of one component, with a row of amounts that were added up at each."""

    beliefs: Array
    amounts: Array

    @staticmethod
    def summed(beliefs: Array, amounts: Array) -> "Samples":
        """Add up the rows of equal beliefs."""
        firsts, places = splits.distinct(beliefs)
        totals = np.zeros((len(firsts), amounts.shape[1]))
        np.add.at(totals, places, amounts)
        return Samples(beliefs[firsts], totals)

    def after(self, earlier: "Samples") -> "Samples":
        """Add earlier samples, with less weight."""
        beliefs = np.concatenate([self.beliefs, earlier.beliefs])
        return Samples.summed(beliefs, np.concatenate([self.amounts, _EARLIER_WEIGHT * earlier.amounts]))

    def near(self, beliefs: Array, radius: float) -> Array:
        """Add up the amounts around each of some beliefs. Those further than the radius count for less and less."""
        distances = distance.cdist(beliefs.cumsum(axis=1), self.beliefs.cumsum(axis=1), "sqeuclidean")
        closeness = radius / (radius + distances)
        return np.asarray(closeness**2 @ self.amounts)


class Habit(NamedTuple):
    """How one component is treated.

    Attributes:
        work: How often each belief got each kind of work.
        losses: What the bound lost by splitting each belief, and the leak of those splits.
    """

    work: Samples
    losses: Samples

    def work_shares(self, beliefs: Array) -> Array:
        """Guess the probabilities [belief, work] from the beliefs nearby."""
        counts = self.work.near(beliefs, _SAME_WORK)
        return np.asarray(counts / counts.sum(axis=1, keepdims=True))

    def prices(self, beliefs: Array) -> Array:
        """Guess what the bound loses for each unit of leak at these beliefs."""
        all_losses, all_leaks = self.losses.amounts.sum(axis=0)
        if all_leaks <= 0:
            return np.zeros(len(beliefs))
        losses, leaks = self.losses.near(beliefs, _SAME_PRICE).T
        return np.asarray(losses / leaks + _SHARE_OF_MEAN_PRICE * all_losses / all_leaks)

    def after(self, earlier: "Habit") -> "Habit":
        """Remember an earlier habit too. The policy changes from grid to grid, and may return to it."""
        return Habit(self.work.after(earlier.work), self.losses.after(earlier.losses))


class _Moves(NamedTuple):
    """Steps that were played. Each array but the weights is [step, component]."""

    weights: Array
    points: Array
    work: Array
    next_points: Array


def _draw(probabilities: Array, rng: np.random.Generator) -> Array:
    """Draw a column for each row."""
    cumulative = probabilities.cumsum(axis=1)
    draws = rng.random((len(cumulative), 1)) * cumulative[:, -1:]
    return np.asarray((cumulative < draws).sum(axis=1))


def _step_weights(values: Values) -> Array:
    """Return the discount of each step that is worth playing."""
    model = values.system.model
    steps = _LONGEST_EPISODE
    if model.horizon:
        steps = min(steps, model.horizon - 1)  # no work pays in the last step
    weights = model.discount ** np.arange(steps)
    return np.asarray(weights[weights >= _LEAST_WEIGHT])


def _play(values: Values, steps: int, rng: np.random.Generator) -> _Moves:
    """Play about so many steps in all. After each, the beliefs move to grid points drawn from their splits."""
    system = values.system
    grids = values.layer(0).grids
    sizes = np.array([grid.size for grid in grids])
    transitions = [part.transitions(grid.beliefs, grid) for part, grid in zip(system.filters, grids, strict=True)]
    dense_transitions = [matrix.toarray() for matrix in transitions]
    weights = _step_weights(values)
    episodes = max(steps // len(weights), 1)

    starts = [splits.interpolation(grid, start).toarray() for grid, start in zip(grids, system.start, strict=True)]
    points = np.column_stack([_draw(start.repeat(episodes, axis=0), rng) for start in starts])
    moves = []
    for step, weight in enumerate(weights):
        firsts, places = splits.distinct(points)
        choices = [points[firsts, c, None] + size * np.arange(KINDS_OF_WORK) for c, size in enumerate(sizes)]
        table = values.layer(step + 1).table
        expected = cost_unit(system) * lookups.expectations(transitions, choices, table)
        best = first_of_least(system.joint_costs + system.model.discount * expected, table.dtype)
        work = system.joint_work[best[places]]

        rows = work * sizes + points
        next_points = np.column_stack([_draw(matrix[rows[:, c]], rng) for c, matrix in enumerate(dense_transitions)])
        moves.append(_Moves(np.full(episodes, weight), points, work, next_points))
        points = next_points
    return _Moves(*(np.concatenate(arrays) for arrays in zip(*moves, strict=True)))


def _residuals(values: Values, beliefs: list[Array]) -> Array:
    """Return by how much looking one step ahead raises the bound, in the unit of the tables."""
    steps = np.zeros(len(beliefs[0]), np.intp)
    _, looked_ahead = values.look_ahead(beliefs, steps)
    return np.asarray(looked_ahead - values.at(beliefs, steps)) / cost_unit(values.system)


def _losses(values: Values, moves: _Moves, c: int, at_points: Array) -> Samples:
    """Find what the bound would gain if component c's beliefs after these moves were not split."""
    grids = values.layer(0).grids
    is_done = moves.work[:, c, None] == np.arange(KINDS_OF_WORK)
    before = grids[c].beliefs[moves.points[:, c]]
    rows, _, probabilities, posteriors = values.system.filters[c].successors(before, is_done)
    leaks = splits.leaks(grids[c], posteriors, splits.split(grids[c], posteriors))

    is_split = leaks > _LEAST_LEAK
    beliefs = [grid.beliefs[points] for grid, points in zip(grids, moves.next_points[rows[is_split]].T, strict=True)]
    beliefs[c] = posteriors[is_split]
    losses = np.zeros(len(rows))
    losses[is_split] = np.maximum(_residuals(values, beliefs) - at_points[rows[is_split]], 0.0)
    return Samples.summed(posteriors, probabilities[:, None] * np.column_stack([losses, leaks * is_split]))


def observe(values: Values, steps: int, rng: np.random.Generator) -> list[Habit]:
    """Return each component's habit, from about so many steps of play."""
    grids = values.layer(0).grids
    moves = _play(values, steps, rng)
    count = int(_PRICED_SHARE * len(moves.weights)) + 1
    chosen = rng.choice(len(moves.weights), count, p=moves.weights / moves.weights.sum())
    priced = _Moves(*(array[chosen] for array in moves))

    # Value iteration stops early, which leaves a residual at the points too.
    next_beliefs = [grid.beliefs[points] for grid, points in zip(grids, priced.next_points.T, strict=True)]
    at_points = _residuals(values, next_beliefs)
    habits = []
    for c, grid in enumerate(grids):
        is_done = moves.work[:, c, None] == np.arange(KINDS_OF_WORK)
        work = Samples.summed(grid.beliefs[moves.points[:, c]], is_done * moves.weights[:, None])
        habits.append(Habit(work, _losses(values, priced, c, at_points)))
    return habits
