"""What stands between an environment and a learner. All of it uses observations and rewards alone."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from baselines.agents.networks import ramp_features
from cbm_envs.engine.compiled import Array

_BLUR = 0.2  # of a run's length
_WIDE = 64  # entries of an observation


class Ramps(BaseFeaturesExtractor):
    """The features of `ramp_features`, in torch."""

    def __init__(self, observation_space: spaces.Box, ramps: Sequence[int]) -> None:
        slopes, offsets = ramp_features(observation_space.shape[0], ramps)
        super().__init__(observation_space, len(offsets))
        self._slopes, self._offsets = torch.tensor(slopes), torch.tensor(offsets)
        self._entries = None
        if len(slopes) > _WIDE:  # each feature reads one entry, so a product with the whole matrix would be wasteful
            self._slopes, self._entries = self._slopes.max(dim=0)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """Return the features."""
        if self._entries is not None:
            return torch.addcmul(self._offsets, observations.index_select(1, self._entries), self._slopes).clamp_(-1, 1)
        return torch.addmm(self._offsets, observations, self._slopes).clamp_(-1, 1)


class Blur(torch.nn.Module):
    """Averages the weights of neighbouring actions, so that what is learnt about one carries over to the next.

    A plain softmax settles early on a few of many similar actions, and never tries those in between again.
    """

    def __init__(self, count: int, run: int) -> None:
        super().__init__()
        runs, places = np.divmod(np.arange(count), run)
        kernel = np.exp(-0.5 * ((places[:, None] - places) / (_BLUR * run)) ** 2) * (runs[:, None] == runs)
        self._kernel = torch.tensor(kernel / np.linalg.norm(kernel, axis=1, keepdims=True), dtype=torch.float32)

    def forward(self, weights: torch.Tensor) -> torch.Tensor:
        """Return the averaged weights."""
        return self._kernel @ weights


class Shaped(VecNormalize):
    """Offers a subset of the actions, and centres and scales rewards.

    Centring takes the large constant out of the values at a discount near 1. Rewards are never clipped: that would
    hide the cost of the rare failures. As a `VecNormalize`, it has a replay buffer keep the raw rewards and shape them
    when they are sampled; otherwise old rewards would carry an old mean.
    """

    def __init__(self, envs: VecEnv, actions: Sequence[int], reward_scale: float) -> None:
        super().__init__(envs, norm_obs=False)
        if actions:
            self.action_space = spaces.Discrete(len(actions))
        self._actions, self._scale = np.array(actions), reward_scale
        self._steps, self._moments = 0, np.zeros(2)

    def offered(self, actions: Array) -> Array:
        """Turn the learner's actions into the environment's."""
        return self._actions.take(actions) if len(self._actions) else actions

    def shape_batch(self, rewards: Array) -> Array:
        """Centre a whole rollout on its own mean, which is the long-run average of the present policy."""
        self._observe(rewards.ravel()[:: 1 + rewards.size // 200_000])
        centred = self.normalize_reward(rewards)
        return np.asarray(centred - centred.mean(dtype=float).astype(np.float32))

    def _observe(self, rewards: Array) -> None:
        self._steps, rewards = self._steps + 1, rewards.astype(float)
        # Step t has the weight t, so the poor early policies are forgotten while the estimates still settle.
        moments = np.array([rewards.sum(), rewards @ rewards]) / len(rewards)
        self._moments += 2 / (self._steps + 1) * (moments - self._moments)

    def step_async(self, actions: Array) -> None:
        """Pass the actions on."""
        self.venv.step_async(self.offered(actions))

    def step_wait(self) -> Any:
        """Return the step with shaped rewards."""
        self.old_obs, self.old_reward, dones, infos = self.venv.step_wait()  # type: ignore[assignment]
        rewards = self.old_reward.astype(float)
        self._observe(rewards)
        return self.old_obs, self.normalize_reward(rewards), dones, infos

    def normalize_reward(self, reward: Array) -> Array:
        """Centre and scale rewards."""
        mean, square = self._moments.tolist()
        spread = math.sqrt(max(square - mean**2, 1e-4 * square)) or 1.0
        return np.asarray((reward - mean) * (self._scale / spread), np.float32)
