"""Faster forms of SB3's distributions over discrete actions. They give the same probabilities."""

from typing import Any

import torch
from stable_baselines3.common.distributions import CategoricalDistribution, MultiCategoricalDistribution


class QuickCategorical(CategoricalDistribution):
    """Takes one uniform draw for a sample, where torch's sampler makes a draw for every action."""

    def sample(self) -> torch.Tensor:
        """Draw an action for each row."""
        cumulative = self.distribution.probs.cumsum(dim=1)
        draws = torch.rand(len(cumulative), 1) * cumulative[:, -1:]
        return torch.searchsorted(cumulative, draws)[:, 0]


class QuickMultiCategorical(MultiCategoricalDistribution):
    """For actions whose entries have equally many choices. It keeps one tensor, where SB3 makes an object for each."""

    def proba_distribution(self, action_logits: torch.Tensor) -> "QuickMultiCategorical":
        """Take the scores of all entries' choices."""
        by_entry = action_logits.reshape(-1, len(self.action_dims), self.action_dims[0])
        self._log_probabilities = by_entry.log_softmax(2)
        return self

    def mode(self) -> torch.Tensor:
        """Return each entry's likeliest choice."""
        return self._log_probabilities.argmax(2)

    def sample(self) -> torch.Tensor:
        """Draw each entry's choice."""
        cumulative = self._log_probabilities.exp().cumsum(2)[..., :-1]
        draws = torch.rand(*cumulative.shape[:2], 1)
        return (cumulative <= draws).sum(2)

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        """Return the log-probability of all entries together."""
        chosen = self._log_probabilities.gather(2, actions.long()[..., None])
        return chosen.sum((1, 2))

    def entropy(self) -> torch.Tensor:
        """Return the entropy of all entries together."""
        return -(self._log_probabilities.exp() * self._log_probabilities).sum((1, 2))


def speed_up(policy: Any) -> None:
    """Give a policy the faster form of its distribution, if there is one."""
    distribution = getattr(policy, "action_dist", None)
    if isinstance(distribution, CategoricalDistribution):
        policy.action_dist = QuickCategorical(distribution.action_dim)
    elif isinstance(distribution, MultiCategoricalDistribution) and len(set(distribution.action_dims)) == 1:
        policy.action_dist = QuickMultiCategorical(list(distribution.action_dims))
