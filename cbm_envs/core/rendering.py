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
HISTORY = 120  # steps in a frame
_TEXT_STEPS = 6  # steps in a text


class Step(NamedTuple):
    """A remembered step."""

    number: int
    action: Any  # None for the start of the episode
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
        return {**vars(self), "_frame": None}  # a copy makes a figure of its own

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

    def render(self) -> Any:
        """Return text or a frame, or update the window."""
        if not self._steps:
            raise gym.error.ResetNeeded("call reset() before render()")
        if self._mode == "ansi":
            recent_steps = list(self._steps)[-_TEXT_STEPS:]
            return "".join(f"{self._in_words(step, ' -> ')}\n" for step in recent_steps)

        if self._frame is None:
            from cbm_envs.drawing.frame import Frame  # matplotlib is an extra, and slow to import

            self._frame = Frame(window=self._mode == "human")
        if self._mode == "rgb_array":
            self._draw()
            return self._frame.pixels()
        if self._frame.on_screen:
            self._draw()
            self._frame.show(1 / FPS)
        else:  # there is no display to open a window on
            print(self._in_words(self._steps[-1], " -> "))
        return None

    def close(self) -> None:
        """Let go of the figure."""
        if self._frame is not None:
            self._frame.close()
            self._frame = None

    def _add(self, step: Step) -> None:
        self._steps.append(step)
        if self._mode == "human":  # Gymnasium wants this mode to render by itself
            self.render()

    def _in_words(self, step: Step, separator: str) -> str:
        action = "start" if step.action is None else self._model.describe_action(step.action)
        result = self._picture.describe(self._model, step.observation, step.info)
        return f"Step {step.number}: {action}{separator}{result}"

    def _draw(self) -> None:
        steps = self._steps
        observations = np.array([step.observation for step in steps])
        info = {key: np.array([step.info[key] for step in steps]) for key in steps[0].info}
        self._frame.draw(
            title=self._in_words(steps[-1], "\n"),
            step_numbers=np.array([step.number for step in steps]),
            span=self._model.mechanics.horizon or HISTORY,
            panels=self._picture.history(self._model, observations, info, self._decisions()),
        )

    def _decisions(self) -> Array:
        """Return the decision of each remembered step. The start of the episode has a row of NaN."""
        mechanics = self._model.mechanics
        decisions = np.full((len(self._steps), mechanics.sizes.decision), np.nan)
        actions = [step.action for step in self._steps if step.action is not None]
        if actions:
            decisions[-len(actions) :] = mechanics.decode(actions, len(actions))
        return decisions
