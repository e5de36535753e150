"""Rollouts in which the network runs once for each distinct observation, and not once for each step."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces

from baselines.learning.sb3.distinct import DistinctObservations
from cbm_envs.engine.compiled import Array, jit

MAX_DISTINCT = 1 << 19  # observations; when there are more, the list starts again
_ROWS_AT_A_TIME = 8192


class GroupedRollout(NamedTuple):
    """The steps of a rollout, one time after another, and the distinct observations that they refer to."""

    # For each distinct observation, with the network's outputs at the time of the rollout:
    observations: Array
    scores: Array  # the log-probabilities of discrete actions, or the means of continuous ones
    values: Array
    log_std: torch.Tensor | None  # of continuous actions, which is the same for every observation
    # For each step:
    numbers: Array  # the place of its observation in the list
    actions: Array
    advantages: Array


def scores_and_values(policy: Any, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """Return the log-probabilities of discrete actions or the means of continuous ones, and the critic's values."""
    for_actor, for_critic = policy.mlp_extractor(policy.extract_features(observations))
    scores = policy.action_net(for_actor)
    if isinstance(policy.action_space, spaces.Discrete):
        scores = scores.log_softmax(1)
    return scores, policy.value_net(for_critic)[:, 0]


class RolloutCollector:
    """Plays an SB3 policy in the native environment that lies beneath a `Shaped` one.

    An episode that has lasted `episode_steps` restarts between two rollouts, where its last value is bootstrapped.
    """

    def __init__(self, policy: Any, env: Any, length: int, episode_steps: float = math.inf) -> None:
        self._episode_steps = episode_steps
        self._policy = policy
        self._env = env
        self._runner = env.unwrapped.native.runner
        self._shape = (length, env.num_envs)
        self._is_discrete = isinstance(env.action_space, spaces.Discrete)
        self._start_list()

    def collect(self, gamma: float, gae_lambda: float) -> GroupedRollout:
        """Play on for one rollout, and estimate the advantages."""
        if self._distinct.count > MAX_DISTINCT:
            self._start_list()
        self._evaluate_from(0)  # the policy has changed
        length, env_count = self._shape
        numbers = np.empty((length + 1, env_count), np.int32)
        rewards = np.empty(self._shape, np.float32)
        terminated = np.zeros(self._shape, bool)
        actions, draws = self._draw_noise()

        outputs = self._runner.outputs()
        elapsed = self._runner.batch.elapsed
        is_due = elapsed >= self._episode_steps
        if is_due.any():
            self._runner.restart(is_due, outputs.observations)
        first_steps = -elapsed  # of the present episodes, counted from the start of this rollout
        self._see(self._runner.observe(), numbers[0])
        for t in range(length):
            if self._is_discrete:
                _sample(self._cumulative, numbers[t], draws[t], actions[t])
            else:
                actions[t] += self._scores.take(numbers[t], axis=0)
            if self._runner.step(self._env.offered(actions[t]), outputs):
                terminated[t] = outputs.flags[0]
                self._env.note_termination(t + 1 - first_steps[terminated[t]].max())
                first_steps[terminated[t]] = t + 1
                self._runner.restart(terminated[t], outputs.observations)
            rewards[t] = outputs.rewards
            self._see(outputs.observations, numbers[t + 1])

        rewards = self._env.shape_batch(rewards)
        advantages = generalised_advantages(numbers, rewards, terminated, self._values, gamma, gae_lambda)
        count = self._distinct.count
        return GroupedRollout(
            observations=self._distinct.rows[:count],
            scores=self._scores[:count],
            values=self._values[:count],
            log_std=None if self._is_discrete else self._policy.log_std.detach().clone(),
            numbers=numbers[:-1].ravel(),
            actions=actions.reshape(rewards.size, *self._env.action_space.shape),
            advantages=advantages.ravel(),
        )

    def _start_list(self) -> None:
        length, env_count = self._shape
        capacity = MAX_DISTINCT + env_count * (length + 1)
        space = self._env.action_space
        width = space.n if self._is_discrete else space.shape[0]
        self._distinct = DistinctObservations(capacity, self._env.observation_space.shape[0])
        self._scores = np.empty((capacity, width), np.float32)
        self._cumulative = np.empty((capacity, width), np.float32)
        self._values = np.empty(capacity, np.float32)
        self._rng = np.random.default_rng(np.random.randint(2**31))  # noqa: NPY002 - SB3 seeds the global generator

    def _draw_noise(self) -> tuple[Array, Array]:
        """Return room for discrete actions and their uniform draws, or continuous actions' distances from the mean."""
        if self._is_discrete:
            return np.empty(self._shape, np.int32), self._rng.random(self._shape, np.float32)
        noise = self._rng.standard_normal((*self._shape, *self._env.action_space.shape), np.float32)
        noise *= self._policy.log_std.detach().exp().numpy()
        return noise, np.empty(0)

    def _see(self, observations: Array, numbers: Array) -> None:
        first_new = self._distinct.count
        self._distinct.number(observations, numbers)
        self._evaluate_from(first_new)

    def _evaluate_from(self, first: int) -> None:
        """Run the network on the listed observations from this one on."""
        for start in range(first, self._distinct.count, _ROWS_AT_A_TIME):
            rows = slice(start, min(start + _ROWS_AT_A_TIME, self._distinct.count))
            with torch.no_grad():
                scores, values = scores_and_values(self._policy, torch.from_numpy(self._distinct.rows[rows]))
            self._scores[rows] = scores
            self._values[rows] = values
            self._cumulative[rows] = scores.exp().cumsum(1)


@jit
def _sample(cumulative: Array, numbers: Array, draws: Array, actions: Array) -> None:
    for i in range(len(numbers)):
        row = cumulative[numbers[i]]
        action = 0
        for j in range(len(row) - 1):
            action += row[j] <= draws[i]  # counting is faster than a branch that depends on the draw
        actions[i] = action


@jit
def generalised_advantages(
    numbers: Array, rewards: Array, terminated: Array, values: Array, gamma: float, gae_lambda: float
) -> Array:
    """Return  A[t] = r[t] + γ (V[t + 1] + λ A[t + 1]) − V[t],  without the middle term where an episode ends."""
    length, env_count = rewards.shape
    advantages = np.empty_like(rewards)
    next_advantages = np.zeros(env_count, np.float32)
    for t in range(length - 1, -1, -1):
        for i in range(env_count):
            future = 0.0
            if not terminated[t, i]:
                future = gamma * (values[numbers[t + 1, i]] + gae_lambda * next_advantages[i])
            advantages[t, i] = rewards[t, i] + future - values[numbers[t, i]]
            next_advantages[i] = advantages[t, i]
    return advantages
