"""The base class of the native vector environments.

Each subclass names Gymnasium's class as a base again, because skrl recognises an environment by its direct bases.
"""

from collections.abc import Sequence
from types import EllipsisType
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from cbm_envs.core import checks, rendering, specs
from cbm_envs.core.model import Model
from cbm_envs.core.pictures import Picture
from cbm_envs.core.runner import Outputs, Runner, Snapshot
from cbm_envs.engine.batch import ENDED
from cbm_envs.engine.compiled import Array

MAX_ENVS = 10_000_000
MAX_RENDERED = 100_000
_NO_LIMIT = -1  # as `max_episode_steps`, in Gymnasium


class VectorEnv(specs.SelfContained, gym.vector.VectorEnv[Array, Array, Array]):
    """Many copies of an environment, stepped by one compiled loop.

    Args:
        num_envs: The number of copies.
        max_episode_steps: The steps after which an episode is truncated. None means the id's own limit, as in
            `gym.make`, and -1 means no limit. If it is left out, only a model with a discount has its limit.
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
    unit_keys: tuple[str, ...] = ()  # see `Runner`

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | EllipsisType | None = ...,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        self.num_envs = checks.integer("num_envs", num_envs, 1, MAX_ENVS)
        self.model = specs.model_from(self.model_type, keywords)
        time_limit = _time_limit(max_episode_steps, self.model)
        self.metadata = {**self.metadata, "autoreset_mode": _as_mode(autoreset_mode)}
        self.runner = Runner(self.model, self.num_envs, time_limit, self.unit_keys)
        self._mask_keys = [f"_{key}" for key in self.runner.info_keys + self.unit_keys]
        self._needs_reset = True
        # The generator that gave the kernel its streams. A user who replaces `np_random` gets new streams.
        self._seeded_from: np.random.Generator | None = None

        self.render_mode = render_mode
        self._screens: list[rendering.Screen] = []
        if render_mode is not None:
            checks.integer("num_envs, with a render_mode,", self.num_envs, 1, MAX_RENDERED)
            self._screens = [rendering.Screen(render_mode, self.picture) for _ in range(self.num_envs)]

        self.single_observation_space = self.model.observation_space
        self.single_action_space = self.model.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def autoreset_mode(self) -> AutoresetMode:
        """How an episode that has ended is restarted. Gymnasium's own vector environments have this attribute too."""
        mode: AutoresetMode = self.metadata["autoreset_mode"]
        return mode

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
        indices = np.flatnonzero(mask)
        observations = self.runner.observe()
        if seed is None or isinstance(seed, int | np.integer):
            self._seed(seed)
            self.runner.reset(indices, observations, self.np_random, options)
        elif len(seed) == self.num_envs:
            for i in indices.tolist():
                self._seed(seed[i])
                self.runner.reset(i, observations, self.np_random, options)
        else:
            raise checks.refuse("seed", seed, f"one number or a list of {self.num_envs}")
        if not self._any_ended():
            self._needs_reset = False
        self._seeded_from = self.np_random
        self._restart_screens(mask, observations)
        zeros = np.zeros((self.runner.info_length, self.num_envs))
        return observations, self._info(zeros, mask.copy())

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
        outputs = self.runner.outputs()
        ended_count = self.runner.step(actions, outputs)
        if self._screens:
            self._record(outputs)
        if ended_count:
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                return self._restart_in_same_step(outputs)
            self._needs_reset = self.autoreset_mode is AutoresetMode.DISABLED
        observations, rewards, flags, info_values = outputs
        return observations, rewards, flags[0], flags[1], self._info(info_values, flags[2])

    def _restart_in_same_step(self, outputs: Outputs) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Restart the episodes that ended. Their last observation and `info` go under the keys for final ones."""
        final_observations, rewards, (terminated, truncated, all_copies), info_values = outputs
        ended = terminated | truncated
        info = self._info(np.where(ended, 0.0, info_values), all_copies)
        info["final_obs"] = final_observations
        info["_final_obs"] = ended
        info["_final_info"] = ended
        info["final_info"] = self._info(np.where(ended, info_values, 0.0), ended)

        observations = final_observations.copy()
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
        if len(state.elapsed) < self.num_envs:  # a single environment's state starts an episode in every copy
            elapsed = self.runner.batch.elapsed
            elapsed[elapsed != ENDED] = 0
        self._needs_reset = self.autoreset_mode is not AutoresetMode.NEXT_STEP and self._any_ended()
        if self._seeded_from is None and self._np_random is None:  # never reset, and given no generator
            self._seeded_from = self.np_random
        if self._screens:
            self._restart_screens(np.ones(self.num_envs, bool), self.runner.observe())

    def redraw_hidden(self, seed: int | None = None) -> None:
        """Draw anew, for each copy, all that the agent cannot know, given all that it has seen.

        Args:
            seed: Seeds `np_random` first.
        """
        self._seed(seed)
        self._seeded_from = self.np_random
        self.runner.redraw(self.np_random)

    def render(self) -> Any:
        """Return what the single environment would, for each copy."""
        if not self._screens:
            return None
        return tuple(screen.render() for screen in self._screens)

    def close_extras(self, **kwargs: Any) -> None:
        """Close any windows."""
        for screen in self._screens:
            screen.close()

    def _seed(self, seed: int | np.integer[Any] | None) -> None:
        """Seed `np_random`, which is all that Gymnasium's own `reset` does."""
        if seed is not None:
            super().reset(seed=int(seed))

    def _any_ended(self) -> bool:
        return bool((self.runner.batch.elapsed == ENDED).any())

    def _info(self, info_values: Array, mask: Array) -> dict[str, Any]:
        """Return an `info` in Gymnasium's form: under "_key" a mask says which copies have a value under "key"."""
        info = dict.fromkeys(self._mask_keys, mask)
        for row, key in enumerate(self.runner.info_keys):
            info[key] = info_values[row]
        if self.unit_keys:
            info |= self.runner.unit_info(info_values)
        return info

    def _record(self, outputs: Outputs) -> None:
        """Show each screen its copy's step, or its restart."""
        runner = self.runner
        restarted = runner.batch.elapsed == 0
        for i in np.flatnonzero(~restarted):
            info = {key: outputs.info[row, i].item() for row, key in enumerate(runner.info_keys)}
            self._screens[i].record(runner.batch.actions[i], info, outputs.observations[i], runner.states[i])
        self._restart_screens(restarted, outputs.observations)

    def _restart_screens(self, mask: Array, observations: Array) -> None:
        for i, screen in enumerate(self._screens):
            if mask[i]:
                screen.restart(self.model, observations[i], self.runner.states[i])


def _time_limit(max_episode_steps: int | EllipsisType | None, model: Model) -> int:
    """Return the limit as a `Runner` takes it, where 0 means none."""
    if max_episode_steps is ...:  # `gym.make_vec` passes no limit for a model with a discount: see `time_limits`
        max_episode_steps = _NO_LIMIT if model.mechanics.discount is None else None
    if max_episode_steps is None:
        return model.mechanics.time_limit or 0
    if max_episode_steps == _NO_LIMIT:
        return 0
    return checks.integer("max_episode_steps", max_episode_steps, 1)


def _as_mode(mode: AutoresetMode | str) -> AutoresetMode:
    if isinstance(mode, AutoresetMode):
        return mode
    names = [member.value for member in AutoresetMode]
    return AutoresetMode(checks.known("autoreset_mode", mode, names))
