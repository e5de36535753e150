"""What every model provides. A model is a frozen, validated dataclass of parameters, and the home of its encodings."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from types import ModuleType
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from cbm_envs import checks, kernel
from cbm_envs.compiled import Array


@dataclasses.dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """A *state* is a row of numbers that the kernel keeps; a *decision* is an action decoded to a row of numbers."""

    continuous: bool = False

    objective: ClassVar[str]  # what the score measures
    maximise: ClassVar[bool] = False
    _grid_steps: ClassVar[Mapping[str, str]] = {}  # parameters that must be multiples of another
    _dynamics: ClassVar[ModuleType]
    _picture: ClassVar[ModuleType]

    def __post_init__(self) -> None:
        self._check(checks.flag, "continuous")

    def _check(self, check: Callable[..., Any], *names: str, **limits: float) -> None:
        """Validate fields, and store them in one canonical type, so that equal models compare and hash equal."""
        for name in names:
            object.__setattr__(self, name, check(name, getattr(self, name), **limits))

    @property
    @abstractmethod
    def _sizes(self) -> tuple[int, int, int]:
        """The lengths of an observation, a continuous action and a decision."""

    @abstractmethod
    def _list_decisions(self) -> Array:
        """The decision of each discrete action."""

    @abstractmethod
    def _start(self, rng: np.random.Generator) -> list[float]:
        """The first state. Further keywords are the options of `reset`; `rng` is for hidden parts of the state."""

    @property
    @abstractmethod
    def _settling_steps(self) -> int:
        """About how many steps it takes to forget the start; 0 for an episodic task."""

    @abstractmethod
    def describe_action(self, action: Any) -> str:
        """One action in words."""

    @property
    def _draws(self) -> int:
        """How many random outcomes decide a step."""
        return 1

    @property
    def _episode_steps(self) -> int:
        """A simulated score must cover a multiple of this many steps."""
        return 1

    def _duration(self, info: Mapping[str, Any]) -> Any:
        """A step's length, in the unit that the score is an average over."""
        return 1.0

    @property
    def observation_space(self) -> spaces.Box:
        return spaces.Box(0, 1, (self._sizes[0],), np.float32)

    @property
    def action_space(self) -> spaces.Space[Any]:
        if self.continuous:
            return spaces.Box(-1, 1, (self._sizes[1],), np.float32)
        return spaces.Discrete(len(self._decisions))

    @cached_property
    def _decisions(self) -> Array:
        if self.continuous:
            return np.empty((0, self._sizes[2]))
        return np.ascontiguousarray(self._list_decisions(), dtype=float)

    @cached_property
    def _constants(self) -> Any:
        return self._dynamics.constants(self)

    def _observe(self, states: Any) -> Array:
        states = np.ascontiguousarray(states, dtype=float)
        observations = np.empty((len(states), self._sizes[0]), np.float32)
        kernel.build(self._dynamics).observe(self._constants, states, observations)
        return observations

    def _apply(self, rule: Callable[[Array], Array], observations: Any) -> Any:
        """Let a rule for batches answer a user's batch of observations, or single one."""
        array, size = np.asarray(observations, np.float32), self._sizes[0]
        if array.ndim not in (1, 2) or array.shape[-1] != size or not np.isfinite(array).all():
            raise checks.refuse("observations", observations, f"{size} finite numbers, or rows of them")
        actions = rule(array.reshape(-1, size).clip(0, 1))
        return actions if array.ndim == 2 else actions[0]

    def _action_rows(self, actions: Any, count: int) -> Array:
        """`count` actions, in any usual container, as a row each."""
        width = self._sizes[1] if self.continuous else 1
        try:
            array = np.asarray(actions)
        except ValueError:
            array = np.asarray(None)
        in_rows = count == 1 or width == 1 or array.shape == (count, width)
        if array.dtype.kind not in "biuf" or array.size != count * width or not in_rows:
            name = "action" if count == 1 else f"actions (shape {array.shape})"
            raise checks.refuse(name, actions, f"{count} from {self.action_space}")
        return array.reshape(count, width)

    def _check_actions(self, rows: Array) -> None:
        if self.continuous:
            bad, allowed = np.isnan(rows), "a number from -1 to 1, and not NaN"
        else:
            last = len(self._decisions) - 1
            bad = ~((rows >= 0) & (rows <= last) & (rows == np.floor(rows)))
            allowed = f"a whole number from 0 to {last}"
        if bad.any():
            raise checks.refuse("action", rows[bad][0], allowed)

    def _decode(self, actions: Any, count: int) -> Array:
        rows = self._action_rows(actions, count).astype(float, order="C")
        self._check_actions(rows)
        if not self.continuous:
            return self._decisions[rows[:, 0].astype(np.intp)]
        decisions = np.empty((count, self._sizes[2]))
        kernel.build(self._dynamics).decode(self._constants, rows.clip(-1, 1), decisions)
        return decisions
