"""The record of simulated steps, as the model saw them."""

from typing import NamedTuple

import numpy as np

from cbm_envs.engine.compiled import Array


class Steps(NamedTuple):
    """Recorded steps. The first two axes of each array are time and environment."""

    taken: Array  # False where an environment only restarted, or took fewer steps than the others
    states: Array  # before the step
    notes: Array
    actions: Array
    rewards: Array
    info: Array
    observations: Array  # after the step
    ages: Array  # how many steps of the episode came before
    ended: Array  # whether the step ended the episode
    durations: Array
    renewed: Array  # whether the step ended a cycle
    weights: Array  # what the step counts in a discounted total

    @staticmethod
    def side_by_side(records: list["Steps"]) -> "Steps":
        """Join the records of several environments. A shorter one is filled up with steps that were not taken."""
        if len(records) == 1:
            return records[0]
        longest = max(len(record.taken) for record in records)
        fields = []
        for arrays in zip(*records, strict=True):
            padded = [_padded(array, longest) for array in arrays]
            fields.append(np.concatenate(padded, axis=1))
        return Steps(*fields)

    @staticmethod
    def one_after_another(records: list["Steps"]) -> "Steps":
        """Join successive records of the same environments."""
        fields = [np.concatenate(arrays) for arrays in zip(*records, strict=True)]
        return Steps(*fields)


def _padded(array: Array, length: int) -> Array:
    zeros = np.zeros((length - len(array), *array.shape[1:]), array.dtype)
    return np.concatenate([array, zeros])
