"""PPO and A2C on very large batches, for tasks in which the same observations come up again and again.

The network runs once for each distinct observation of a rollout, and not once for each step. With discrete actions, all
steps with one observation and action also share their probability ratio, so the clipped objective needs only the sums
of their positive and of their negative advantages. The objective is SB3's. A step then costs little more than the
environment does, and batches of millions average out rare, expensive failures.
"""

from typing import Any

import numpy as np
import stable_baselines3
import torch
from gymnasium import spaces

from cbm_envs.engine.compiled import Array, jit

MAX_DISTINCT = 1 << 19  # observations; when there are more, the list starts again


@jit
def _number(bits: Array, slots: Array, known: Array, count: int, numbers: Array) -> int:
    """Look each observation up in a hash table, add the new ones to `known`, and return how many that holds."""
    for i in range(len(bits)):
        code = np.uint64(0)
        for word in bits[i]:
            code = (code ^ np.uint64(word)) * np.uint64(0x9E3779B97F4A7C15)
            code ^= code >> np.uint64(32)
        slot = np.int64(code & np.uint64(len(slots) - 1))
        while slots[slot] >= 0:
            same = True
            for j in range(bits.shape[1]):
                same &= known[slots[slot], j] == bits[i, j]
            if same:
                break
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot] < 0:
            slots[slot], known[count] = count, bits[i]
            count += 1
        numbers[i] = slots[slot]
    return count


@jit
def _sample(cumulative: Array, numbers: Array, draws: Array, actions: Array) -> None:
    for i in range(len(numbers)):
        row, action = cumulative[numbers[i]], 0
        for j in range(len(row) - 1):
            action += row[j] <= draws[i]
        actions[i] = action


@jit
def _advantages(numbers: Array, rewards: Array, ended: Array, values: Array, gamma: float, decay: float) -> Array:
    """Return the generalised advantage estimates."""
    advantages, carried = np.empty_like(rewards), np.zeros(rewards.shape[1], np.float32)
    for t in range(len(rewards) - 1, -1, -1):
        for i in range(len(carried)):
            later = gamma * (values[numbers[t + 1, i]] + decay * carried[i]) * (not ended[t, i])
            advantages[t, i] = carried[i] = rewards[t, i] + later - values[numbers[t, i]]
    return advantages


@jit
def _sum_by_action(numbers: Array, actions: Array, advantages: Array, count: int, choices: int) -> Array:
    """Return the sums [observation, action, sign] of the positive and of the negative advantages."""
    sums = np.zeros((count, choices, 2))
    for i in range(len(numbers)):
        sums[numbers[i], actions[i], int(advantages[i] < 0)] += advantages[i]
    return sums


