"""The base class of the single environments."""

from typing import Any, ClassVar

import gymnasium as gym

from cbm_envs import parameters, rendering
from cbm_envs.compiled import Array
from cbm_envs.engine import Engine
from cbm_envs.model import Model


class Env(gym.Env[Array, Any]):
    """Keywords are the model's parameters, `config` (a parameter file) or `model` (a ready model)."""

    metadata = {"render_modes": list(rendering.MODES), "render_fps": rendering.FPS}  # noqa: RUF012
    model_type: ClassVar[type[Model]]

    def __init__(self, render_mode: str | None = None, **keywords: Any) -> None:
        self.render_mode = render_mode
        self._screen = None if render_mode is None else rendering.Screen(render_mode)
        self._load(parameters.build(self.model_type, keywords))
        self.observation_space = self.model.observation_space
        self.action_space = self.model.action_space

    @property
    def model(self) -> Model:
        return self._engine.model

    def _load(self, model: Model) -> None:
        self._engine = Engine(model, 1)
        self._outputs = self._engine.outputs()
        self._running = False

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self._engine.reset(0, self._outputs[0], self.np_random, options)
        self._running = True
        observation = self._outputs[0][0].copy()
        if self._screen:
            self._screen.restart(self.model, observation)
        return observation, {}

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise gym.error.ResetNeeded("call reset() before the first step and after the end of an episode")
        engine = self._engine
        observations, rewards, _, values = self._outputs
        self._running = engine.step(action, self._outputs) == 0
        observation = observations[0].copy()
        info = dict(zip(engine.info_keys, values.ravel().tolist()))  # noqa: B905 - strict would slow the step
        if self._screen:
            self._screen.record(engine.batch.actions[0], info, observation)
        return observation, rewards.item(), not self._running, False, info

    def render(self) -> Any:
        return self._screen.render() if self._screen else None

    def close(self) -> None:
        if self._screen:
            self._screen.close()
