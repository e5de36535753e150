"""The Markov chain that a policy makes of a small fleet's joint states.

Its transition matrix P is never written out. Units wear independently, so an expectation over a block of states is one
small sum along each unit's axis. States whose first units have the same transitions share the sums along those axes.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy

from cbm_envs.core.checks import TooLargeError
from cbm_envs.engine.compiled import Array, jit
from exact import progress
from exact.fleet.joint import JointStates
from exact.fleet.periods import Period

_RESIDUAL = 1e-12  # of the long-run shares
_MAX_ITERATIONS = 1500
_SPREADING_STEPS = 50
_NEW_BLOCK = -1


class _Steps(NamedTuple):
    """One step from each of some states, sorted so that neighbours share as many sums as they can."""

    blocks: Array  # of the next state
    rows: Array  # [step, axis]: the row of `transitions` of the unit on that axis
    shared_axes: Array  # how many leading axes have the rows of the step before, or _NEW_BLOCK
    transitions: Array  # [row, next level]
    supports: Array  # [row]: the first next level that is possible, and one past the last


# In both kernels, sums[axis] is a block whose earlier axes are summed out. Unsigned indices spare numba the check for
# negative ones, which lets it vectorise the inner loops.
@jit
def _expect(values: Array, steps: _Steps) -> Array:
    """Return P @ values, for values [block, state in the block]."""
    blocks, rows, shared_axes, transitions, supports = steps
    last_axis = rows.shape[1] - 1
    level_count = transitions.shape[1]
    expected = np.empty(len(rows))
    sums = np.empty((last_axis + 1, values.shape[1]))
    for step in range(len(rows)):
        if shared_axes[step] == _NEW_BLOCK:
            sums[0] = values[blocks[step]]
        for axis in range(max(shared_axes[step], 0), last_axis):
            row = rows[step, axis]
            width = np.uint64(level_count ** (last_axis - axis))
            sums[axis + 1, :width] = 0
            for level in range(supports[row, 0], supports[row, 1]):
                probability = transitions[row, level]
                offset = np.uint64(level) * width
                for j in range(width):
                    sums[axis + 1, j] += probability * sums[axis, offset + j]
        row = rows[step, last_axis]
        total = 0.0
        for level in range(np.uint64(supports[row, 0]), np.uint64(supports[row, 1])):
            total += transitions[row, level] * sums[last_axis, level]
        expected[step] = total
    return expected


@jit
def _propagate(masses: Array, steps: _Steps, after: Array) -> None:
    """Add masses @ P to `after`. These are the sums of `_expect`, in the reverse order."""
    blocks, rows, shared_axes, transitions, supports = steps
    last_axis = rows.shape[1] - 1
    level_count = transitions.shape[1]
    sums = np.zeros((last_axis + 1, after.shape[1]))
    for step in range(len(rows) - 1, -1, -1):
        row = rows[step, last_axis]
        mass = masses[step]
        for level in range(np.uint64(supports[row, 0]), np.uint64(supports[row, 1])):
            sums[last_axis, level] += transitions[row, level] * mass
        for axis in range(last_axis - 1, max(shared_axes[step], 0) - 1, -1):
            row = rows[step, axis]
            width = np.uint64(level_count ** (last_axis - axis))
            for level in range(supports[row, 0], supports[row, 1]):
                probability = transitions[row, level]
                offset = np.uint64(level) * width
                for j in range(width):
                    sums[axis, offset + j] += probability * sums[axis + 1, j]
            sums[axis + 1, :width] = 0
        if shared_axes[step] == _NEW_BLOCK:
            after[blocks[step]] += sums[0]
            sums[0] = 0


def _supports(transitions: Array) -> Array:
    is_possible = transitions > 0
    first = is_possible.argmax(axis=1)
    past_last = transitions.shape[1] - is_possible[:, ::-1].argmax(axis=1)
    return np.column_stack([first, past_last])


def _shared_axes(keys: Array) -> Array:
    """Count the leading axes that each sorted key (block, row, row, ...) has in common with the one before."""
    differs = np.diff(keys, axis=0, prepend=-1) != 0
    differs[:, -1] = True  # the last axis is summed for every step
    first_difference = differs.argmax(axis=1)
    return np.asarray(first_difference - 1, np.int8)


class JointChain:
    """The steps from some joint states, given the period that follows each."""

    def __init__(self, states: JointStates, period: Period) -> None:
        self._states = states
        order = states.unit_order(period.periods_left)
        periods_left = np.take_along_axis(period.periods_left, order, axis=1)
        rows = np.take_along_axis(period.rows, order, axis=1)

        # A unit in its last period is renewed, whatever its wear. That takes one more row.
        renewal = np.eye(1, period.transitions.shape[1])
        transitions = np.vstack([period.transitions, renewal])
        rows[periods_left == 1] = len(transitions) - 1

        next_blocks = states.block_of(np.maximum(periods_left - 1, 0))
        keys = np.column_stack([next_blocks, rows])
        self._sorting = np.lexsort(keys.T[::-1])
        keys = keys[self._sorting].astype(np.int32)
        self._steps = _Steps(
            blocks=keys[:, 0].copy(),
            rows=keys[:, 1:].copy(),
            shared_axes=_shared_axes(keys),
            transitions=transitions,
            supports=_supports(transitions),
        )

    def expect(self, values: Array) -> Array:
        """Return the expected value of each next state, given a value for every joint state."""
        expected = np.empty(len(self._sorting))
        expected[self._sorting] = _expect(values.reshape(-1, self._states.block_size), self._steps)
        return expected

    def propagate(self, masses: Array) -> Array:
        """Return where these probability masses are after a period."""
        after = np.zeros((len(self._states.patterns), self._states.block_size))
        _propagate(masses[self._sorting], self._steps, after)
        return after.ravel()

    def long_run_shares(self) -> Array:
        """Solve π = πP for each state's long-run share, from new units. The chain must have a step for every state.

        A Krylov method only adds differences of distributions. So it keeps the probability of ending in each closed
        class, and periodic or split chains come out right.

        Raises:
            TooLargeError: If no method converges.
        """
        linalg = scipy.sparse.linalg
        size = self._states.size
        passes = itertools.count(1)

        def imbalance(shares: Array) -> Array:
            progress.report(f"following the policy's chain, pass {next(passes):,}")
            change = shares - self.propagate(shares)
            return np.asarray(change - change.mean())  # rounding must not let mass leak away

        def error(shares: Array) -> float:
            return float(np.linalg.norm(imbalance(shares)))

        shares = np.eye(1, size)[0]
        for _ in range(_SPREADING_STEPS):  # one sharp peak can make the method break down
            shares = (shares + self.propagate(shares)) / 2

        operator = linalg.LinearOperator((size, size), imbalance, dtype=float)
        attempts = [
            (linalg.bicgstab, _MAX_ITERATIONS),
            (linalg.bicgstab, _MAX_ITERATIONS),  # a restart cures most breakdowns
            (linalg.lgmres, _MAX_ITERATIONS // 10),
        ]
        for method, iterations in attempts:
            with np.errstate(all="ignore"):
                correction, _ = method(operator, -imbalance(shares), maxiter=iterations, rtol=0, atol=_RESIDUAL)
            corrected = shares + correction
            is_distribution = abs(np.abs(corrected).sum() - 1) < 1e-3
            if is_distribution and error(corrected) < error(shares):
                shares = corrected
            if error(shares) < 10 * _RESIDUAL:
                shares = np.maximum(shares, 0)
                return np.asarray(shares / shares.sum())
        raise TooLargeError("the policy's chain mixes too slowly for an exact value")
