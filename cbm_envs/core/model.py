"""What every model provides.

A `Model` is what users see: parameters, spaces and actions. Its `Mechanics` is what the environments, solvers and
heuristics need besides. There a *state* is the row of numbers that the kernel keeps for one environment, and a
*decision* is an action decoded to a row of numbers.
"""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from gymnasium import spaces

from cbm_envs.core import checks
from cbm_envs.engine import kernel
from cbm_envs.engine.batch import Dynamics
from cbm_envs.engine.compiled import Array


@dataclasses.dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """A frozen, validated set of parameters. Environments, solvers and heuristics all take one.

    Attributes:
        continuous: Whether actions are a `Box` in place of `Discrete`.
        objective: What a policy's value measures, in words.
        maximise: Whether a higher value is better.
        extra_keywords: The keywords that are no parameters, and that `convert_keywords` turns into parameters.
    """

    continuous: bool = False

    objective: ClassVar[str]
    maximise: ClassVar[bool] = False
    extra_keywords: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        self.validate(checks.flag, "continuous")

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @classmethod
    def convert_keywords(cls, keywords: dict[str, Any]) -> dict[str, Any]:
        """Turn the keywords of `gym.make` or of a parameter file into parameters. See `extra_keywords`."""
        return keywords

    def changes_for(self, name: str, value: Any) -> dict[str, Any]:
        """Return this change of a parameter, and those of other parameters that must follow it, as in a sweep."""
        return {name: value}

    def validate(self, check: Callable[..., Any], *names: str, **limits: float) -> None:
        """Check fields in `__post_init__`, and store them in one type, so that equal models compare equal.

        Args:
            check: A function of `checks`, or another that takes a name and a value and returns the value.
            *names: The fields to check.
            **limits: Passed on to `check`.
        """
        for name in names:
            object.__setattr__(self, name, check(name, getattr(self, name), **limits))

    @property
    @abstractmethod
    def mechanics(self) -> "Mechanics[Any]":
        """The model's inner workings, for the authors of solvers. Define it as a `cached_property`."""

    @abstractmethod
    def describe_action(self, action: Any) -> str:
        """Put one action into words."""

    @property
    def observation_space(self) -> spaces.Box:
        """A flat float32 `Box` in [0, 1]."""
        return spaces.Box(0, 1, (self.mechanics.sizes.observation,), np.float32)

    @property
    def action_space(self) -> spaces.Space[Any]:
        """`Discrete`, or a float32 `Box` in [-1, 1] if the model is `continuous`."""
        if self.continuous:
            return spaces.Box(-1, 1, (self.mechanics.sizes.action,), np.float32)
        return spaces.Discrete(len(self.mechanics.decisions))


M = TypeVar("M", bound=Model)


class Sizes(NamedTuple):
    """The lengths of the rows that a step works with."""

    observation: int
    action: int  # when it is continuous
    decision: int
    draws: int  # uniform random numbers
    notes: int = 0  # see `Dynamics.note`


class LikeUnits(NamedTuple):
    """The exchangeable units of a model. Its observations and actions are those of `unit`, unit after unit."""

    unit: Model  # one of them, as a model of its own
    number: int


