"""The distribution of one period's wear, in grid steps.

The wear X is gamma distributed, with the same shape at every production rate. It is rounded to the nearest step:

    P(j steps) = P(j − 1/2 < X ≤ j + 1/2)
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from cbm_envs import CBMP
from cbm_envs.engine.compiled import Array

NEVER = 1e-12  # a rate with a smaller probability of any wear in a period counts as causing none

_KEPT_ENTRIES = 2_000_000  # rates times levels, up to which all distributions are kept at once
_PIECE_ENTRIES = 250_000  # the same for one piece, otherwise
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(12)


class WearDistribution(NamedTuple):
    """One period's wear at several rates. Conditioning on there being any wear keeps very slow wear accurate.

    Attributes:
        p_move: [rate]: the probability of any wear.
        pmf: [rate, j]: the probability of j steps, given any wear. It is 0 at j = 0.
        tail: [rate, j]: the probability of more than j steps, given any wear.
    """

    p_move: Array
    pmf: Array
    tail: Array


def _cell_probabilities(shape: float, inverse_scales: Array, starts: Array) -> Array:
    """Integrate the gamma density over the cells from `starts` to `starts + 1`. Return a row for each scale.

    With b as the inverse scale, the density at x + s is

        f(x + s) = f(x) · exp(−b s) · (1 + s / x)^(shape − 1).

    One factor has no x, and the other no b, so Gauss quadrature over s is a matrix product. Away from 0 that is as
    accurate as the incomplete gamma function, and many times faster.
    """
    # f(x), built in place from its logarithm, as the table is large.
    density = np.multiply.outer(-inverse_scales, starts)
    density += (shape - 1) * np.log(starts)
    density += (shape * np.log(inverse_scales) - math.lgamma(shape))[:, None]
    np.exp(density, out=density)

    offsets = (_GAUSS_NODES + 1) / 2
    weighted_decay = np.exp(-np.outer(inverse_scales, offsets)) * _GAUSS_WEIGHTS / 2
    growth = (1 + np.outer(offsets, 1 / starts)) ** (shape - 1)
    density *= weighted_decay @ growth
    return density


def wear_distribution(model: CBMP, mean_steps: Array, length: int | None = None) -> WearDistribution:
    """Tabulate a period's wear.

    Args:
        model: The unit.
        mean_steps: The mean wear at each rate, in grid steps.
        length: The table covers 0 to `length - 1` steps. By default, that is all that leave a new unit working.
    """
    length = length or model.mechanics.levels
    shape = model.mechanics.wear_shape
    inverse_scales = shape / np.maximum(mean_steps, 1e-100)
    upper_edges = np.arange(length) + 0.5

    # Near 0 the density is too steep for quadrature, so the first cells come from the survival function.
    head = min(length, 4 + math.ceil(shape))
    survival = special.gammaincc(shape, np.outer(inverse_scales, upper_edges[:head]))
    pmf = np.zeros((len(mean_steps), length))
    pmf[:, 1:head] = survival[:, :-1] - survival[:, 1:]
    pmf[:, head:] = _cell_probabilities(shape, inverse_scales, upper_edges[head - 1 : -1])

    p_move = np.where(survival[:, 0] < NEVER, 0, survival[:, 0])
    given_move = np.where(p_move > 0, 1 / np.maximum(p_move, NEVER), 0)
    pmf *= given_move[:, None]

    # Summed from the far end, so that small probabilities keep their digits.
    tail = np.empty_like(pmf)
    tail[:, :-1] = pmf[:, 1:]
    tail[:, -1] = special.gammaincc(shape, inverse_scales * upper_edges[-1]) * given_move
    np.cumsum(tail[:, ::-1], axis=1, out=tail[:, ::-1])
    return WearDistribution(p_move, pmf, tail)


def wear_at(model: CBMP, rates: Array, length: int | None = None) -> WearDistribution:
    """Do as `wear_distribution`, for these production rates."""
    return wear_distribution(model, model.mechanics.mean_steps(rates), length)


def new_unit_transitions(model: CBMP, rates: Array) -> Array:
    """Return the probabilities [rate, level] of a new unit's level after one period."""
    wear = wear_at(model, rates)
    p_failure = wear.tail[:, -1]
    transitions = np.column_stack([wear.pmf, p_failure]) * wear.p_move[:, None]
    transitions[:, 0] = 1 - wear.p_move
    return transitions


def shift_to_levels(from_new: Array, levels: Array) -> Array:
    """Turn rows of transition probabilities of a new unit into those of units at these levels, one level a row."""
    steps = np.arange(from_new.shape[1]) - levels[:, None]
    rows = np.take_along_axis(from_new, steps.clip(0), axis=1)
    rows[steps < 0] = 0
    # A unit at level k fails by any jump that would take a new unit to within k steps of failure.
    near_failure = from_new[:, ::-1].cumsum(axis=1)
    rows[:, -1] = near_failure[np.arange(len(levels)), levels]
    return np.asarray(rows / rows.sum(axis=1, keepdims=True))


@functools.lru_cache(maxsize=2)
def transition_matrices(model: CBMP) -> Array:
    """Return the probabilities [rate, level, next level] of a period at each rate of the discrete actions."""
    size = model.mechanics.levels + 1
    matrices = []
    for from_new in new_unit_transitions(model, model.mechanics.rates):
        repeated = np.broadcast_to(from_new, (size, size))
        matrices.append(shift_to_levels(repeated, np.arange(size)))
    return np.array(matrices)


class WearByRate:
    """The wear at each of a set of rates.

    A continuous policy may have as many rates as states. Their distributions would not fit in memory together, so
    they are then calculated a piece at a time.
    """

    def __init__(self, model: CBMP, rates: Array) -> None:
        self._model = model
        self._rates = np.unique(rates)
        self._kept: WearDistribution | None = None
        if len(self._rates) * model.mechanics.levels <= _KEPT_ENTRIES:
            self._kept = wear_at(model, self._rates)

    def p_move(self, rates: Array) -> Array:
        """Return the probability of any wear at each of these rates."""
        wear = self._kept
        if wear is None:
            wear = wear_at(self._model, self._rates, length=1)
        return wear.p_move[np.searchsorted(self._rates, rates)]

    def pieces(self, levels: Array, rates: Array) -> Iterator[tuple[slice, Array, WearDistribution]]:
        """Go through pairs of a working level and a rate, in order.

        Yields:
            A slice of the pairs, the row of the distribution for each pair in it, and the distribution.
        """
        if self._kept is not None:
            yield slice(None), np.searchsorted(self._rates, rates), self._kept
            return
        failed = self._model.mechanics.levels
        rates_per_piece = max(_PIECE_ENTRIES // failed, 1)
        rate_changes = np.cumsum(np.diff(rates, prepend=0) != 0)
        start = 0
        while start < len(levels):
            stop = int(np.searchsorted(rate_changes, rate_changes[start] + rates_per_piece))
            piece = slice(start, stop)
            distinct_rates, rows = np.unique(rates[piece], return_inverse=True)
            steps_to_failure = failed - int(levels[piece].min())
            yield piece, rows, wear_at(self._model, distinct_rates, steps_to_failure)
            start = stop
