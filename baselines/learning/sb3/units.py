"""A policy for a fleet whose weights are shared among the units, so that their number and order do not matter."""

from collections.abc import Sequence
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import MultiCategoricalDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import nn

from baselines.agents.networks import UNIT_SIZE
from baselines.learning.sb3.shaping import Ramps


class _Pooled(nn.Module):
    """Describes each unit, and then joins that with the mean and the maximum over the fleet."""

    def __init__(self, features: int, widths: Sequence[int]) -> None:
        super().__init__()
        described, joined = widths
        self.describe, self.fleet = nn.Linear(features, described), nn.Linear(2 * described, joined)
        self.own = nn.Linear(described, joined)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        each = self.describe(features).relu()
        fleet = self.fleet(torch.cat([each.mean(1), each.amax(1)], dim=1))
        return (self.own(each) + fleet[:, None]).relu()


class QuickUnits(MultiCategoricalDistribution):
    """SB3's distribution for the units' actions, in one tensor. SB3's own class makes an object for each unit."""

    def proba_distribution(self, action_logits: torch.Tensor) -> "QuickUnits":
        """Take the scores of all units' actions."""
        self._logs = action_logits.reshape(-1, len(self.action_dims), self.action_dims[0]).log_softmax(2)
        return self

    def mode(self) -> torch.Tensor:
        """Return each unit's likeliest action."""
        return self._logs.argmax(2)

    def sample(self) -> torch.Tensor:
        """Draw each unit's action."""
        cumulative = self._logs.exp().cumsum(2)[..., :-1]
        return (cumulative <= torch.rand(*cumulative.shape[:2], 1)).sum(2)

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        """Return the log-probability of all units' actions together."""
        return self._logs.gather(2, actions.long()[..., None]).sum((1, 2))

    def entropy(self) -> torch.Tensor:
        """Return the entropy of all units' actions together."""
        return -(self._logs.exp() * self._logs).sum((1, 2))


class SharedPolicy(ActorCriticPolicy):
    """For `MultiDiscrete` actions with one entry for each unit. `net_arch` has two widths.

    If many units ask for maintenance at random, the crews are always busy, and no single unit's choice makes a
    difference to learn from. So the first policy leans towards the full rate and against asking, by `leaning`.
    """

    def __init__(self, *arguments: Any, leaning: float = 0.0, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        rates = torch.linspace(-1, 0, self._choices // 2)
        self.action_net.bias.data = leaning * torch.cat([rates, rates - 1])

    def _build(self, lr_schedule: Any) -> None:
        assert isinstance(self.action_space, spaces.MultiDiscrete)
        self._choices = int(self.action_space.nvec[0])
        ramps, widths = self.features_extractor_kwargs["ramps"], list[Any](self.net_arch)
        self.ramps = Ramps(spaces.Box(0, 1, (UNIT_SIZE,)), ramps)
        self.actor, self.action_net = (
            _Pooled(self.ramps.features_dim, widths),
            nn.Linear(widths[1], self._choices),
        )
        # The critic sees the mean of the units' features, which is their distribution over the levels.
        sizes = self.ramps.features_dim, 64, 64
        self.critic = nn.Sequential(
            nn.Linear(*sizes[:2]), nn.ReLU(), nn.Linear(*sizes[1:]), nn.ReLU(), nn.Linear(64, 1)
        )
        self.init_weights(self.action_net, gain=0.01)
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _features(self, observations: Any) -> torch.Tensor:
        return self.ramps(observations.reshape(-1, UNIT_SIZE)).reshape(len(observations), -1, self.ramps.features_dim)

    def _both(self, observations: Any) -> tuple[QuickUnits, torch.Tensor]:
        features = self._features(observations)
        choices = QuickUnits([self._choices] * features.shape[1])
        return choices.proba_distribution(self.action_net(self.actor(features))), self.critic(features.mean(1))

    def forward(self, obs: Any, deterministic: bool = False) -> Any:
        """Return actions, values and log-probabilities."""
        choices, values = self._both(obs)
        actions = choices.get_actions(deterministic)
        return actions, values, choices.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> Any:
        """Return values, log-probabilities and entropies."""
        choices, values = self._both(obs)
        return values, choices.log_prob(actions), choices.entropy()

    def get_distribution(self, obs: Any) -> Any:
        """Return the distribution of the units' actions."""
        return self._both(obs)[0]

    def predict_values(self, obs: Any) -> torch.Tensor:
        """Return the critic's values."""
        return self.critic(self._features(obs).mean(1))

    def linear_layers(self) -> list[nn.Module]:
        """List the actor's layers in the order of `networks.shared_scores`."""
        return [self.actor.describe, self.actor.fleet, self.actor.own, self.action_net]
