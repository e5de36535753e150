"""Remembers an environment's recent steps, and shows them as text, as a frame or in a window."""

from collections import deque
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from cbm_envs.core import checks
from cbm_envs.core.model import Model
from cbm_envs.core.pictures import Picture
from cbm_envs.engine.compiled import Array

MODES = ("human", "rgb_array", "ansi")
FPS = 8
HISTORY = 120
_TEXT_STEPS = 6


class Step(NamedTuple):
    """A remembered step."""

    number: int
    action: Any
    info: dict[str, float]
    observation: Array  # after the step


class Screen:
    """The rendering of one environment."""

    def __init__(self, mode: str, picture: Picture[Any] | None) -> None:
        self._mode = checks.known("render_mode", mode, MODES)
        if picture is None:
            raise checks.refuse("render_mode", mode, "None for a model that has no picture")
        self._picture = picture
        self._steps: deque[Step] = deque(maxlen=HISTORY)
        self._frame: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_frame": None}

    def restart(self, model: Model, observation: Array, state: Array) -> None:
        """Forget the steps so far."""
        self._model = model
        self._steps.clear()
        info = dict.fromkeys(model.mechanics.dynamics.info_keys, 0.0) | model.mechanics.hidden(state)
        self._add(Step(0, None, info, observation.copy()))

    def record(self, action: Array, info: dict[str, float], observation: Array, state: Array) -> None:
        """Remember a step."""
        info = info | self._model.mechanics.hidden(state)
        self._add(Step(self._steps[-1].number + 1, action.copy(), info, observation.copy()))

    def _add(self, step: Step) -> None:
        self._steps.append(step)
        if self._mode == "human":
            self.render()

    def _in_words(self, step: Step) -> tuple[str, str]:
        done = "start" if step.action is None else self._model.describe_action(step.action)
        return f"Step {step.number}: {done}", self._picture.describe(self._model, step.observation, step.info)

    def render(self) -> Any:
        """Return text or a frame, or update the window."""
        if not self._steps:
            raise gym.error.ResetNeeded("call reset() before render()")
        if self._mode == "ansi":
            return "\n".join(" -> ".join(self._in_words(step)) for step in list(self._steps)[-_TEXT_STEPS:]) + "\n"
        if self._frame is None:
            from cbm_envs.drawing.frame import Frame

            self._frame = Frame(window=self._mode == "human")
        words = self._in_words(self._steps[-1])
        if self._mode == "human" and not self._frame.on_screen:
            print(" -> ".join(words))
            return None
        observations = np.array([step.observation for step in self._steps])
        info = {key: np.array([step.info[key] for step in self._steps]) for key in self._steps[0].info}
        decisions = np.full((len(self._steps), self._model.mechanics.sizes.decision), np.nan)
        if actions := [step.action for step in self._steps if step.action is not None]:
            decisions[-len(actions) :] = self._model.mechanics.decode(actions, len(actions))
        panels = self._picture.history(self._model, observations, info, decisions)
        span = self._model.mechanics.horizon or HISTORY
        self._frame.draw("\n".join(words), np.array([step.number for step in self._steps]), span, panels)
        return self._frame.show(1 / FPS) if self._mode == "human" else self._frame.pixels()

    def close(self) -> None:
        """Let go of the figure."""
        if self._frame is not None:
            self._frame.close()
            self._frame = None
