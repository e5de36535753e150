"""The counts of transitions between bins, which are all that the learner remembers."""

from typing import NamedTuple

import numpy as np

from baselines.agents import bins
from cbm_envs.engine.compiled import Array


class Steps(NamedTuple):
    """Steps in the environment, one in each row."""

    observations: Array
    actions: Array
    rewards: Array
    durations: Array
    next_observations: Array


class Counts(NamedTuple):
    """One row for each triple of a bin, an action and a next bin that has occurred."""

    resolution: int
    points: Array  # the grid point of each bin, in the order of their keys
    sources: Array
    actions: Array
    targets: Array
    visits: Array
    rewards: Array  # this and the next two are sums over the visits
    squared_rewards: Array
    durations: Array


_SUMS = ("visits", "rewards", "squared_rewards", "durations")


def count(steps: Steps, resolution: int) -> Counts:
    """Count steps on a grid."""
    length = len(steps.actions)
    observations = np.vstack([steps.observations, steps.next_observations])
    one_row_a_step = Counts(
        resolution=resolution,
        points=bins.grid_points(observations, resolution),
        sources=np.arange(length),
        actions=steps.actions,
        targets=length + np.arange(length),
        visits=np.ones(length),
        rewards=steps.rewards,
        squared_rewards=steps.rewards**2,
        durations=steps.durations,
    )
    return _merge_equal_rows(one_row_a_step)


def combine(first: Counts, second: Counts) -> Counts:
    """Add up two sets of counts on one grid."""
    shift = len(first.points)
    sums = {name: np.concatenate([getattr(first, name), getattr(second, name)]) for name in _SUMS}
    stacked = Counts(
        resolution=first.resolution,
        points=np.vstack([first.points, second.points]),
        sources=np.concatenate([first.sources, second.sources + shift]),
        actions=np.concatenate([first.actions, second.actions]),
        targets=np.concatenate([first.targets, second.targets + shift]),
        **sums,
    )
    return _merge_equal_rows(stacked)


def coarsen(counts: Counts) -> Counts:
    """Join neighbouring bins."""
    resolution, points = bins.coarser(counts.resolution, counts.points)
    return _merge_equal_rows(counts._replace(resolution=resolution, points=points))


def _merge_equal_rows(counts: Counts) -> Counts:
    """List each bin once, and each triple once."""
    _, first_of_bin, bin_numbers = np.unique(bins.keys_of(counts.points), return_index=True, return_inverse=True)
    sources = bin_numbers[counts.sources]
    targets = bin_numbers[counts.targets]
    shape = (len(first_of_bin), counts.actions.max() + 1, len(first_of_bin))
    triples, row_numbers = np.unique(
        np.ravel_multi_index((sources, counts.actions, targets), shape), return_inverse=True
    )
    sources, actions, targets = np.unravel_index(triples, shape)
    sums = {name: np.bincount(row_numbers, getattr(counts, name)) for name in _SUMS}
    return Counts(counts.resolution, counts.points[first_of_bin], sources, actions, targets, **sums)