class Mechanics(ABC, Generic[M]):
    """A model's encodings and derived tables. A new model defines the abstract members, and inherits the rest."""

    grid_steps: ClassVar[Mapping[str, str]] = {}  # parameters that must be multiples of another
    observation_parameters: ClassVar[tuple[str, ...]] = ()  # those that change nothing but what is observed

    def __init__(self, model: M) -> None:
        self.model = model

    @property
    @abstractmethod
    def dynamics(self) -> Dynamics[Any]:
        """The functions that make a step."""

    @property
    @abstractmethod
    def constants(self) -> Any:
        """The named tuple of numbers and arrays that those functions read."""

    @property
    @abstractmethod
    def sizes(self) -> Sizes:
        """The lengths of an observation, a continuous action and a decision, and the draws of a step."""

    @property
    @abstractmethod
    def largest_reward(self) -> float:
        """A bound on the size of one step's reward. Simulation allows for rare steps of this size."""

    @abstractmethod
    def list_decisions(self) -> Array:
        """Return a row for each discrete action: its decision."""

    @abstractmethod
    def start(self, rng: np.random.Generator) -> list[float]:
        """Return the first state, and then any notes. Further keywords are the options of `reset`."""

    @abstractmethod
    def renewed(self, observations: Array, info: Mapping[str, Array]) -> Array:
        """Say which of a batch of steps ended a cycle, so that the next step starts with a new machine."""

    @property
    def horizon(self) -> int | None:
        """The steps of an episode, or None for a task that never terminates."""
        return None

    @property
    def period(self) -> float:
        """The length of a whole step, in the unit of time that a policy's value is an average over."""
        return 1.0

    @property
    def machines(self) -> int:
        """How many like units a step runs. Simulations take fewer steps of a large fleet."""
        return 1

    @property
    def like_units(self) -> LikeUnits | None:
        """The units, if the model is made of like units that are exchangeable. One network can then serve them all."""
        return None

    @property
    def has_belief(self) -> bool:
        """Whether `with_belief` has an answer."""
        return type(self).with_belief is not Mechanics.with_belief

    def with_belief(self) -> M:
        """Return the variant of the model whose observations hold the exact belief about its hidden state."""
        raise checks.InputError(f"{type(self.model).__name__} has no variant that shows a belief about a hidden state")

    def observed_like(self, other: Model) -> M:
        """Return the model with the `observation_parameters` of `other`. A model of another class changes nothing."""
        if type(other) is not type(self.model) or not self.observation_parameters:
            return self.model
        changes = {name: getattr(other, name) for name in self.observation_parameters}
        return dataclasses.replace(self.model, **changes)

    def hidden(self, state: Array) -> dict[str, float]:
        """Name the parts of a state that a rendered frame shows, although the agent cannot see them."""
        return {}

    def duration(self, info: Mapping[str, Any]) -> Any:
        """Return the length of the steps with this `info`."""
        return self.period

    def redraw(self, states: Array, notes: Array, rng: np.random.Generator) -> Array:
        """Return these states with their hidden parts drawn anew, given all that the agent has seen."""
        return states

    @property
    def state_count(self) -> int:
        """The number of states that `exact.export` lists."""
        raise checks.InputError(f"the states of {type(self.model).__name__} have no numbers")

    def state_indices(self, observations: Array) -> Array:
        """Return the place of each observation among the states that `exact.export` lists."""
        raise NotImplementedError

    @cached_property
    def decisions(self) -> Array:
        """The decision of each discrete action; no rows if actions are continuous."""
        if self.model.continuous:
            return np.empty((0, self.sizes.decision))
        return np.ascontiguousarray(self.list_decisions(), dtype=float)

    def observe(self, states: Any) -> Array:
        """Return the observation of each row of `states`."""
        states = np.ascontiguousarray(states, dtype=float)
        observations = np.empty((len(states), self.sizes.observation), np.float32)
        kernel.build(self.dynamics).observe(self.constants, states, observations)
        return observations

    def as_batch(self, observations: Any) -> Array:
        """Check a user's batch of observations, or single one, and return it as a batch."""
        array, size = np.asarray(observations, np.float32), self.sizes.observation
        if array.ndim not in (1, 2) or array.shape[-1] != size or not np.isfinite(array).all():
            raise checks.refuse("observations", observations, f"{size} finite numbers, or rows of them")
        return array.reshape(-1, size).clip(0, 1)

    def answer(self, rule: Callable[[Array], Array], observations: Any) -> Any:
        """Let a rule for batches answer a user's batch of observations, or single one."""
        answers = rule(self.as_batch(observations))
        return answers if np.ndim(observations) == 2 else answers[0]

    @cached_property
    def action_width(self) -> int:
        """How many numbers make an action."""
        return self.sizes.action if self.model.continuous else 1

    def action_rows(self, actions: Any, count: int) -> Array:
        """Turn `count` actions, in any usual container, into a row each."""
        width = self.action_width
        try:
            array = np.asarray(actions)
        except ValueError:
            array = np.asarray(None)
        in_rows = count == 1 or width == 1 or array.shape == (count, width)
        if array.dtype.kind not in "biuf" or array.size != count * width or not in_rows:
            name = "action" if count == 1 else f"actions (shape {array.shape})"
            raise checks.refuse(name, actions, f"{count} from {self.model.action_space}")
        return array.reshape(count, width)

    def check_actions(self, rows: Array) -> None:
        """Refuse NaN, and discrete actions outside the space."""
        if self.model.continuous:
            bad, allowed = np.isnan(rows), "a number from -1 to 1, and not NaN"
        else:
            last = len(self.decisions) - 1
            bad = ~((rows >= 0) & (rows <= last) & (rows == np.floor(rows)))
            allowed = f"a whole number from 0 to {last}"
        if bad.any():
            raise checks.refuse("action", rows[bad][0], allowed)

    def decode(self, actions: Any, count: int) -> Array:
        """Check `count` actions, and return their decisions."""
        rows = self.action_rows(actions, count).astype(float, order="C")
        self.check_actions(rows)
        if not self.model.continuous:
            return self.decisions[rows.astype(np.intp)].reshape(count, self.sizes.decision)
        decisions = np.empty((count, self.sizes.decision))
        kernel.build(self.dynamics).decode(self.constants, rows.clip(-1, 1), decisions)
        return decisions
