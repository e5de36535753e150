"""Thins out a long list of actions, where the rewards show that neighbours differ only by degree."""

import itertools

import numpy as np

from cbm_envs.engine.compiled import Array

_LEAST_TRIES = 10  # of each action, for its median reward to mean something
_BEND = 0.05  # by which two slopes may differ, as a share of the first, and still make a line


def thin_out(actions: Array, rewards: Array, action_count: int, per_run: int) -> Array:
    """Return the actions that are worth learning about, given steps with uniformly random actions.

    A run is a stretch of actions whose median rewards lie on a sloping line, as when they set a quantity in equal
    steps. Of each run, both ends and evenly spaced actions between them are kept, `per_run` in all.
    """
    is_kept = np.ones(action_count, bool)
    if per_run == 0 or np.bincount(actions, minlength=action_count).min() < _LEAST_TRIES:
        return np.flatnonzero(is_kept)
    medians = np.array([np.median(rewards[actions == action]) for action in range(action_count)])
    slopes = np.diff(medians)
    is_inside_run = np.abs(np.diff(slopes)) < _BEND * np.abs(slopes[:-1])
    is_kept[1:-1] = ~is_inside_run
    ends = np.flatnonzero(is_kept)
    for first, last in itertools.pairwise(ends):
        is_kept[np.linspace(first, last, per_run).round().astype(int)] = True
    return np.flatnonzero(is_kept)
