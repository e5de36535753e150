"""A fast vector environment whose parameters are drawn for each episode."""

import math
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from cbm_envs import RandomParameters
from cbm_envs.core import checks, parameters
from cbm_envs.core.runner import Runner
from cbm_envs.core.vector import MAX_ENVS
from cbm_envs.engine.compiled import Array

MAX_GROUPS = 128


class _Group:
    """Copies that share one draw, and so one call of the compiled step. They begin and end their episodes together."""

    def __init__(self, rows: slice, source: RandomParameters, time_limit: int, rng: np.random.Generator) -> None:
        self.rows = rows
        self.values = source.draw(rng)
        self.has_ended = False
        model = source.model_with(self.values)
        if model.action_space != source.action_space or model.observation_space != source.nominal.observation_space:
            raise checks.InputError(
                f"the draw {self.values} changes the action or observation space; narrow the ranges"
            )
        self.runner = Runner(model, rows.stop - rows.start, time_limit)
        self.outputs = self.runner.outputs()
        self.outputs.rewards[:] = 0
        self.outputs.flags[:] = False
        self.outputs.info[:] = 0
        self.runner.reset(np.arange(self.runner.count), self.outputs.observations, rng, None)


class RandomVectorEnv(gym.vector.VectorEnv[Array, Array, Array]):
    """Many copies of a `RandomParameters` environment, stepped by the compiled loop.

    Every episode gets freshly drawn parameters. Up to 128 copies each have a draw of their own. More copies are split
    into 128 groups or fewer, whose members share their draws but not their random numbers: building a model takes as
    long as many thousands of steps. When one member's episode ends, those of the others are truncated.

    Args:
        source: Gives the model, the ranges, and whether observations end with the drawn parameters.
        num_envs: The number of copies.
        max_episode_steps: The steps after which an episode is truncated. None means the usual limit, and -1 none.
        autoreset_mode: Any of Gymnasium's three modes.

    Raises:
        ValueError: If an argument is not allowed.
    """

    def __init__(
        self,
        source: RandomParameters,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        self.num_envs = checks.integer("num_envs", num_envs, 1, MAX_ENVS)
        self._source = source
        self._mechanics = source.nominal.mechanics
        if max_episode_steps is None:
            max_episode_steps = self._mechanics.time_limit or -1
        self._time_limit = 0 if max_episode_steps == -1 else checks.integer("max_episode_steps", max_episode_steps, 1)
        if not isinstance(autoreset_mode, AutoresetMode):
            modes = [mode.value for mode in AutoresetMode]
            autoreset_mode = AutoresetMode(checks.known("autoreset_mode", autoreset_mode, modes))
        self.metadata = {"render_modes": [], "autoreset_mode": autoreset_mode}

        self.info_keys = self._mechanics.dynamics.info_keys
        self.parameter_names = list(parameters.names(type(source.nominal)))
        told_count = len(source.ranges) if source.observe else 0
        self._told = np.zeros((self.num_envs, told_count), np.float32)
        self._groups: list[_Group] = []
        size = self._mechanics.sizes.observation + told_count
        self.single_observation_space = gym.spaces.Box(0, 1, (size,), np.float32)
        self.single_action_space = source.nominal.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Draw parameters and start an episode in every copy, or in those of the option "reset_mask"."""
        options = checks.keywords("reset option", options or {}, ["reset_mask"])
        mask = np.asarray(options.get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool or not mask.any():
            raise checks.refuse("reset_mask", mask, f"{self.num_envs} booleans, at least one of them true")
        super().reset(seed=None if seed is None else checks.integer("seed", seed))
        if mask.all():
            group_size = math.ceil(self.num_envs / MAX_GROUPS)
            starts = range(0, self.num_envs, group_size)
            self._groups = [self._draw(slice(start, min(start + group_size, self.num_envs))) for start in starts]
        else:
            self._reset_some(mask)
        return self._observe(), self._info(np.zeros((len(self.info_keys), self.num_envs)), mask.copy())

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Take one step in every copy. If an action is not in the space, nothing changes."""
        mode = self.metadata["autoreset_mode"]
        if not self._groups or (mode is AutoresetMode.DISABLED and any(group.has_ended for group in self._groups)):
            raise gym.error.ResetNeeded("call reset() first, and for each ended episode when autoreset is disabled")
        action_rows = self._mechanics.action_rows(actions, self.num_envs)
        self._mechanics.check_actions(action_rows)

        ended = np.zeros(self.num_envs, bool)
        for i, group in enumerate(self._groups):
            if group.has_ended:  # next-step autoreset
                self._groups[i] = self._draw(group.rows)
            elif group.runner.step(action_rows[group.rows], group.outputs):
                group.has_ended = True
                ended[group.rows] = True

        observations = self._observe()
        rewards = np.concatenate([group.outputs.rewards for group in self._groups])
        values = np.concatenate([group.outputs.info for group in self._groups], axis=1)
        everyone = np.ones(self.num_envs, bool)
        if not ended.any():
            return observations, rewards, ended, ended.copy(), self._info(values, everyone)

        terminated, out_of_time, _ = np.concatenate([group.outputs.flags for group in self._groups], axis=1)
        truncated = out_of_time | (ended & ~terminated)
        if mode is not AutoresetMode.SAME_STEP:
            return observations, rewards, terminated, truncated, self._info(values, everyone)

        info = self._info(np.where(ended, 0.0, values), everyone)
        info.update(final_obs=observations, _final_obs=ended, _final_info=ended)
        info["final_info"] = self._info(np.where(ended, values, 0.0), ended)
        self._reset_some(ended)
        return self._observe(), rewards, terminated, truncated, info

    def _draw(self, rows: slice) -> _Group:
        group = _Group(rows, self._source, self._time_limit, self.np_random)
        if self._source.observe:
            self._told[rows] = self._source.scale(group.values).clip(0, 1)  # a grid value can overshoot by rounding
        return group

    def _reset_some(self, mask: Array) -> None:
        if not self._groups:
            raise gym.error.ResetNeeded("reset every copy first")
        chosen = [i for i, group in enumerate(self._groups) if mask[group.rows].any()]
        for i in chosen:
            rows = self._groups[i].rows
            if not mask[rows].all():
                raise checks.InputError(
                    f"copies {rows.start} to {rows.stop - 1} share a draw; reset all or none of them"
                )
        for i in chosen:
            self._groups[i] = self._draw(self._groups[i].rows)

    def _observe(self) -> Array:
        observations = np.concatenate([group.outputs.observations for group in self._groups])
        return np.hstack([observations, self._told])

    def _info(self, values: Array, present: Array) -> dict[str, Any]:
        info = {}
        for key, row in zip(self.info_keys, values, strict=True):
            info[key] = row
            info[f"_{key}"] = present
        return info
