"""PPO and A2C on very large batches, for tasks in which the same observations come up again and again.

The network runs once for each distinct observation of a rollout, and not once for each step. With discrete actions, all
steps with one observation and action also share their probability ratio, so the clipped objective needs only the sums
of their positive and of their negative advantages. The loss is SB3's, up to a constant. A step then costs little more
than the environment does, and batches of millions average out rare, expensive failures.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import stable_baselines3
import torch
from gymnasium import spaces

from baselines.learning.sb3.grouped_rollouts import GroupedRollout, RolloutCollector, scores_and_values
from cbm_envs.engine.compiled import Array, jit

_MAX_LOG_RATIO = 10  # an action that was never taken has no weight, but an infinite ratio would still give NaN


class _Grouped:
    """Replaces the collection of rollouts and the update of an SB3 on-policy algorithm.

    Attributes:
        budget: The steps over which the learning rate falls.
        episode_steps: After so many steps, an episode restarts with the next rollout.
        rollout: The last rollout.
    """

    budget: int
    episode_steps: float = float("inf")
    rollout: GroupedRollout
    _collector: RolloutCollector | None = None

    # These come from the SB3 class.
    policy: Any
    action_space: Any
    lr_schedule: Any
    gamma: float
    gae_lambda: float
    ent_coef: float
    vf_coef: float
    max_grad_norm: float
    num_timesteps: int

    def update_plan(self) -> tuple[int, float, float]:
        """Return the number of epochs, the size of a minibatch, and how far a ratio may move from 1."""
        raise NotImplementedError

    def collect_rollouts(self, env: Any, callback: Any, rollout_buffer: Any, n_rollout_steps: int) -> bool:
        """Play one rollout."""
        callback.on_rollout_start()
        if self._collector is None:
            self._collector = RolloutCollector(self.policy, env, n_rollout_steps, self.episode_steps)
        self.rollout = self._collector.collect(self.gamma, self.gae_lambda)
        self.num_timesteps += len(self.rollout.numbers)
        callback.on_rollout_end()
        return True

    def train(self) -> None:
        """Take the gradient steps for the last rollout."""
        optimiser = self.policy.optimizer
        for group in optimiser.param_groups:
            group["lr"] = self.lr_schedule(1 - self.num_timesteps / self.budget)
        for loss in self.losses():
            optimiser.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm)
            optimiser.step()

    def losses(self) -> Iterator[torch.Tensor]:
        """Yield the loss of each minibatch of each epoch, under the policy as it is at that moment."""
        if isinstance(self.action_space, spaces.Discrete):
            return self._discrete_losses(self.rollout)
        return self._continuous_losses(self.rollout)

    def _discrete_losses(self, rollout: GroupedRollout) -> Iterator[torch.Tensor]:
        """A row of a minibatch is one distinct observation, with all of its steps."""
        epochs, batch_size, clip_range = self.update_plan()
        all_visits = np.bincount(rollout.numbers, minlength=len(rollout.observations))
        visited = np.flatnonzero(all_visits)
        visits = all_visits[visited]
        sums = _sum_by_action(rollout.numbers, rollout.actions, rollout.advantages, *rollout.scores.shape)[visited]
        mean_returns = rollout.values[visited] + sums.sum(axis=(1, 2)) / visits
        weight = len(visited) / len(rollout.numbers)  # so that a mean over observations is one over steps

        observations = _tensor(rollout.observations[visited])
        old_log_probabilities = _tensor(rollout.scores[visited])
        targets = _tensor(mean_returns)
        shares = _tensor(visits * weight)
        positive_advantages = _tensor(sums[..., 0] * weight)
        negative_advantages = _tensor(sums[..., 1] * weight)
        for _ in range(epochs):
            for rows in torch.randperm(len(visited)).tensor_split(_parts(len(visited), batch_size)):
                log_probabilities, values = scores_and_values(self.policy, observations[rows])
                ratios = (log_probabilities - old_log_probabilities[rows]).clamp(max=_MAX_LOG_RATIO).exp()
                # The smaller of the clipped and the plain objective clips a gain from above, and a loss from below.
                gains = positive_advantages[rows] * ratios.clamp(max=1 + clip_range)
                losses = negative_advantages[rows] * ratios.clamp(min=1 - clip_range)
                objective = (gains + losses).sum(1)
                value_loss = self.vf_coef * (values - targets[rows]) ** 2
                entropy_loss = self.ent_coef * (log_probabilities.exp() * log_probabilities).sum(1)
                yield (shares[rows] * (value_loss + entropy_loss) - objective).mean()

    def _continuous_losses(self, rollout: GroupedRollout) -> Iterator[torch.Tensor]:
        """A minibatch is a stretch of time in all environments, which saves shuffling millions of rows."""
        epochs, batch_size, clip_range = self.update_plan()
        log_std = self.policy.log_std
        observations = torch.from_numpy(rollout.observations)
        all_actions = torch.from_numpy(rollout.actions)
        old_means = torch.from_numpy(rollout.scores.take(rollout.numbers, axis=0))
        assert rollout.log_std is not None
        all_old_log_densities = _log_density(all_actions, old_means, rollout.log_std)
        columns = (
            torch.from_numpy(rollout.numbers.astype(np.int64)),
            all_actions,
            torch.from_numpy(rollout.advantages),
            torch.from_numpy(rollout.advantages + rollout.values[rollout.numbers]),
            all_old_log_densities,
        )
        parts = _parts(len(rollout.numbers), batch_size)
        minibatches = list(zip(*(column.tensor_split(parts) for column in columns), strict=True))
        for _ in range(epochs):
            for numbers, actions, advantages, returns, old_log_densities in minibatches:
                all_means, all_values = scores_and_values(self.policy, observations)
                means = all_means.index_select(0, numbers)
                values = all_values.index_select(0, numbers)
                ratios = (_log_density(actions, means, log_std) - old_log_densities).exp()
                plain_objective = advantages * ratios
                clipped_objective = advantages * ratios.clamp(1 - clip_range, 1 + clip_range)
                objective = torch.minimum(plain_objective, clipped_objective).mean()
                value_loss = self.vf_coef * (values - returns).square().mean()
                yield value_loss - self.ent_coef * log_std.sum() - objective


class GroupedPPO(_Grouped, stable_baselines3.PPO):
    """PPO with grouped rollouts. With discrete actions, `batch_size` counts distinct observations."""

    def update_plan(self) -> tuple[int, float, float]:
        """Return PPO's settings of those names."""
        clip_schedule: Any = self.clip_range
        return self.n_epochs, self.batch_size, clip_schedule(1)


