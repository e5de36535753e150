"""Steps any kind of tapped stack through one interface: batches in, batches out, and episodes that restart alone."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from cbm_envs.engine.compiled import Array
from exact.simulation.recorders import RecordingEnv, RecordingVectorEnv, Steps
from exact.wrapping import batches, copies


class _Single:
    def __init__(self, env: Any) -> None:
        self.env, self.count = env, 1

    def reset(self, seed: int) -> Any:
        return self._as_batch(self.env.reset(seed=seed)[0])

    def step(self, actions: Array) -> tuple[Any, Any]:
        observation, _, terminated, truncated, _ = self.env.step(actions[0])
        if ended := terminated or truncated:
            observation, _ = self.env.reset()
        return self._as_batch(observation), [ended]

    @staticmethod
    def _as_batch(observation: Any) -> Any:
        return batches.apply(lambda part: np.array([part]), observation)


class _Vector:
    def __init__(self, env: Any) -> None:
        self.env, self.count = env, env.num_envs
        self._mode, self._ended = env.metadata.get("autoreset_mode"), np.zeros(env.num_envs, bool)
        self._singles = [layer for layer in copies.layers(env) if isinstance(layer, RecordingEnv)]

    def reset(self, seed: int) -> Any:
        return self.env.reset(seed=seed)[0]

    def step(self, actions: Array) -> tuple[Any, Any]:
        if self._mode is AutoresetMode.NEXT_STEP and len(self._singles) == self.count:
            for i in np.flatnonzero(self._ended):
                self._singles[i].runner.skip()
        observations, _, terminated, truncated, _ = self.env.step(actions)
        earlier, self._ended = self._ended, terminated | truncated
        if self._mode is AutoresetMode.DISABLED and self._ended.any():
            observations, _ = self.env.reset(options={"reset_mask": self._ended})
        return observations, earlier if self._mode is AutoresetMode.NEXT_STEP else self._ended


class _SB3:
    def __init__(self, env: Any) -> None:
        self.env, self.count = env, env.num_envs

    def reset(self, seed: int) -> Any:
        self.env.seed(seed)
        return self.env.reset()

    def step(self, actions: Array) -> tuple[Any, Any]:
        observations, _, ended, _ = self.env.step(actions)
        return observations, ended


class Rollout:
    """Some tapped stacks side by side.

    Attributes:
        count: The number of environments in all.
        observations: What a policy sees now.
        starts: Which environments have just begun an episode.
    """

    def __init__(self, stacks: list[Any], normalisers: list[Any], seed: int) -> None:
        self._players = [
            (_SB3 if copies.is_sb3(own) else _Single if isinstance(own, gym.Env) else _Vector)(own) for own in stacks
        ]
        kinds = RecordingEnv | RecordingVectorEnv
        self._taps = [layer for stack in stacks for layer in copies.layers(stack) if isinstance(layer, kinds)]
        self._normalisers, self._each = normalisers, self._players[0].count
        self.count = self._each * len(stacks)
        seeds = np.random.SeedSequence(seed).generate_state(len(stacks)) >> 1
        self._see([player.reset(int(own)) for player, own in zip(self._players, seeds, strict=True)])
        self.starts = np.ones(self.count, bool)

    @property
    def varies(self) -> bool:
        """Whether a wrapper changes the model's parameters."""
        return any(tap.varies for tap in self._taps)

    def _see(self, parts: list[Any]) -> None:
        self.observations = batches.join(parts)
        for normaliser in self._normalisers:
            self.observations = normaliser.normalize_obs(self.observations)

    def step(self, actions: Array) -> None:
        """Take a step with an action for each environment."""
        each = self._each
        results = [player.step(actions[i * each : (i + 1) * each]) for i, player in enumerate(self._players)]
        self._see([observations for observations, _ in results])
        self.starts = np.concatenate([ended for _, ended in results])

    def show(self, observations: Array) -> None:
        """Make the next step lead to these observations of the innermost environments."""
        for tap, own in zip(self._taps, np.split(observations, len(self._taps)), strict=True):
            tap.runner.shown = own

    def drain(self) -> Steps:
        """Return the innermost environments' steps since the last call."""
        return Steps.side_by_side([tap.drain() for tap in self._taps])
