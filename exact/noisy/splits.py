"""Splits a belief exactly into known beliefs, so that their lower bounds give it the highest one.

That is a small linear program: take weights w ≥ 0 with Σ w·(known belief) ≤ belief, and maximise Σ w·gain. What is left
over goes to the corners, the beliefs that are sure of a level. Any such weights give a valid bound, so the search may
stop early.
"""

import numpy as np

from cbm_envs.engine.compiled import Array, jit

_CANDIDATES = 96
_LEAST_FIT = 1e-3
_LEAST_CHANCE = 1e-5  # a rarer reading reveals the level, which costs the bound nothing to speak of


@jit
def _pack(columns: Array, gains: Array) -> Array:
    """Maximise gains·x over x ≥ 0 with columns @ x ≤ 1, by the revised simplex method."""
    size, count = columns.shape
    inverse, room, duals, basis = np.eye(size), np.ones(size), np.zeros(size), np.full(size, -1)
    reduced, direction, enough = np.empty(count), np.empty(size), 1e-4 * gains.max()
    for _ in range(2 * size):
        reduced[:] = gains
        for k in range(size):
            if duals[k] != 0:
                for j in range(count):
                    reduced[j] -= duals[k] * columns[k, j]
        entering, slack = int(reduced.argmax()), int(duals.argmin())
        rate = max(reduced[entering], -duals[slack])
        if rate < enough:
            break
        direction[:] = 0
        if rate > reduced[entering]:
            entering, direction[:] = -1, inverse[slack]
        else:
            for k in range(size):  # `inverse` is kept transposed
                for i in range(size):
                    direction[i] += inverse[k, i] * columns[k, entering]
        leaving, step = -1, np.inf
        for i in range(size):
            if direction[i] > 1e-7 and room[i] < step * direction[i]:
                leaving, step = i, room[i] / direction[i]
        if leaving < 0:
            break
        for k in range(size):
            pivot = inverse[k, leaving] / direction[leaving]
            if pivot != 0:
                for i in range(size):
                    inverse[k, i] -= pivot * direction[i]
                inverse[k, leaving] = pivot
                duals[k] += rate * pivot
        for i in range(size):
            room[i] = max(room[i] - step * direction[i], 0.0)
        room[leaving], basis[leaving] = step, entering
    amounts = np.zeros(count)
    for i in range(size):
        if basis[i] >= 0:
            amounts[basis[i]] = room[i]
    return amounts


@jit
def _split(masses: Array, known: Array, gains: Array, weights: Array) -> None:
    """Set the weights of the known beliefs [level, belief], of which the first are the corners."""
    size, count = known.shape
    crowding, scales = np.zeros(count, np.float32), masses.sum() / np.maximum(masses, 1e-30 * masses.sum())
    weights[:], weights[:size] = 0, masses
    if masses.sum() < _LEAST_CHANCE:
        return
    for k in range(size):
        scale, row = np.float32(scales[k]), known[k]
        for j in range(count):
            crowding[j] = max(crowding[j], row[j] * scale)
    chosen = np.flatnonzero((crowding < 1 / _LEAST_FIT) & (gains > 0))
    if len(chosen) > _CANDIDATES:
        chosen = chosen[np.argpartition(crowding[chosen], _CANDIDATES)[:_CANDIDATES]]
    if len(chosen) == 0:
        return
    columns, fits = np.empty((size, len(chosen))), 1 / crowding[chosen].astype(np.float64)
    for k in range(size):
        for j in range(len(chosen)):
            columns[k, j] = known[k, chosen[j]] * scales[k] * fits[j]
    amounts = _pack(columns, gains[chosen] * fits)
    loads = np.zeros(size)
    for used in np.flatnonzero(amounts):
        loads += amounts[used] * columns[:, used]
    shrink = 1 / max(loads.max(), 1.0)  # whatever the rounding, the parts must fit
    weights[chosen], weights[:size] = amounts * fits * (shrink * masses.sum()), masses * (1 - shrink * loads)


@jit
def split_readings(predicted: Array, readings: Array, known: Array, gains: Array, worth: Array) -> tuple[Array, Array]:
    """Split the belief after each reading. Return the summed weights, and for each reading the parts' `worth`."""
    total, weights, parts = np.zeros(len(gains)), np.empty(len(gains)), np.zeros(len(readings))
    for reading in range(len(readings)):
        _split(predicted * readings[reading], known, gains, weights)
        for j in range(len(gains)):
            total[j] += weights[j]
            parts[reading] += weights[j] * worth[j]
    return total, parts