class GroupedA2C(_Grouped, stable_baselines3.A2C):
    """A2C with grouped rollouts."""

    def update_plan(self) -> tuple[int, float, float]:
        """One step on the whole rollout. Every ratio is then 1, where PPO's gradient is A2C's."""
        return 1, math.inf, math.inf


GROUPED_FORMS = {stable_baselines3.PPO: GroupedPPO, stable_baselines3.A2C: GroupedA2C}


def _tensor(array: Array) -> torch.Tensor:
    return torch.tensor(array, dtype=torch.float32)


def _parts(rows: int, batch_size: float) -> int:
    return max(round(rows / batch_size), 1)


def _log_density(actions: torch.Tensor, means: torch.Tensor, log_std: torch.Tensor) -> torch.Tensor:
    """Return the logarithm of the normal density, without its constant."""
    return -0.5 * (actions - means).square() @ (-2 * log_std).exp() - log_std.sum()


@jit
def _sum_by_action(numbers: Array, actions: Array, advantages: Array, count: int, choices: int) -> Array:
    """Return the sums [observation, action, sign] of the positive and of the negative advantages."""
    sums = np.zeros((count, choices, 2))
    for i in range(len(numbers)):
        sign = int(advantages[i] < 0)
        sums[numbers[i], actions[i], sign] += advantages[i]
    return sums
