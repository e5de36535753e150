"""The base class of the single environments."""

from typing import Any

import gymnasium as gym
import numpy as np

from cbm_envs.core import rendering, specs
from cbm_envs.core.model import Model
from cbm_envs.core.pictures import Picture
from cbm_envs.core.runner import Runner, Snapshot
from cbm_envs.engine.batch import ENDED
from cbm_envs.engine.compiled import Array


class Env(specs.SelfContained, gym.Env[Array, Any]):
    """One machine, or one group of machines, behind Gymnasium's interface.

    Args:
        render_mode: "ansi", "rgb_array", "human" or None.
        **keywords: The model's parameters, `config` (a parameter file) or `model` (a ready model).

    Attributes:
        model: The frozen parameters.

    Raises:
        ValueError: If a keyword is unknown, or its value is not allowed.
    """

    metadata = {"render_modes": list(rendering.MODES), "render_fps": rendering.FPS}  # noqa: RUF012
    model_type: type[Model] = Model  # type: ignore[type-abstract]  # this base class takes any `model=`
    picture: Picture[Any] | None = None
    unit_keys: tuple[str, ...] = ()  # see `Runner`

    def __init__(self, render_mode: str | None = None, **keywords: Any) -> None:
        self.render_mode = render_mode
        self._screen = None if render_mode is None else rendering.Screen(render_mode, self.picture)
        # The generator that gave the kernel its stream. A user who replaces `np_random` gets a new stream.
        self._seeded_from: np.random.Generator | None = None
        self.load(specs.model_from(self.model_type, keywords))
        self.observation_space = self.model.observation_space
        self.action_space = self.model.action_space

    def load(self, model: Model) -> None:
        """Switch to another model with the same spaces. A reset must follow."""
        self.model = model
        self.runner = Runner(model, 1, unit_keys=self.unit_keys)
        self._outputs = self.runner.outputs()  # reused in every step, so what is returned is copied
        self._running = False

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: Seeds this episode and the later ones.
            options: A start state. Each model's page names the keys.

        Returns:
            The first observation, and an `info` with a zero under each of a step's keys.
        """
        super().reset(seed=seed)
        self.runner.reset(0, self._outputs.observations, self.np_random, options)
        self._running = True
        self._seeded_from = self.np_random
        observation = self._outputs.observations[0].copy()
        if self._screen:
            self._screen.restart(self.model, observation, self.runner.states[0])
        return observation, self._first_info()

    def _first_info(self) -> dict[str, Any]:
        info: dict[str, Any] = dict.fromkeys(self.runner.info_keys, 0.0)
        for key in self.unit_keys:
            info[key] = np.zeros(self.model.mechanics.machines)
        return info

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Take one step.

        Args:
            action: A member of `action_space`. A continuous action is clipped to it.

        Returns:
            The observation, the reward, whether the episode terminated, False, and the step's costs and events.

        Raises:
            ValueError: If the action is not in the space. Nothing changes then.
        """
        if not self._running:
            raise gym.error.ResetNeeded("call reset() before the first step and after the end of an episode")
        runner = self.runner
        if self.np_random is not self._seeded_from:
            self._seeded_from = self.np_random
            runner.reseed(self.np_random)
        observations, rewards, _, info_values = self._outputs
        terminated = runner.step(action, self._outputs) != 0  # the runner has no time limit
        self._running = not terminated
        observation = observations[0].copy()
        info = dict(zip(runner.info_keys, info_values.ravel().tolist()))  # noqa: B905 - strict would slow the step
        if self._screen:
            self._screen.record(runner.batch.actions[0], info, observation, runner.states[0])
        if self.unit_keys:
            info = info | {key: values[0] for key, values in runner.unit_info(info_values).items()}
        return observation, rewards.item(), terminated, False, info

    def get_state(self) -> Snapshot:
        """Return a copy of the state, for `set_state`.

        It holds what the agent cannot see as well: the coming random numbers, and Inspection's hidden defect. A planner
        must call `redraw_hidden` after `set_state`, or it knows the future. The state of wrappers is not included.
        """
        return self.runner.snapshot()

    def set_state(self, state: Snapshot) -> None:
        """Go back to a state. The same actions then have the same results, unless `np_random` has been replaced.

        Args:
            state: A result of `get_state`, from an environment with the same parameters.

        Raises:
            ValueError: If the state comes from another model.
        """
        self.runner.restore(state)
        self._running = state.elapsed.item() != ENDED
        if self._seeded_from is None and self._np_random is None:  # never reset, and given no generator
            self._seeded_from = self.np_random
        if self._screen:
            self._screen.restart(self.model, self.runner.observe()[0], self.runner.states[0])

    def redraw_hidden(self, seed: int | None = None) -> None:
        """Draw anew all that the agent cannot know, given all that it has seen. The observation stays the same.

        Args:
            seed: Seeds `np_random` first.
        """
        super().reset(seed=seed)
        self._seeded_from = self.np_random
        self.runner.redraw(self.np_random)

    def render(self) -> Any:
        """Return text or a frame, or show a window, as `render_mode` says."""
        return self._screen.render() if self._screen else None

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._screen:
            self._screen.close()
