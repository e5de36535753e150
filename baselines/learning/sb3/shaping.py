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

_BLUR_WIDTH = 0.2  # of a run's length
_LONG_OBSERVATION = 64  # entries
_REWARDS_FOR_MOMENTS = 200_000  # of one batch, at most


class Ramps(BaseFeaturesExtractor):
    """The features of `ramp_features`, in torch. Any further entries are told parameters, which are only centred."""

    def __init__(self, observation_space: spaces.Box, ramps: Sequence[int]) -> None:
        slopes, offsets = ramp_features(ramps)
        told_count = observation_space.shape[0] - len(ramps)
        super().__init__(observation_space, len(offsets) + told_count)
        self._size = len(ramps)
        self._slopes = torch.tensor(slopes)
        self._offsets = torch.tensor(offsets)
        self._entries = None
        if len(ramps) > _LONG_OBSERVATION:
            # Each feature reads one entry, so a product with the whole matrix would be wasteful.
            self._slopes, self._entries = self._slopes.max(dim=0)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """Return the features."""
        if observations.shape[1] == self._size:
            return self._ramps(observations)
        observed = observations[:, : self._size]
        parameters = observations[:, self._size :]
        return torch.cat([self._ramps(observed), 2 * parameters - 1], dim=1)

    def _ramps(self, observations: torch.Tensor) -> torch.Tensor:
        if self._entries is None:
            lines = torch.addmm(self._offsets, observations, self._slopes)
        else:
            lines = torch.addcmul(self._offsets, observations.index_select(1, self._entries), self._slopes)
        return lines.clamp_(-1, 1)


class Blur(torch.nn.Module):
    """Averages the weights of neighbouring actions, so that what is learnt about one carries over to the next.

    A plain softmax settles early on a few of many similar actions, and never tries those in between again.
    """

    def __init__(self, action_count: int, run_length: int) -> None:
        super().__init__()
        runs, places = np.divmod(np.arange(action_count), run_length)
        distances = (places[:, None] - places) / (_BLUR_WIDTH * run_length)
        in_one_run = runs[:, None] == runs
        kernel = np.where(in_one_run, np.exp(-0.5 * distances**2), 0.0)
        kernel /= np.linalg.norm(kernel, axis=1, keepdims=True)
        self._kernel = torch.tensor(kernel, dtype=torch.float32)

    def forward(self, weights: torch.Tensor) -> torch.Tensor:
        """Return the averaged weights."""
        return self._kernel @ weights


class Shaped(VecNormalize):
    """Offers a list of the actions, and centres and scales rewards.

    Centring takes the large constant out of the values at a discount near 1. Rewards are never clipped: that would
    hide the cost of the rare failures. As a `VecNormalize`, it has a replay buffer keep the raw rewards and shape them
    when they are sampled; otherwise old rewards would carry an old mean.

    Centring changes no policy's rank while all episodes are equally long, or are only truncated and then bootstrapped.
    Where an episode can terminate early, it would pay the agent to bring that about or to avoid it. So the first such
    episode ends the centring.

    Args:
        envs: The environments.
        actions: The environment's action for each of the learner's, or None to leave the actions as they are.
        reward_scale: The standard deviation that the rewards get.
        full_length: An episode that terminates after fewer steps than this is early.
    """

    def __init__(self, envs: VecEnv, actions: Array | None, reward_scale: float, full_length: float = 0) -> None:
        super().__init__(envs, norm_obs=False)
        if actions is not None:
            self.action_space = spaces.Discrete(len(actions))
        self._actions = actions
        self._reward_scale = reward_scale
        self._full_length = full_length
        self._centres = True
        self._batches_seen = 0
        self._moments = np.zeros(2)  # the mean reward, and the mean of its square

    def offered(self, actions: Array) -> Array:
        """Turn the learner's actions into the environment's."""
        if self._actions is None:
            return actions
        return self._actions.take(actions, axis=0)

    def step_async(self, actions: Array) -> None:
        """Pass the actions on."""
        self.venv.step_async(self.offered(actions))

    def step_wait(self) -> Any:
        """Return the step with shaped rewards."""
        self.old_obs, self.old_reward, dones, infos = self.venv.step_wait()  # type: ignore[assignment]
        for i in np.flatnonzero(dones):
            if not infos[i]["TimeLimit.truncated"]:
                self.note_termination(infos[i]["episode"]["l"])
        rewards = self.old_reward.astype(float)
        self._update_moments(rewards)
        return self.old_obs, self.normalize_reward(rewards), dones, infos

    def note_termination(self, length: int) -> None:
        """Take note that an episode has terminated after so many steps."""
        if length < self._full_length:
            self._centres = False

    def normalize_reward(self, reward: Array) -> Array:
        """Centre and scale rewards."""
        mean, mean_square = self._moments.tolist()
        variance = max(mean_square - mean**2, 1e-4 * mean_square)  # nearly constant rewards are not blown up
        deviation = math.sqrt(variance) or 1.0
        centre = mean if self._centres else 0.0
        return np.asarray((reward - centre) * (self._reward_scale / deviation), np.float32)

    def shape_batch(self, rewards: Array) -> Array:
        """Centre a whole rollout on its own mean, which is the long-run average of the present policy."""
        stride = 1 + rewards.size // _REWARDS_FOR_MOMENTS
        self._update_moments(rewards.ravel()[::stride].astype(float))
        shaped = self.normalize_reward(rewards)
        if not self._centres:
            return shaped
        return np.asarray(shaped - shaped.mean(dtype=float).astype(np.float32))

    def _update_moments(self, rewards: Array) -> None:
        # Batch t has the weight t, so the poor early policies are forgotten while the estimates still settle.
        self._batches_seen += 1
        moments = np.array([rewards.sum(), rewards @ rewards]) / len(rewards)
        self._moments += 2 / (self._batches_seen + 1) * (moments - self._moments)