class _Grouped:
    """Replaces the collection of rollouts and the update of an SB3 on-policy algorithm.

    `batch_size` counts distinct observations if actions are discrete, and steps if they are continuous.
    """

    policy: Any
    env: Any
    action_space: Any
    n_steps: int
    n_envs: int
    gamma: float
    gae_lambda: float
    ent_coef: float
    vf_coef: float
    max_grad_norm: float
    num_timesteps: int
    _known: Array | None = None

    def _outputs(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Return the log-probabilities, or the means of continuous actions, and the values."""
        for_action, for_value = self.policy.mlp_extractor(self.policy.extract_features(observations))
        scores, discrete = self.policy.action_net(for_action), isinstance(self.action_space, spaces.Discrete)
        return scores.log_softmax(1) if discrete else scores, self.policy.value_net(for_value)[:, 0]

    def _forget(self, size: int) -> None:
        room = MAX_DISTINCT + self.n_envs * (self.n_steps + 1)
        self._known, self._count = np.empty((room, size), np.float32), 0
        self._slots = np.full(1 << (2 * room).bit_length(), -1, np.int32)
        width = getattr(self.action_space, "n", None) or self.action_space.shape[0]
        self._scores, self._cumulative = np.empty((2, room, width), np.float32)
        self._values, self._rng = np.empty(room, np.float32), np.random.default_rng(np.random.randint(2**31))  # noqa: NPY002

    def _evaluate_from(self, first: int) -> None:
        assert self._known is not None
        for start in range(first, self._count, 8192):
            rows = slice(start, min(start + 8192, self._count))
            with torch.no_grad():
                scores, values = self._outputs(torch.from_numpy(self._known[rows]))
            self._scores[rows], self._values[rows], self._cumulative[rows] = scores, values, scores.exp().cumsum(1)

    def _see(self, observations: Array, numbers: Array) -> None:
        assert self._known is not None
        first, bits = self._count, observations.view(np.uint32)
        self._count = _number(bits, self._slots, self._known.view(np.uint32), first, numbers)
        self._evaluate_from(first)

    def collect_rollouts(self, env: Any, callback: Any, rollout_buffer: Any, n_rollout_steps: int) -> bool:
        """Play `n_steps` steps in the native environment beneath SB3's wrappers, and estimate the advantages."""
        callback.on_rollout_start()
        runner, shape = env.unwrapped.native.runner, (self.n_steps, self.n_envs)
        outputs, discrete = runner.outputs(), isinstance(self.action_space, spaces.Discrete)
        if self._known is None or self._count > MAX_DISTINCT:
            self._forget(outputs.observations.shape[1])
        self._evaluate_from(0)
        numbers = np.empty((self.n_steps + 1, self.n_envs), np.int32)
        rewards, ended = np.empty(shape, np.float32), np.zeros(shape, bool)
        actions: Array
        if discrete:
            actions, draws = np.empty(shape, np.int32), self._rng.random(shape, np.float32)
        else:
            actions = self._rng.standard_normal((*shape, *self.action_space.shape), np.float32)
            actions *= self.policy.log_std.detach().exp().numpy()
        self._see(runner.observe(), numbers[0])
        for t in range(self.n_steps):
            if discrete:
                _sample(self._cumulative, numbers[t], draws[t], actions[t])
            else:
                actions[t] += self._scores.take(numbers[t], axis=0)
            if runner.step(env.offered(actions[t]), outputs):
                ended[t] = outputs.flags[0]
                runner.restart(ended[t], outputs.observations)
            rewards[t] = outputs.rewards
            self._see(outputs.observations, numbers[t + 1])
        self.num_timesteps += rewards.size
        rewards = env.shape_batch(rewards)
        advantages = _advantages(numbers, rewards, ended, self._values, self.gamma, self.gae_lambda)
        self._rollout = (
            numbers[:-1].ravel(),
            actions.reshape(rewards.size, *self.action_space.shape),
            advantages.ravel(),
        )
        callback.on_rollout_end()
        return True

    def _update(self, loss: torch.Tensor) -> None:
        self.policy.optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm)
        self.policy.optimizer.step()

    def _parts(self, count: int) -> Any:
        """Yield the rows of each minibatch of each epoch."""
        for _ in range(getattr(self, "n_epochs", 1)):
            yield from torch.randperm(count).tensor_split(max(round(count / getattr(self, "batch_size", count)), 1))

    def train(self) -> None:
        """Take the gradient steps for the last rollout."""
        learner: Any = self
        for group in self.policy.optimizer.param_groups:
            group["lr"] = learner.lr_schedule(1 - self.num_timesteps / learner.budget)
        clip = learner.clip_range(1) if hasattr(self, "clip_range") else np.inf
        (self._train_discrete if isinstance(self.action_space, spaces.Discrete) else self._train_continuous)(clip)

    def _train_discrete(self, clip: float) -> None:
        assert self._known is not None
        numbers, actions, advantages = self._rollout
        steps = np.bincount(numbers, minlength=self._count)
        met = np.flatnonzero(steps)
        sums = _sum_by_action(numbers, actions, advantages, self._count, self.action_space.n)[met]
        returns = self._values[met] + sums.sum(axis=(1, 2)) / steps[met]
        weight = len(met) / len(numbers)  # so that a mean over observations is one over steps
        columns = self._known[met], self._scores[met], returns, steps[met] * weight, *(sums * weight).transpose(2, 0, 1)
        tensors = [torch.tensor(column, dtype=torch.float32) for column in columns]
        for rows in self._parts(len(met)):
            observations, before, targets, shares, gains, losses = (tensor[rows] for tensor in tensors)
            logs, values = self._outputs(observations)
            ratios = (logs - before).clamp(max=10).exp()
            objective = (gains * ratios.clamp(max=1 + clip) + losses * ratios.clamp(min=1 - clip)).sum(1)
            others = self.vf_coef * (values - targets) ** 2 + self.ent_coef * (logs.exp() * logs).sum(1)
            self._update((shares * others - objective).mean())

    def _train_continuous(self, clip: float) -> None:
        assert self._known is not None
        numbers, actions, advantages = self._rollout
        observations, log_std = torch.from_numpy(self._known[: self._count]), self.policy.log_std

        def log_density(taken: torch.Tensor, means: torch.Tensor) -> torch.Tensor:
            return -0.5 * (taken - means).square() @ (-2 * log_std).exp() - log_std.sum()

        columns = numbers.astype(np.int64), actions, advantages, advantages + self._values[numbers]
        tensors = [torch.from_numpy(column) for column in columns]
        with torch.no_grad():
            tensors.append(log_density(tensors[1], torch.from_numpy(self._scores.take(numbers, axis=0))))
        parts = max(round(len(numbers) / getattr(self, "batch_size", len(numbers))), 1)
        # A minibatch is a stretch of time in all environments, which saves shuffling millions of rows.
        for _ in range(getattr(self, "n_epochs", 1)):
            for rows, taken, gains, targets, before in zip(*(own.tensor_split(parts) for own in tensors), strict=True):
                means, values = (output.index_select(0, rows) for output in self._outputs(observations))
                ratios = (log_density(taken, means) - before).exp()
                objective = torch.minimum(gains * ratios, gains * ratios.clamp(1 - clip, 1 + clip)).mean()
                self._update(
                    self.vf_coef * (values - targets).square().mean() - self.ent_coef * log_std.sum() - objective
                )


class GroupedPPO(_Grouped, stable_baselines3.PPO):
    """SB3's PPO, with grouped rollouts."""


class GroupedA2C(_Grouped, stable_baselines3.A2C):
    """SB3's A2C, with grouped rollouts."""
