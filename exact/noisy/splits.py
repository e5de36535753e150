"""Splits a belief exactly into listed beliefs, so that their lower bounds give it the highest one.

That is a small linear program: take weights w ≥ 0 with Σ w·(listed belief) ≤ belief, and maximise Σ w·advantage. What
is left over goes to the corners, the beliefs that are sure of a level. A listed belief's *advantage* is its value less
that of the corners that it mixes. Any such weights give a valid bound, so the search may stop early.
"""

import numpy as np

from cbm_envs.engine.compiled import Array, jit

_MAX_CANDIDATES = 96
_LEAST_FIT = 1e-3  # a candidate must be able to make up this share of the belief
_LEAST_PROBABILITY = 1e-5  # a rarer reading reveals the level, which costs the bound nothing to speak of
_LEAST_PROFIT = 1e-4  # of the largest; the simplex method stops below it
_LEAST_PIVOT = 1e-7
_SLACK = -1  # stands for a slack variable in the basis


@jit
def _reduce_profits(columns: Array, profits: Array, duals: Array, reduced_profits: Array) -> None:
    reduced_profits[:] = profits
    for row in range(len(duals)):
        if duals[row] != 0:
            for column in range(len(profits)):
                reduced_profits[column] -= duals[row] * columns[row, column]


@jit
def _ratio_test(basic_values: Array, direction: Array) -> tuple[int, float]:
    """Return the row whose basic variable first falls to 0 along the direction (or -1), and the step until then."""
    leaving = -1
    step = np.inf
    for row in range(len(direction)):
        if direction[row] > _LEAST_PIVOT and basic_values[row] < step * direction[row]:
            leaving = row
            step = basic_values[row] / direction[row]
    return leaving, step


@jit
def _pivot(inverse: Array, duals: Array, direction: Array, leaving: int, profit: float) -> None:
    """Update the transposed inverse of the basis, and the dual prices."""
    for k in range(len(duals)):
        factor = inverse[k, leaving] / direction[leaving]
        if factor != 0:
            for row in range(len(duals)):
                inverse[k, row] -= factor * direction[row]
            inverse[k, leaving] = factor
            duals[k] += profit * factor


@jit
def _pack(columns: Array, profits: Array) -> Array:
    """Maximise profits·x over x ≥ 0 with columns @ x ≤ 1, by the revised simplex method."""
    row_count, column_count = columns.shape
    basis = np.full(row_count, _SLACK)
    basic_values = np.ones(row_count)
    inverse = np.eye(row_count)  # of the basis, transposed, so that the inner loops run along its rows
    duals = np.zeros(row_count)
    reduced_profits = np.empty(column_count)
    direction = np.empty(row_count)
    least_profit = _LEAST_PROFIT * profits.max()
    for _ in range(2 * row_count):
        _reduce_profits(columns, profits, duals, reduced_profits)
        entering = int(reduced_profits.argmax())
        best_slack = int(duals.argmin())
        profit = max(reduced_profits[entering], -duals[best_slack])
        if profit < least_profit:
            break
        if profit > reduced_profits[entering]:
            entering = _SLACK
            direction[:] = inverse[best_slack]
        else:
            direction[:] = 0
            for k in range(row_count):
                for row in range(row_count):
                    direction[row] += inverse[k, row] * columns[k, entering]

        leaving, step = _ratio_test(basic_values, direction)
        if leaving < 0:
            break
        _pivot(inverse, duals, direction, leaving, profit)
        for row in range(row_count):
            basic_values[row] = max(basic_values[row] - step * direction[row], 0.0)
        basic_values[leaving] = step
        basis[leaving] = entering

    solution = np.zeros(column_count)
    for row in range(row_count):
        if basis[row] != _SLACK:
            solution[basis[row]] = basic_values[row]
    return solution


@jit
def _candidates(listed: Array, advantages: Array, reciprocals: Array) -> tuple[Array, Array]:
    """Return the useful listed beliefs that fit best, and the largest share of the belief that each could make up."""
    level_count, listed_count = listed.shape
    largest_ratios = np.zeros(listed_count, np.float32)  # of a listed belief's probabilities to the belief's
    for level in range(level_count):
        reciprocal = np.float32(reciprocals[level])
        probabilities = listed[level]
        for j in range(listed_count):
            largest_ratios[j] = max(largest_ratios[j], probabilities[j] * reciprocal)
    candidates = np.flatnonzero((largest_ratios < 1 / _LEAST_FIT) & (advantages > 0))
    if len(candidates) > _MAX_CANDIDATES:
        best_first = np.argpartition(largest_ratios[candidates], _MAX_CANDIDATES)
        candidates = candidates[best_first[:_MAX_CANDIDATES]]
    return candidates, 1 / largest_ratios[candidates].astype(np.float64)


@jit
def _split(posterior: Array, listed: Array, advantages: Array, weights: Array) -> None:
    """Set the weights of the listed beliefs [level, belief], of which the first are the corners."""
    level_count = len(posterior)
    probability = posterior.sum()
    weights[:] = 0
    weights[:level_count] = posterior
    if probability < _LEAST_PROBABILITY:
        return
    reciprocals = probability / np.maximum(posterior, 1e-30 * probability)
    candidates, fits = _candidates(listed, advantages, reciprocals)
    if len(candidates) == 0:
        return

    # Scale the program so that each level has room for 1, and each candidate alone just fills its tightest level.
    columns = np.empty((level_count, len(candidates)))
    for level in range(level_count):
        for j in range(len(candidates)):
            columns[level, j] = listed[level, candidates[j]] * reciprocals[level] * fits[j]
    amounts = _pack(columns, advantages[candidates] * fits)

    filled_shares = np.zeros(level_count)
    for used in np.flatnonzero(amounts):
        filled_shares += amounts[used] * columns[:, used]
    shrinkage = 1 / max(filled_shares.max(), 1.0)  # whatever the rounding, the parts must fit
    weights[candidates] = amounts * fits * (shrinkage * probability)
    weights[:level_count] = posterior * (1 - shrinkage * filled_shares)


@jit
def split_readings(
    prior: Array, likelihoods: Array, listed: Array, advantages: Array, values: Array
) -> tuple[Array, Array]:
    """Split the belief after each reading.

    Args:
        prior: The probability of each level before the reading.
        likelihoods: The probabilities [reading, level].
        listed: The listed beliefs [level, belief], the corners first.
        advantages: What the split maximises, for each listed belief.
        values: Any other number for each listed belief.

    Returns:
        Each listed belief's weight over all readings, and each reading's weighted sum of `values`.
    """
    total_weights = np.zeros(len(advantages))
    weights = np.empty(len(advantages))
    part_values = np.zeros(len(likelihoods))
    for reading in range(len(likelihoods)):
        _split(prior * likelihoods[reading], listed, advantages, weights)
        for j in range(len(advantages)):
            total_weights[j] += weights[j]
            part_values[reading] += weights[j] * values[j]
    return total_weights, part_values
