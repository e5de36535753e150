"""The chances of a period's wear, in grid steps."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from cbm_envs import CBMP
from cbm_envs.compiled import Array

NEVER = 1e-12  # a rate with a smaller chance of any wear in a period counts as causing none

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


def wear_law(model: CBMP, rates: Array, length: int | None = None) -> Wear:
    """The chances of 0 to `length - 1` steps; by default, of all that do not take a new unit to failure."""
    length = length or model._levels
    shape = model._shape
    step = shape / np.maximum(model._mean_steps(rates), 1e-100)
    head = min(length, 4 + math.ceil(shape))
    edges = np.arange(length) + 0.5
    exceeding = special.gammaincc(shape, np.outer(step, np.append(edges[:head], edges[-1])))
    jumps = np.zeros((len(rates), length))
    jumps[:, 1:head] = exceeding[:, : head - 1] - exceeding[:, 1:head]
    jumps[:, head:] = _cell_chances(shape, step, edges[head - 1 : -1])
    moves = np.where(exceeding[:, 0] < NEVER, 0, exceeding[:, 0])
    given_move = ((moves > 0) / np.maximum(moves, NEVER))[:, None]
    jumps *= given_move
    beyond = np.empty_like(jumps)
    beyond[:, :-1], beyond[:, -1:] = jumps[:, 1:], exceeding[:, -1:] * given_move
    np.cumsum(beyond[:, ::-1], axis=1, out=beyond[:, ::-1])
    return Wear(moves, jumps, beyond)
