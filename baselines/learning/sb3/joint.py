"""Two aids for DQN where an action is a combination of entries, such as a job for each component."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN

from cbm_envs.engine.compiled import Array


class Overlap(torch.nn.Module):
    """Averages the weights of joint actions, so that what is learnt about one carries over to those with like entries.

    An action that differs in n entries counts with `overlap` to the power of n. Without this, each of hundreds of
    combinations is learnt by itself, and the errors of the rarely taken ones win the maximum.
    """

    def __init__(self, choice_counts: Sequence[int], overlap: float) -> None:
        super().__init__()
        kernels = []
        for count in choice_counts:
            kernel = torch.full((count, count), overlap).fill_diagonal_(1)
            kernels.append(kernel / kernel.sum(dim=1, keepdim=True))
        # The whole kernel is the Kronecker product of these, which is far quicker to apply in two halves.
        middle = len(kernels) // 2
        self._first_half = functools.reduce(torch.kron, kernels[:middle], torch.ones(1, 1))
        self._second_half = functools.reduce(torch.kron, kernels[middle:])

    def forward(self, weights: torch.Tensor) -> torch.Tensor:
        """Return the averaged weights."""
        rows = len(self._first_half)
        averaged = self._first_half @ weights.view(rows, -1)
        averaged = self._second_half @ averaged.view(rows, len(self._second_half), -1)
        return averaged.view(weights.shape)


class EntrywiseDQN(DQN):
    """SB3's DQN, except that it explores by drawing each entry of the greedy action anew with the chance ε.

    A combination that is random in all entries is far from any good one, and says little about those.
    """

    def __init__(self, *arguments: Any, choice_counts: Sequence[int], **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._choice_counts = tuple(choice_counts)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Array, Any]:
        """Return the number of a combination for each observation, and the state as it was given."""
        greedy, _ = self.policy.predict(observation, deterministic=True)
        if deterministic:
            return greedy, state
        entries = []
        for entry, count in zip(np.unravel_index(greedy, self._choice_counts), self._choice_counts, strict=True):
            # SB3 seeds NumPy's global generator, and explores with it.
            explores = np.random.random(greedy.shape) < self.exploration_rate  # noqa: NPY002
            drawn = np.random.randint(count, size=greedy.shape)  # noqa: NPY002
            entries.append(np.where(explores, drawn, entry))
        return np.asarray(np.ravel_multi_index(entries, self._choice_counts)), state
