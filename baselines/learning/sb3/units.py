"""A policy for a fleet whose weights are shared among the units, so that their number and order do not matter."""

from collections.abc import Sequence
from typing import Any

import torch
from gymnasium import spaces
from torch import nn

from baselines.learning.sb3.distributions import QuickMultiCategorical
from baselines.learning.sb3.private import PolicyWithOwnNetworks
from baselines.learning.sb3.shaping import Ramps

_CRITIC_WIDTH = 64


class _PooledActor(nn.Module):
    """Describes each unit, and then joins that with the mean and the maximum over the fleet."""

    def __init__(self, feature_count: int, widths: Sequence[int]) -> None:
        super().__init__()
        description_width, joined_width = widths
        self.describe = nn.Linear(feature_count, description_width)
        self.from_fleet = nn.Linear(2 * description_width, joined_width)
        self.from_unit = nn.Linear(description_width, joined_width)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        descriptions = self.describe(features).relu()
        fleet_summary = torch.cat([descriptions.mean(1), descriptions.amax(1)], dim=1)
        from_fleet = self.from_fleet(fleet_summary)
        return (self.from_unit(descriptions) + from_fleet[:, None]).relu()


class SharedPolicy(PolicyWithOwnNetworks):
    """For `MultiDiscrete` actions with one entry for each unit. `net_arch` has two widths.

    If many units ask for maintenance at random, the crews are always busy, and no single unit's choice makes a
    difference to learn from. So the first policy can lean, by `leaning`, towards the first half of a unit's actions,
    and in each half towards the last. In a fleet that is against asking, and towards the full rate.
    """

    def __init__(self, *arguments: Any, unit_ramps: Sequence[int], leaning: float = 0.0, **keywords: Any) -> None:
        self._unit_ramps = list(unit_ramps)
        super().__init__(*arguments, **keywords)
        if leaning:
            within_half = torch.linspace(-1, 0, self._choices // 2)
            self.action_net.bias.data = leaning * torch.cat([within_half, within_half - 1])

    def build_networks(self, learning_rate: float) -> None:
        """Make the actor, the critic and their optimiser."""
        assert isinstance(self.action_space, spaces.MultiDiscrete)
        self._choices = int(self.action_space.nvec[0])
        widths = list[Any](self.net_arch)
        self.ramps = Ramps(spaces.Box(0, 1, (len(self._unit_ramps),)), self._unit_ramps)
        self.actor = _PooledActor(self.ramps.features_dim, widths)
        self.action_net = nn.Linear(widths[1], self._choices)
        # The critic sees the mean of the units' features, which is their distribution over the levels.
        self.critic = nn.Sequential(
            nn.Linear(self.ramps.features_dim, _CRITIC_WIDTH),
            nn.ReLU(),
            nn.Linear(_CRITIC_WIDTH, _CRITIC_WIDTH),
            nn.ReLU(),
            nn.Linear(_CRITIC_WIDTH, 1),
        )
        self.init_weights(self.action_net, gain=0.01)
        optimiser_keywords = {"lr": learning_rate, **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **optimiser_keywords)

    def forward(self, obs: Any, deterministic: bool = False) -> Any:
        """Return actions, values and log-probabilities."""
        distribution, values = self._distribution_and_values(obs)
        actions = distribution.get_actions(deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> Any:
        """Return values, log-probabilities and entropies."""
        distribution, values = self._distribution_and_values(obs)
        return values, distribution.log_prob(actions), distribution.entropy()

    def get_distribution(self, obs: Any) -> Any:
        """Return the distribution of the units' actions."""
        distribution, _ = self._distribution_and_values(obs)
        return distribution

    def predict_values(self, obs: Any) -> torch.Tensor:
        """Return the critic's values."""
        return self.critic(self._features(obs).mean(1))

    def linear_layers(self) -> list[nn.Module]:
        """List the actor's layers in the order of `networks.shared_scores`."""
        return [self.actor.describe, self.actor.from_fleet, self.actor.from_unit, self.action_net]

    def _features(self, observations: Any) -> torch.Tensor:
        """Return the features [fleet, unit, feature]."""
        one_unit_a_row = observations.reshape(-1, len(self._unit_ramps))
        return self.ramps(one_unit_a_row).reshape(len(observations), -1, self.ramps.features_dim)

    def _distribution_and_values(self, observations: Any) -> tuple[QuickMultiCategorical, torch.Tensor]:
        features = self._features(observations)
        scores = self.action_net(self.actor(features))
        distribution = QuickMultiCategorical([self._choices] * features.shape[1])
        return distribution.proba_distribution(scores), self.critic(features.mean(1))
