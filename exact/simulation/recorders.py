"""Environments that stand in for the innermost one in a copy of the user's stack of wrappers.

They record every step as the model sees it, whatever the wrappers do. They can also *show* any observation to the
wrappers, which reveals what a policy would see there, and what its action would become.
"""

from typing import Any, NamedTuple, NoReturn

import numpy as np

from cbm_envs.core import checks
from cbm_envs.core.env import Env
from cbm_envs.core.model import Model
from cbm_envs.core.runner import Outputs, Runner
from cbm_envs.core.vector import TIME_LIMIT, VectorEnv
from cbm_envs.engine.batch import ENDED
from cbm_envs.engine.compiled import Array

_LONGEST_WAIT = 20  # time limits, for a renewal at which to truncate


class Steps(NamedTuple):
    """Recorded steps. The first two axes of each array are time and environment."""

    taken: Array  # False where an environment only restarted, or took fewer steps than the others
    states: Array  # before the step
    notes: Array
    actions: Array
    rewards: Array
    info: Array
    observations: Array  # after the step
    durations: Array
    renewed: Array

    @staticmethod
    def side_by_side(parts: list["Steps"]) -> "Steps":
        """Join the records of several environments."""
        if len(parts) == 1:
            return parts[0]
        longest = max(len(part.taken) for part in parts)

        def padded(array: Array) -> Array:
            return np.concatenate([array, np.zeros((longest - len(array), *array.shape[1:]), array.dtype)])

        return Steps(*(np.concatenate(list(map(padded, arrays)), axis=1) for arrays in zip(*parts, strict=True)))


class RecordingRunner(Runner):
    """Logs each step or, while `shown` holds observations, only pretends to step to them."""

    def __init__(self, model: Model, count: int) -> None:
        super().__init__(model, count)
        self.log: list[tuple[Array, ...]] = []
        self.shown: Array | None = None

    def step(self, actions: Any, outputs: Outputs) -> int:
        """Step or pretend to, and log it."""
        batch = self.batch
        before = batch.elapsed != ENDED, self.states.copy(), batch.notes.copy()
        if self.shown is None:
            ending = super().step(actions, outputs)
        else:
            batch.actions[:], ending = self.model.mechanics.action_rows(actions, self.count), 0
            outputs.observations[:], outputs.rewards[:], outputs.info[:] = self.shown, 0, 0
            outputs.flags[:] = [[False], [False], [True]]
        after = outputs.rewards.copy(), outputs.info.T.copy(), outputs.observations.copy()
        self.log.append((*before, batch.actions.copy(), *after))
        return ending

    def skip(self) -> None:
        """Log a step of a vector environment in which this one only restarts."""
        observations, rewards, _, info = (np.zeros_like(array) for array in self.outputs())
        state = self.states.copy(), self.batch.notes.copy(), self.batch.actions.copy()
        self.log.append((np.zeros(self.count, bool), *state, rewards, info.T, observations))

    def drain(self) -> Steps:
        """Return the steps since the last call."""
        if not self.log:
            raise checks.InputError("the wrappers never step the environment inside them, so nothing can be scored")
        taken, states, notes, actions, rewards, values, observations = map(np.array, zip(*self.log, strict=True))
        self.log.clear()
        mechanics = self.model.mechanics
        info = {key: values[..., i].ravel() for i, key in enumerate(self.info_keys)}
        durations = np.broadcast_to(mechanics.duration(info), taken.size).reshape(taken.shape).astype(float)
        renewed = mechanics.renewed(observations.reshape(taken.size, -1), info).reshape(taken.shape)
        return Steps(taken, states, notes, actions, rewards, values, observations, durations, renewed)


class _Recording:
    runner: Any
    varies = False  # whether a wrapper replaces the model between episodes

    def set_state(self, state: Any) -> NoReturn:
        raise checks.InputError("a wrapper sets the machine's state, so the policy's value is not one of this model")

    def drain(self) -> Steps:
        """Return the steps since the last call."""
        steps: Steps = self.runner.drain()
        return steps


class RecordingVectorEnv(_Recording, VectorEnv):
    """A native vector environment that is never truncated."""

    def __init__(self, model: Model, count: int, autoreset_mode: Any) -> None:
        super().__init__(count, autoreset_mode=autoreset_mode, model=model)
        self.runner = RecordingRunner(model, count)


class RecordingEnv(_Recording, Env):
    """A single environment whose machine runs on through truncations, as restarting it would bias a long-run mean.

    The time limit waits for the next renewal. Wrappers and policies then start afresh with a machine that is new.
    """

    def __init__(self, model: Model, time_limit: int | None) -> None:
        self.time_limit, self._elapsed, self._seeded = time_limit, 0, False
        self._episodes: list[Steps] = []
        super().__init__(model=model)
        self.varies = False

    def load(self, model: Model) -> None:
        """Switch to another model. A cycle is then a whole episode, as its steps share their parameters."""
        if getattr(self, "runner", None) and self.runner.log:
            self._episodes.append(self._drain_episode(ended=True))
        super().load(model)
        self.runner, self.varies = RecordingRunner(model, 1), True

    def _drain_episode(self, ended: bool) -> Steps:
        steps: Steps = self.runner.drain()
        if self.varies:
            steps.renewed[:] = False
            steps.renewed[np.flatnonzero(steps.taken)[-1:]] = ended
        return steps

    def drain(self) -> Steps:
        """Return the steps since the last call."""
        parts, self._episodes = self._episodes, []
        if self.runner.log or not parts:
            parts.append(self._drain_episode(ended=self._elapsed == 0))
        return Steps(*map(np.concatenate, zip(*parts, strict=True)))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Start an episode. Only the first seed counts, and a value is always that from the model's own start."""
        if self._running:
            return self.runner.observe()[0], dict.fromkeys(self.runner.info_keys, 0.0)
        seed, self._seeded, self._elapsed = None if self._seeded else seed, True, 0
        return super().reset(seed=seed)

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Take a step, and truncate at the first renewal past the time limit."""
        observation, reward, terminated, _, info = super().step(action)
        self._elapsed += self.runner.shown is None
        limit, truncated = self.time_limit or TIME_LIMIT * self.varies, False
        if limit and self._elapsed >= limit:
            renewed = self.model.mechanics.renewed(observation[None], {key: np.array([info[key]]) for key in info})
            truncated = bool(renewed[0]) or self._elapsed >= _LONGEST_WAIT * limit
        self._elapsed *= not (terminated or truncated)
        return observation, reward, terminated, truncated, info
