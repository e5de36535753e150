"""All use of stable-baselines3's private members in training. A test fails if one of them changes."""

from typing import Any

from stable_baselines3.common.policies import ActorCriticPolicy


class PolicyWithOwnNetworks(ActorCriticPolicy):
    """An actor-critic policy that builds its networks in place of SB3's, for which SB3 has no public hook."""

    def build_networks(self, learning_rate: float) -> None:
        """Make the networks and `self.optimizer`. The constructor calls this."""
        raise NotImplementedError

    def _build(self, lr_schedule: Any) -> None:
        self.build_networks(lr_schedule(1))
