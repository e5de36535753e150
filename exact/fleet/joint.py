"""The joint states of a small fleet, and the Markov chain that a policy makes of them.

A *pattern* lists the periods left of each unit, and a *block* holds all combinations of levels for one pattern. Units
wear independently, so an expectation over a block is one small sum along each unit's axis. States whose first units
have the same laws share the sums along those axes.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from cbm_envs import Fleet
from cbm_envs.core.checks import TooLargeError
from cbm_envs.engine.compiled import Array, jit
from exact import progress
from exact.fleet.periods import Period

_RESIDUAL = 1e-12  # of the long-run shares
_MOST_ITERATIONS = 1500


def state_count(model: Fleet) -> int:
    """Return the number of joint states."""
    mechanics, units = model.mechanics, model.units
    patterns = sum(math.comb(units, busy) * (mechanics.countdown - 1) ** busy for busy in range(mechanics.crews + 1))
    return int(patterns * (mechanics.levels + 1) ** units)


def sorted_patterns(model: Fleet, longest: int) -> list[tuple[int, ...]]:
    """List the rising patterns with at most `longest` periods left that the crews allow."""
    crews = model.mechanics.crews
    busy = itertools.combinations_with_replacement(range(longest + 1), crews)
    return [(0,) * (model.units - crews) + own for own in busy]


class Space:
    """Numbers the joint states, block after block.

    If `exchangeable`, only rising patterns are listed, and the units of any state are put into that order.
    """

    def __init__(self, model: Fleet, exchangeable: bool) -> None:
        self.model, self._exchangeable, mechanics = model, exchangeable, model.mechanics
        if exchangeable:
            patterns = sorted_patterns(model, mechanics.countdown - 1)
        else:
            every = itertools.product(range(mechanics.countdown), repeat=model.units)
            patterns = [own for own in every if np.count_nonzero(own) <= mechanics.crews]
        self.patterns, self.shape = np.array(patterns), (mechanics.levels + 1,) * model.units
        self.block_size = math.prod(self.shape)
        self.size = len(patterns) * self.block_size
        self._places = mechanics.countdown ** np.arange(model.units)[::-1]

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        """Yield the levels and the periods left of each block's states."""
        levels = np.ascontiguousarray(np.indices(self.shape).reshape(self.model.units, -1).T)
        for pattern in self.patterns:
            yield levels, np.tile(pattern, (len(levels), 1))

    def order(self, lefts: Array) -> Array:
        """Return, for each fleet, the unit on each axis."""
        return np.argsort(lefts * self._exchangeable, axis=1, kind="stable")

    def block_of(self, lefts: Array) -> Array:
        """Return the block of each pattern, which must be in order."""
        codes = self.patterns @ self._places
        return np.searchsorted(codes, lefts @ self._places).clip(max=len(codes) - 1)

    def index(self, levels: Array, lefts: Array) -> Array:
        """Return the number of each state."""
        levels, lefts = (np.take_along_axis(own, self.order(lefts), axis=1) for own in (levels, lefts))
        return np.asarray(self.block_of(lefts) * self.block_size + np.ravel_multi_index(tuple(levels.T), self.shape))


@jit
def _expect(values: Array, blocks: Array, rows: Array, shared: Array, laws: Array, spans: Array) -> Array:
    units, size = rows.shape[1], laws.shape[1]
    expected, sums = np.empty(len(rows)), np.empty((units, values.shape[1]))
    for i in range(len(rows)):
        if shared[i] < 0:
            sums[0] = values[blocks[i]]
        for axis in range(max(shared[i], 0), units - 1):
            row, width = rows[i, axis], np.uint64(size ** (units - 1 - axis))
            sums[axis + 1, :width] = 0
            for k in range(spans[row, 0], spans[row, 1]):
                chance, first = laws[row, k], np.uint64(k) * width
                for j in range(width):
                    sums[axis + 1, j] += chance * sums[axis, first + j]
        row, total = rows[i, units - 1], 0.0
        for k in range(np.uint64(spans[row, 0]), np.uint64(spans[row, 1])):
            total += laws[row, k] * sums[units - 1, k]
        expected[i] = total
    return expected


