"""Plans for the long-run average reward on the counts."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from baselines.learning.counting import smoothing
from baselines.learning.counting.counts import Counts
from baselines.learning.counting.options import Options
from cbm_envs.engine.compiled import Array

_LEAST_SWEEPS = 20
_MAX_SWEEPS = 200
_SWEEPS_PER_NOISE_ESTIMATE = 20
_STEP_SIZE = 0.7  # below 1, so that the iteration settles on a periodic chain too
_TOLERANCE = 1e-3  # of the mean size of a reward


class Plan(NamedTuple):
    """The relative value of each action in each bin, and its standard error."""

    action_values: Array  # [bin, action]
    errors: Array


class Planner:
    """Relative value iteration for the semi-Markov decision process that the counts describe.

    With V the bins' values and g the reward per unit of time, it solves

        Q(a, s) = smoothed mean of [reward − g · duration + V(next bin)]  −  caution · error(a, s),
        V(s) = max over a of Q(a, s).

    The error is σ / √(visits + 1), where σ is the spread of the bracket, pooled over all pairs: a pair's own spread
    would be least where it has been lucky enough to see no failure.
    """

    def __init__(self, counts: Counts, action_count: int, options: Options) -> None:
        bin_count = len(counts.points)
        self._counts = counts
        self._shape = (action_count, bin_count)
        self._pairs = counts.actions * bin_count + counts.sources
        self._visits = self._sum_by_pair(counts.visits)
        self._transitions = sparse.csr_array(
            (counts.visits, (self._pairs, counts.targets)), shape=(action_count * bin_count, bin_count)
        )
        self._smooth = smoothing.smoother(counts.points, self._visits, options.smoothing)

    def plan(self, first_values: Array, caution: float) -> Plan:
        """Iterate from these values of the bins. An unfinished iteration is used as it is: the next round goes on."""
        counts = self._counts
        steps = counts.visits.sum()
        bin_shares = self._visits.sum(axis=0) / steps
        mean_duration = counts.durations.sum() / steps
        tolerance = _TOLERANCE * np.abs(counts.rewards).sum() / steps
        reward_sums = self._sum_by_pair(counts.rewards)
        duration_sums = self._sum_by_pair(counts.durations)
        best_reward = (counts.rewards / counts.visits).max()

        values = first_values
        gain = counts.rewards.sum() / counts.durations.sum()
        for sweep in range(_MAX_SWEEPS):
            if sweep % _SWEEPS_PER_NOISE_ESTIMATE == 0:
                errors = self._noise(values) / np.sqrt(self._visits + 1)
            future_sums = (self._transitions @ values).reshape(self._shape)
            prior = smoothing.PRIOR_VISITS * values.min()  # what has never been tried is taken to be bad
            action_values = self._smooth(reward_sums - gain * duration_sums + future_sums + prior)
            # A line that is continued far from the data could rise above anything that a step can bring.
            ceiling = values.max() + max(best_reward - gain * mean_duration, 0)
            action_values = np.minimum(action_values, ceiling) - caution * errors

            residuals = action_values.max(axis=0) - values
            mean_residual = bin_shares @ residuals
            gain += mean_residual / mean_duration
            residuals -= mean_residual
            values = values + _STEP_SIZE * residuals
            if sweep > _LEAST_SWEEPS and bin_shares @ np.abs(residuals) <= tolerance:
                break
        return Plan(action_values.T, errors.T)

    def _sum_by_pair(self, column: Array) -> Array:
        """Add up a column of the counts for each [action, bin]."""
        action_count, bin_count = self._shape
        return np.bincount(self._pairs, column, action_count * bin_count).reshape(self._shape)

    def _noise(self, values: Array) -> float:
        """Return the standard deviation of reward + V(next bin) about the mean of its pair."""
        counts = self._counts
        futures = values[counts.targets]
        sums = self._sum_by_pair(counts.rewards + counts.visits * futures)
        squares = counts.squared_rewards + 2 * counts.rewards * futures + counts.visits * futures**2
        is_tried = self._visits > 0
        explained = (sums[is_tried] ** 2 / self._visits[is_tried]).sum()
        degrees_of_freedom = max(counts.visits.sum() - is_tried.sum(), 1)
        return float(np.sqrt(max(squares.sum() - explained, 0) / degrees_of_freedom))
