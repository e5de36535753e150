"""The base class of the native vector environments.

Each subclass names Gymnasium's class as a base again, because skrl recognises an environment by its direct bases.
"""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from cbm_envs.core import checks, rendering, specs
from cbm_envs.core.model import Model
from cbm_envs.core.pictures import Picture
from cbm_envs.core.runner import Runner, Snapshot
from cbm_envs.engine.batch import ENDED
from cbm_envs.engine.compiled import Array

TIME_LIMIT = 1000  # steps, for a task that never terminates
MAX_ENVS = 10_000_000
MAX_RENDERED = 100_000


class VectorEnv(specs.SelfContained, gym.vector.VectorEnv[Array, Array, Array]):
    """Many copies of an environment, stepped by one compiled loop.

    Args:
        num_envs: The number of copies.
        max_episode_steps: The steps after which an episode is truncated. None means the id's own limit, as in
            `gym.make`, and -1 means no limit.
        autoreset_mode: Any of Gymnasium's three modes.
        render_mode: "ansi", "rgb_array", "human" or None.
        **keywords: As for the single environment.

    Attributes:
        model: The frozen parameters.

    Raises:
        ValueError: If a keyword is unknown, or its value is not allowed.
    """

    metadata = {  # noqa: RUF012
        "render_modes": list(rendering.MODES),
        "render_fps": rendering.FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }
    model_type: type[Model] = Model  # type: ignore[type-abstract]  # this base class takes any `model=`
    picture: Picture[Any] | None = None

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = -1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        self.num_envs = checks.integer("num_envs", num_envs, 1, MAX_ENVS)
        self.model = specs.model_from(self.model_type, keywords)
        if max_episode_steps is None:
            max_episode_steps = -1 if self.model.mechanics.horizon else TIME_LIMIT
        limit = 0 if max_episode_steps == -1 else checks.integer("max_episode_steps", max_episode_steps, 1)
        if not isinstance(autoreset_mode, AutoresetMode):
            modes = [mode.value for mode in AutoresetMode]
            autoreset_mode = AutoresetMode(checks.known("autoreset_mode", autoreset_mode, modes))
        self.metadata = {**self.metadata, "autoreset_mode": autoreset_mode}
        self.render_mode = render_mode
        self.runner = Runner(self.model, self.num_envs, limit)
        self._screens: list[rendering.Screen] = []
        if render_mode is not None:
            checks.integer("num_envs, with a render_mode,", self.num_envs, 1, MAX_RENDERED)
            self._screens = [rendering.Screen(render_mode, self.picture) for _ in range(self.num_envs)]
        self._mask_keys = [f"_{key}" for key in self.runner.info_keys]
        self._needs_reset = True
        self._seeded_from: np.random.Generator | None = None
        self.single_observation_space = self.model.observation_space
        self.single_action_space = self.model.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode in every copy, or in some.

        Args:
            seed: One number for all copies, or a list with one for each.
            options: A start state, and under "reset_mask" a boolean for each copy that says whether to reset it.

        Returns:
            The observations, and an `info` with zeros under a step's keys.
        """
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool or not mask.any():
            raise checks.refuse("reset_mask", mask, f"{self.num_envs} booleans, at least one of them true")
        which = np.flatnonzero(mask)
        observations = self.runner.observe()
        if seed is None or isinstance(seed, int | np.integer):
            super().reset(seed=None if seed is None else int(seed))
            self.runner.reset(which, observations, self.np_random, options)
        elif len(seed) == self.num_envs:
            for i in which.tolist():
                super().reset(seed=None if (own := seed[i]) is None else int(own))
                self.runner.reset(i, observations, self.np_random, options)
        else:
            raise checks.refuse("seed", seed, f"one number or a list of {self.num_envs}")
        waiting = bool((self.runner.batch.elapsed == ENDED).any())
        self._needs_reset &= waiting
        self._seeded_from = self.np_random
        self._restart_screens(mask, observations)
        return observations, self._info(np.zeros((len(self._mask_keys), self.num_envs)), mask.copy())

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Take one step in every copy.

        Args:
            actions: An action for each copy.

        Returns:
            Arrays of observations, rewards, terminations and truncations, and the steps' costs and events.

        Raises:
            ValueError: If an action is not in the space. Nothing changes then.
        """
        if self._needs_reset:
            raise gym.error.ResetNeeded("call reset() first, and for each ended episode when autoreset is disabled")
        if self.np_random is not self._seeded_from:
            self._seeded_from = self.np_random
            self.runner.reseed(self.np_random)
        observations, rewards, flags, values = outputs = self.runner.outputs()
        ending = self.runner.step(actions, outputs)
        terminated, truncated, everyone = flags[0], flags[1], flags[2]
        if self._screens:
            self._record(values, self.runner.batch.elapsed != 0, observations)
        mode = self.metadata["autoreset_mode"]
        if not ending or mode is not AutoresetMode.SAME_STEP:
            self._needs_reset = ending > 0 and mode is AutoresetMode.DISABLED
            return observations, rewards, terminated, truncated, self._info(values, everyone)

        ended = terminated | truncated
        info = self._info(np.where(ended, 0.0, values), everyone)
        info.update(final_obs=observations, _final_obs=ended, _final_info=ended)
        info["final_info"] = self._info(np.where(ended, values, 0.0), ended)
        observations = observations.copy()
        self.runner.restart(ended, observations)
        self._restart_screens(ended, observations)
        return observations, rewards, terminated, truncated, info

    def get_state(self) -> Snapshot:
        """Return a copy of every environment's state, hidden parts included. See `Env.get_state`."""
        return self.runner.snapshot()

    def set_state(self, state: Snapshot) -> None:
        """Go back to a state.

        Args:
            state: A result of `get_state`. That of a single environment is given to every copy, as the start of an
                episode; call `redraw_hidden` next, to give each copy a future of its own.

        Raises:
            ValueError: If the state comes from another model, or from a vector of another size.
        """
        self.runner.restore(state)
        elapsed = self.runner.batch.elapsed
        if len(state.elapsed) < self.num_envs:
            np.minimum(elapsed, 0, out=elapsed)
        waits = self.metadata["autoreset_mode"] is not AutoresetMode.NEXT_STEP
        self._needs_reset = waits and bool((elapsed == ENDED).any())
        if self._seeded_from is None and self._np_random is None:  # never reset, and given no generator
            self._seeded_from = self.np_random
        if self._screens:
            self._restart_screens(np.ones(self.num_envs, bool), self.runner.observe())

    def redraw_hidden(self, seed: int | None = None) -> None:
        """Draw anew, for each copy, all that the agent cannot know, given all that it has seen.

        Args:
            seed: Seeds `np_random` first.
        """
        super().reset(seed=seed)
        self._seeded_from = self.np_random
        self.runner.redraw(self.np_random)

    def _info(self, values: Array, present: Array) -> dict[str, Any]:
        info = dict.fromkeys(self._mask_keys, present)
        for row, key in enumerate(self.runner.info_keys):
            info[key] = values[row]
        return info

    def _record(self, values: Array, stepped: Array, observations: Array) -> None:
        for i in np.flatnonzero(stepped):
            info = dict(zip(self.runner.info_keys, values[:, i].tolist(), strict=True))
            self._screens[i].record(self.runner.batch.actions[i], info, observations[i], self.runner.states[i])
        self._restart_screens(~stepped, observations)

    def _restart_screens(self, mask: Array, observations: Array) -> None:
        for i, screen in enumerate(self._screens):
            if mask[i]:
                screen.restart(self.model, observations[i], self.runner.states[i])

    def render(self) -> Any:
        """Return what the single environment would, for each copy."""
        return tuple(screen.render() for screen in self._screens) or None

    def close_extras(self, **kwargs: Any) -> None:
        """Close any windows."""
        for screen in self._screens:
            screen.close()
