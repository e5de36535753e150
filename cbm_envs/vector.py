"""The base class of the native vector environments."""

from collections.abc import Sequence
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from cbm_envs import checks, kernel, parameters, rendering
from cbm_envs.compiled import Array
from cbm_envs.engine import Engine
from cbm_envs.model import Model

MAX_ENVS = 10_000_000


class VectorEnv(gym.vector.VectorEnv[Array, Array, Array]):
    """Takes the single environment's keywords, and any of Gymnasium's three `autoreset_mode`s."""

    metadata = {  # noqa: RUF012
        "render_modes": list(rendering.MODES),
        "render_fps": rendering.FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }
    model_type: ClassVar[type[Model]]

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        self.num_envs = checks.integer("num_envs", num_envs, 1, MAX_ENVS)
        limit = 0 if max_episode_steps in (None, -1) else checks.integer("max_episode_steps", max_episode_steps, 1)
        if not isinstance(autoreset_mode, AutoresetMode):
            modes = [mode.value for mode in AutoresetMode]
            autoreset_mode = AutoresetMode(checks.known("autoreset_mode", autoreset_mode, modes))
        self.metadata = {**self.metadata, "autoreset_mode": autoreset_mode}
        self.render_mode = render_mode
        self._screens = [] if render_mode is None else [rendering.Screen(render_mode) for _ in range(self.num_envs)]
        self._engine = Engine(parameters.build(self.model_type, keywords), self.num_envs, limit)
        self._mask_keys = [f"_{key}" for key in self._engine.info_keys]
        self._needs_reset = True
        self.single_observation_space = self.model.observation_space
        self.single_action_space = self.model.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def model(self) -> Model:
        return self._engine.model

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """`seed` is one number or a list with one an environment; `options["reset_mask"]` picks who is reset."""
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool or not mask.any():
            raise checks.refuse("reset_mask", mask, f"{self.num_envs} booleans, at least one of them true")
        which = np.flatnonzero(mask)
        observations = self._engine.observe()
        if seed is None or isinstance(seed, int | np.integer):
            super().reset(seed=None if seed is None else int(seed))
            self._engine.reset(which, observations, self.np_random, options)
        elif len(seed) == self.num_envs:
            for i in which.tolist():
                super().reset(seed=None if (own := seed[i]) is None else int(own))
                self._engine.reset(i, observations, self.np_random, options)
        else:
            raise checks.refuse("seed", seed, f"one number or a list of {self.num_envs}")
        waiting = bool((self._engine.batch.elapsed == kernel.ENDED).any())
        self._needs_reset &= waiting
        self._restart_screens(mask, observations)
        return observations, {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        if self._needs_reset:
            raise gym.error.ResetNeeded("call reset() first, and for each ended episode when autoreset is disabled")
        observations, rewards, flags, values = outputs = self._engine.outputs()
        ending = self._engine.step(actions, outputs)
        terminated, truncated, stepped = flags[0], flags[1], flags[2]
        info = self._info(values, stepped)
        if self._screens:
            self._record(values, stepped, observations)
        if ending:
            mode = self.metadata["autoreset_mode"]
            self._needs_reset = mode is AutoresetMode.DISABLED
            if mode is AutoresetMode.SAME_STEP:
                ended = terminated | truncated
                info.update(final_obs=observations, _final_obs=ended, _final_info=ended)
                info["final_info"] = self._info(values, ended)
                observations = observations.copy()
                self._engine.restart(ended, observations)
                self._restart_screens(ended, observations)
        return observations, rewards, terminated, truncated, info

    def _info(self, values: Array, present: Array) -> dict[str, Any]:
        info = dict.fromkeys(self._mask_keys, present)
        for row, key in enumerate(self._engine.info_keys):
            info[key] = values[row]
        return info

    def _record(self, values: Array, stepped: Array, observations: Array) -> None:
        for i in np.flatnonzero(stepped):
            info = dict(zip(self._engine.info_keys, values[:, i].tolist(), strict=True))
            self._screens[i].record(self._engine.batch.actions[i], info, observations[i])
        self._restart_screens(~stepped, observations)

    def _restart_screens(self, mask: Array, observations: Array) -> None:
        for i, screen in enumerate(self._screens):
            if mask[i]:
                screen.restart(self.model, observations[i])

    def render(self) -> Any:
        return tuple(screen.render() for screen in self._screens) or None

    def close_extras(self, **kwargs: Any) -> None:
        for screen in self._screens:
            screen.close()
