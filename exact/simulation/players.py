"""What a simulation needs of a policy at play, and the simple case: one of this project's policies on a bare model."""

from typing import Any, Protocol

import numpy as np
from gymnasium.vector import AutoresetMode

from cbm_envs.core.model import Model
from exact.policies import Policy
from exact.simulation.recorders import RecordingVectorEnv
from exact.simulation.steps import Steps


class Player(Protocol):
    """A policy that plays in some environments side by side.

    Attributes:
        model: The model of those environments.
        count: How many there are.
        is_native: Whether they are one native vector environment, which steps far faster than copies of wrappers.
    """

    model: Model
    count: int
    is_native: bool

    def play(self, steps: int) -> Steps:
        """Take this many further steps in each environment, and return their record."""


class NativePlayer:
    """One of this project's own policies in the native vector environment of its model."""

    is_native = True

    def __init__(self, policy: Policy, count: int, seed: int) -> None:
        self.model: Model = policy.model
        self.count = count
        self._policy = policy
        self._envs = RecordingVectorEnv(self.model, count, AutoresetMode.SAME_STEP)
        stream = np.random.SeedSequence(seed).generate_state(1)[0] >> 1
        self._observations, _ = self._envs.reset(seed=int(stream))
        self._memory: Any = None
        self._episode_starts = np.ones(count, bool)

    def play(self, steps: int) -> Steps:
        """Take this many further steps in each environment, and return their record."""
        for _ in range(steps):
            actions, self._memory = self._policy.predict(self._observations, self._memory, self._episode_starts)
            self._observations, _, terminated, truncated, _ = self._envs.step(actions)
            self._episode_starts = terminated | truncated
        return self._envs.drain()