@jit
def _carry(masses: Array, blocks: Array, rows: Array, shared: Array, laws: Array, spans: Array, after: Array) -> None:
    """The transpose of `_expect`: the same sums, in the reverse order."""
    units, size = rows.shape[1], laws.shape[1]
    sums = np.zeros((units, after.shape[1]))
    for i in range(len(rows) - 1, -1, -1):
        row, mass = rows[i, units - 1], masses[i]
        for k in range(np.uint64(spans[row, 0]), np.uint64(spans[row, 1])):
            sums[units - 1, k] += laws[row, k] * mass
        for axis in range(units - 2, max(shared[i], 0) - 1, -1):
            row, width = rows[i, axis], np.uint64(size ** (units - 1 - axis))
            for k in range(spans[row, 0], spans[row, 1]):
                chance, first = laws[row, k], np.uint64(k) * width
                for j in range(width):
                    sums[axis, first + j] += chance * sums[axis + 1, j]
            sums[axis + 1, :width] = 0
        if shared[i] < 0:
            after[blocks[i]] += sums[0]
            sums[0] = 0


class Chain:
    """The steps from some states of a space, given the period that follows each."""

    def __init__(self, space: Space, period: Period) -> None:
        self._space, order = space, space.order(period.lefts)
        lefts, rows = (np.take_along_axis(own, order, axis=1) for own in (period.lefts, period.rows))
        laws = np.vstack([period.laws, np.eye(1, period.laws.shape[1])])  # the last row is that of a renewal
        keys = np.column_stack([space.block_of(np.maximum(lefts - 1, 0)), np.where(lefts == 1, len(laws) - 1, rows)])
        self._sorted = np.lexsort(keys.T[::-1])
        keys = keys[self._sorted].astype(np.int32)
        differs = np.diff(keys, axis=0, prepend=-1) != 0
        differs[:, -1] = True
        shared = (differs.argmax(axis=1) - 1).astype(np.int8)  # axes in common with the row before; -1 in a new block
        spans = np.column_stack([(laws > 0).argmax(axis=1), laws.shape[1] - (laws[:, ::-1] > 0).argmax(axis=1)])
        self._arrays = keys[:, 0].copy(), keys[:, 1:].copy(), shared, laws, spans

    def expect(self, values: Array) -> Array:
        """Return the expected value of each next state."""
        expected = np.empty(len(self._sorted))
        expected[self._sorted] = _expect(values.reshape(-1, self._space.block_size), *self._arrays)
        return expected

    def carry(self, masses: Array) -> Array:
        """Return where these masses are after a period."""
        after = np.zeros((len(self._space.patterns), self._space.block_size))
        _carry(masses[self._sorted], *self._arrays, after)
        return after.ravel()

    def long_run(self) -> Array:
        """Return each state's long-run share, from new units.

        A Krylov method only adds differences of distributions. So it keeps the chance of ending in each closed class,
        and periodic or split chains come out right.
        """
        size, count = self._space.size, itertools.count(1)

        def imbalance(shares: Array) -> Any:
            progress.report(f"following the policy's chain, pass {next(count):,}")
            change = shares - self.carry(shares)
            return change - change.mean()  # rounding must not let mass leak away

        operator, shares = scipy.sparse.linalg.LinearOperator((size, size), imbalance, dtype=float), np.eye(1, size)[0]
        for _ in range(50):  # spread the start, as one sharp peak can make the method break down
            shares = (shares + self.carry(shares)) / 2
        linalg, goal = scipy.sparse.linalg, {"rtol": 0, "atol": _RESIDUAL}
        for method, most in [(linalg.bicgstab, _MOST_ITERATIONS)] * 2 + [(linalg.lgmres, _MOST_ITERATIONS // 10)]:
            with np.errstate(all="ignore"):
                found = shares + method(operator, -imbalance(shares), maxiter=most, **goal)[0]
            if (
                np.linalg.norm(imbalance(found)) < np.linalg.norm(imbalance(shares))
                and abs(np.abs(found).sum() - 1) < 1e-3
            ):
                shares = found
            if np.linalg.norm(imbalance(shares)) < 10 * _RESIDUAL:
                return np.asarray(shares.clip(0) / shares.clip(0).sum())
        raise TooLargeError("the policy's chain mixes too slowly for an exact value")
