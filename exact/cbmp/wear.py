"""The chances of a period's wear, in grid steps."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from cbm_envs import CBMP
from cbm_envs.engine.compiled import Array

NEVER = 1e-12  # a rate with a smaller chance of any wear in a period counts as causing none

_KEPT_ENTRIES, _PIECE_ENTRIES = 2_000_000, 250_000
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


class Wear(NamedTuple):
    """A row for each rate. Taking the chances given that the level moves keeps very slow wear accurate."""

    moves: Array  # the chance of any wear
    jumps: Array  # [j]: the chance of j steps, given any wear; 0 at j = 0
    beyond: Array  # [j]: the chance of more than j steps, given any wear


def _cell_chances(shape: float, step: Array, edges: Array) -> Array:
    """The gamma density's integrals over the unit cells that start at `edges`, for scales of 1 / `step`.

    Away from 0 it is smooth across a cell, and the quadrature factors into a matrix product: many times faster than
    the incomplete gamma function, and as accurate.
    """
    within = (_NODES + 1) / 2
    chances = np.multiply.outer(-step, edges)
    chances += (shape - 1) * np.log(edges)
    chances += (shape * np.log(step) - math.lgamma(shape))[:, None]
    np.exp(chances, out=chances)
    chances *= (np.exp(-np.outer(step, within)) * _WEIGHTS / 2) @ (1 + np.outer(within, 1 / edges)) ** (shape - 1)
    return chances


def wear_distribution(model: CBMP, mean_steps: Array, length: int | None = None) -> Wear:
    """Return the chances of 0 to `length - 1` steps, or of all that do not take a new unit to failure."""
    length = length or model.mechanics.levels
    shape = model.mechanics.wear_shape
    step = shape / np.maximum(mean_steps, 1e-100)
    head = min(length, 4 + math.ceil(shape))
    edges = np.arange(length) + 0.5
    exceeding = special.gammaincc(shape, np.outer(step, np.append(edges[:head], edges[-1])))
    jumps = np.zeros((len(step), length))
    jumps[:, 1:head] = exceeding[:, : head - 1] - exceeding[:, 1:head]
    jumps[:, head:] = _cell_chances(shape, step, edges[head - 1 : -1])
    moves = np.where(exceeding[:, 0] < NEVER, 0, exceeding[:, 0])
    given_move = ((moves > 0) / np.maximum(moves, NEVER))[:, None]
    jumps *= given_move
    beyond = np.empty_like(jumps)
    beyond[:, :-1], beyond[:, -1:] = jumps[:, 1:], exceeding[:, -1:] * given_move
    np.cumsum(beyond[:, ::-1], axis=1, out=beyond[:, ::-1])
    return Wear(moves, jumps, beyond)


def new_unit_transitions(model: CBMP, rates: Array) -> Array:
    """Return a row for each rate: the chances of a new unit's level after one period."""
    wear = wear_distribution(model, model.mechanics.mean_steps(rates))
    chances = np.column_stack([wear.jumps, wear.beyond[:, -1]]) * wear.moves[:, None]
    chances[:, 0] = 1 - wear.moves
    return chances


def shift_to_levels(first: Array, levels: Array) -> Array:
    """From rows of chances for a new unit, make those for units at these levels."""
    steps = np.arange(first.shape[1]) - levels[:, None]
    rows = np.take_along_axis(first, steps.clip(0), axis=1) * (steps >= 0)
    rows[:, -1] = np.take_along_axis(first[:, ::-1].cumsum(axis=1), levels[:, None], axis=1)[:, 0]
    return np.asarray(rows / rows.sum(axis=1, keepdims=True))


@functools.lru_cache(maxsize=2)
def transition_matrices(unit: CBMP) -> Array:
    """Return the chances [rate, level, next level] of a period at each listed rate."""
    size = unit.mechanics.levels + 1
    rows = (np.broadcast_to(first, (size, size)) for first in new_unit_transitions(unit, unit.mechanics.rates))
    return np.array([shift_to_levels(first, np.arange(size)) for first in rows])


class WearByRate:
    """The wear laws of a set of rates. A continuous policy may have as many rates as states, so laws come in pieces."""

    def __init__(self, model: CBMP, rates: Array) -> None:
        self._model, self._rates, self._kept = model, np.unique(rates), None
        if len(self._rates) * model.mechanics.levels <= _KEPT_ENTRIES:
            self._kept = wear_distribution(model, model.mechanics.mean_steps(self._rates))

    def moves(self, rates: Array) -> Array:
        """Return the chance of any wear at each rate."""
        law = self._kept or wear_distribution(self._model, self._model.mechanics.mean_steps(self._rates), 1)
        return law.moves[np.searchsorted(self._rates, rates)]

    def pieces(self, levels: Array, rates: Array) -> Iterator[tuple[slice, Array, Wear]]:
        """Go through pairs of a working level and a rate, in order. Yield some of them, their rows, and a law."""
        if self._kept:
            yield slice(None), np.searchsorted(self._rates, rates), self._kept
            return
        mechanics, first = self._model.mechanics, 0
        changes = np.cumsum(np.diff(rates, prepend=0) != 0)
        while first < len(levels):
            last = np.searchsorted(changes, changes[first] + max(_PIECE_ENTRIES // mechanics.levels, 1))
            piece = slice(first, int(last))
            distinct, rows = np.unique(rates[piece], return_inverse=True)
            length = mechanics.levels - int(levels[piece].min())
            yield piece, rows, wear_distribution(self._model, mechanics.mean_steps(distinct), length)
            first = piece.stop


# The former names, until nothing imports them.
Laws = WearByRate
listed_laws = transition_matrices
first_periods = new_unit_transitions
shifted = shift_to_levels
