"""Steps copies of any environment through one interface: batches in and out, and episodes that restart alone."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from cbm_envs.engine.compiled import Array
from exact.simulation.recorders import RecordingEnv, RecordingVectorEnv
from exact.simulation.steps import Steps
from exact.wrapping import batches, copies

# Each stepper's `step` returns the observations, and which of them are the first of an episode.


class _SingleStepper:
    def __init__(self, env: Any) -> None:
        self._env = env
        self.count = 1

    def reset(self, seed: int) -> Any:
        observation, _ = self._env.reset(seed=seed)
        return self._as_batch(observation)

    def step(self, actions: Array) -> tuple[Any, Any]:
        observation, _, terminated, truncated, _ = self._env.step(actions[0])
        ended = terminated or truncated
        if ended:
            observation, _ = self._env.reset()
        return self._as_batch(observation), [ended]

    @staticmethod
    def _as_batch(observation: Any) -> Any:
        return batches.apply(lambda part: np.array([part]), observation)


class _VectorStepper:
    def __init__(self, env: Any) -> None:
        self._env = env
        self.count = env.num_envs
        self._mode = env.metadata.get("autoreset_mode")
        self._ended = np.zeros(env.num_envs, bool)
        self._singles = [layer for layer in copies.layers(env) if isinstance(layer, RecordingEnv)]

    def reset(self, seed: int) -> Any:
        observations, _ = self._env.reset(seed=seed)
        return observations

    def step(self, actions: Array) -> tuple[Any, Any]:
        ended_before = self._ended
        if self._mode is AutoresetMode.NEXT_STEP and len(self._singles) == self.count:
            # These environments are reset and not stepped, and their records must keep pace with the others.
            for i in np.flatnonzero(ended_before):
                self._singles[i].runner.skip()

        observations, _, terminated, truncated, _ = self._env.step(actions)
        self._ended = terminated | truncated
        if self._mode is AutoresetMode.NEXT_STEP:
            return observations, ended_before
        if self._mode is AutoresetMode.DISABLED and self._ended.any():
            observations, _ = self._env.reset(options={"reset_mask": self._ended})
        return observations, self._ended


class _SB3Stepper:
    def __init__(self, env: Any) -> None:
        self._env = env
        self.count = env.num_envs

    def reset(self, seed: int) -> Any:
        self._env.seed(seed)
        return self._env.reset()

    def step(self, actions: Array) -> tuple[Any, Any]:
        observations, _, ended, _ = self._env.step(actions)
        return observations, ended


def _stepper_for(env: Any) -> _SingleStepper | _VectorStepper | _SB3Stepper:
    if copies.is_sb3(env):
        return _SB3Stepper(env)
    if isinstance(env, gym.Env):
        return _SingleStepper(env)
    return _VectorStepper(env)


class Rollout:
    """Copies of an environment, played side by side.

    Args:
        envs: The copies, each with recording environments inside its wrappers.
        seed: Seeds them all.
        normalise: What happens to the observations on their way to the policy.

    Attributes:
        count: The number of environments in all.
        observations: What a policy sees now.
        starts: Which environments have just begun an episode.
    """

    def __init__(self, envs: list[Any], seed: int, normalise: Callable[[Any], Any] = lambda batch: batch) -> None:
        self._steppers = [_stepper_for(env) for env in envs]
        self._normalise = normalise
        self._recorders: list[Any] = []
        for env in envs:
            self._recorders += [
                layer for layer in copies.layers(env) if isinstance(layer, RecordingEnv | RecordingVectorEnv)
            ]
        self.count = self._steppers[0].count * len(envs)

        seeds = np.random.SeedSequence(seed).generate_state(len(envs)) >> 1  # halved, as SB3 adds to a seed
        first = [stepper.reset(env_seed) for stepper, env_seed in zip(self._steppers, seeds.tolist(), strict=True)]
        self.observations = normalise(batches.join(first))
        self.starts = np.ones(self.count, bool)

    @property
    def varies(self) -> bool:
        """Whether a wrapper changes the model's parameters."""
        return any(recorder.varies for recorder in self._recorders)

    def step(self, actions: Array) -> None:
        """Take a step with an action for each environment."""
        observations = []
        starts = []
        for i, stepper in enumerate(self._steppers):
            first_row = i * stepper.count
            next_observations, next_starts = stepper.step(actions[first_row : first_row + stepper.count])
            observations.append(next_observations)
            starts.append(next_starts)
        self.observations = self._normalise(batches.join(observations))
        self.starts = np.concatenate(starts)

    def show(self, observations: Array) -> None:
        """Make the next step lead to these observations of the innermost environments."""
        # `np.split` would take as long as the step itself.
        by_recorder = observations.reshape(len(self._recorders), -1, observations.shape[-1])
        for recorder, rows in zip(self._recorders, by_recorder, strict=True):
            recorder.runner.shown = rows

    def thin(self, rng: np.random.Generator) -> None:
        """End episodes of a discounted model at random, once their steps are light. Call it before the first step."""
        for recorder in self._recorders:
            recorder.runner.thinning = rng

    def drain(self) -> Steps:
        """Return the innermost environments' steps since the last call."""
        return Steps.side_by_side([recorder.drain() for recorder in self._recorders])
