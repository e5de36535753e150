"""The search for a high lower bound on the optimum under noisy readings.

Any `BeliefGrid` gives a bound. Each round solves the grid, splits the beliefs after its most used actions anew, and
lists more beliefs where a split gives away most.
"""

import numpy as np

from cbm_envs.engine.compiled import Array
from exact import progress
from exact.noisy.alpha_vectors import AlphaVectors
from exact.noisy.grid import BeliefGrid, Split
from exact.noisy.tables import USUAL_LEVELS, Tables

_SPLITS = 5_000  # of a period's readings, on the usual number of levels; a finer grid gets fewer
_NEW_SHARE = 0.55  # of the splits, which go to new beliefs
_ROUNDS = 40
_GROWING_ROUNDS = 36  # a belief that came later would hardly be used
_ROUGH_SWEEPS = 12
_FULL_SWEEPS = 400
_TAIL = (
    5e-4  # a listed belief loses the probabilities below this share of its largest, so that it fits into more others
)
_FLOAT32_STEPS = 2**23


def _as_listed(posteriors: Array) -> Array:
    """Cut the tails of beliefs, and round them to probabilities that sum to 1 and that float32 holds exactly."""
    trimmed = np.maximum(posteriors / posteriors.max(axis=1, keepdims=True) - _TAIL, 0)
    counts = np.floor(trimmed / trimmed.sum(axis=1, keepdims=True) * _FLOAT32_STEPS)
    counts[np.arange(len(counts)), counts.argmax(axis=1)] += _FLOAT32_STEPS - counts.sum(axis=1)
    return np.asarray(counts / _FLOAT32_STEPS)


def _add_beliefs(grid: BeliefGrid, splits: list[Split], uses: Array, count: int, rng: np.random.Generator) -> None:
    """List up to `count` of the beliefs that were split, drawn by what a cycle gives away at each."""
    losses = np.concatenate([uses[split.action] * np.maximum(split.losses, 0) for split in splits])
    count = min(count, int((losses > 1e-12 * losses.max()).sum()))
    if count == 0:
        return
    drawn = rng.choice(len(losses), count, replace=False, p=losses / losses.sum())
    posteriors = np.concatenate([split.posteriors for split in splits])
    layers = np.repeat([grid.actions[split.action].next_layer for split in splits], len(splits[0].posteriors))
    grid.add(_as_listed(posteriors[drawn]), layers[drawn])


def lower_bound(tables: Tables, alpha_vectors: AlphaVectors, enough: float) -> float:
    """Return a bound on the cost per period. The search stops early once the bound reaches `enough`."""
    splits_per_round = _SPLITS * min(USUAL_LEVELS / tables.levels, 1.5) ** 2.5 / _ROUNDS
    renewed_splits = int((1 - _NEW_SHARE) * splits_per_round) + 1
    new_beliefs = int(_NEW_SHARE * splits_per_round / len(tables.transitions)) + 1  # each needs a split for every rate

    grid = BeliefGrid(tables, alpha_vectors)
    rng = np.random.default_rng(0)
    rounds_since_split = np.zeros(0)  # for each action
    for round_number in range(1, _ROUNDS + 1):
        progress.report(f"raising the lower bound, round {round_number} of {_ROUNDS}")
        uses = grid.solve(_FULL_SWEEPS if round_number == 1 else _ROUGH_SWEEPS)
        if grid.bound >= enough:
            break

        new_actions = len(uses) - len(rounds_since_split)
        rounds_since_split = np.append(rounds_since_split, np.zeros(new_actions)) + 1
        can_be_split = [action.prior is not None for action in grid.actions]
        urgency = np.where(can_be_split, uses * rounds_since_split, 0.0)
        urgent_count = min(renewed_splits, np.count_nonzero(urgency))
        urgent_actions = np.argsort(-urgency)[:urgent_count]
        splits = grid.split_anew(urgent_actions)
        rounds_since_split[urgent_actions] = 0

        if splits and round_number <= _GROWING_ROUNDS:
            _add_beliefs(grid, splits, uses, new_beliefs, rng)
    grid.solve(_FULL_SWEEPS)
    return grid.bound
