"""A user's policy at play behind the user's wrappers, in the form that a simulation takes."""

from typing import Any

import numpy as np

from exact.probing.policy_probe import PolicyProbe
from exact.simulation.steps import Steps


class WrappedPlayer:
    """Plays a probed policy in about `count` environments. Use it inside the probe's `contained` block."""

    def __init__(self, probe: PolicyProbe, count: int) -> None:
        self._rollout = probe.env.rollout(count, probe.seed)
        self._actor = probe.actor
        self._actor.forget_way()
        self._memory: Any = None
        self.model = probe.env.played_model
        self.count = self._rollout.count
        self.is_native = probe.env.is_plain
        self._seed = probe.seed

    def thin(self) -> None:
        """Play only a share of a discounted model's light steps. Episodes behind wrappers stay whole."""
        if self.is_native and self.model.mechanics.discount is not None:
            self._rollout.thin(np.random.default_rng([self._seed, 2]))  # not the stream of a policy's same seed

    def play(self, steps: int) -> Steps:
        """Take this many further steps in each environment, and return their record."""
        rollout = self._rollout
        for _ in range(steps):
            actions, self._memory = self._actor.act(rollout.observations, self._memory, rollout.starts)
            rollout.step(actions)
        return rollout.drain()
