"""What every model provides.

A `Model` is what users see: parameters, spaces and actions. Its `Mechanics` is what the environments, solvers and
heuristics need besides. There a *state* is the row of numbers that the kernel keeps for one environment, and a
*decision* is an action decoded to a row of numbers.
"""

import dataclasses
import math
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

TIME_LIMIT = 1000  # steps, for a task that never terminates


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
        # A copy leaves out the cached mechanics, whose tables can be large.
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @property
    @abstractmethod
    def mechanics(self) -> "Mechanics[Any]":
        """The model's inner workings, for the authors of solvers. Define it as a `cached_property`."""

    @abstractmethod
    def describe_action(self, action: Any) -> str:
        """Put one action into words."""

    def describe_objective(self) -> str:
        """Say what a policy's value measures: `objective`, with the discount and the horizon if it has a discount."""
        mechanics = self.mechanics
        if mechanics.discount is None:
            return self.objective
        horizon = "no horizon" if mechanics.horizon is None else f"horizon {mechanics.horizon}"
        return f"{self.objective} (discount {mechanics.discount:.10g}, {horizon})"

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

    def validate(self, check: Callable[..., Any], *names: str, **limits: float) -> None:
        """Check fields in `__post_init__`, and store them in one type, so that equal models compare equal.

        Args:
            check: A function of `checks`, or another that takes a name and a value and returns the value.
            *names: The fields to check.
            **limits: Passed on to `check`.
        """
        for name in names:
            checked = check(name, getattr(self, name), **limits)
            object.__setattr__(self, name, checked)  # the dataclass is frozen

    @classmethod
    def convert_keywords(cls, keywords: dict[str, Any]) -> dict[str, Any]:
        """Turn the keywords of `gym.make` or of a parameter file into parameters. See `extra_keywords`."""
        return keywords

    def changes_for(self, name: str, value: Any) -> dict[str, Any]:
        """Return this change of a parameter, and those of other parameters that must follow it, as in a sweep."""
        return {name: value}


M = TypeVar("M", bound=Model)


class Sizes(NamedTuple):
    """The lengths of the rows that a step works with.

    Attributes:
        observation: The length of an observation.
        action: The length of a continuous action.
        decision: The length of a decision.
        draws: How many uniform random numbers a step needs.
        notes: The length of the row that `Dynamics.note` writes.
    """

    observation: int
    action: int
    decision: int
    draws: int
    notes: int = 0


class LikeUnits(NamedTuple):
    """The exchangeable units of a model. Its observations and actions are those of `unit`, unit after unit.

    Attributes:
        unit: One of the units, as a model of its own.
        number: How many there are.
    """

    unit: Model
    number: int


class Mechanics(ABC, Generic[M]):
    """A model's encodings and derived tables. A new model defines the abstract members, and inherits the rest.

    Attributes:
        model: The parameters.
        grid_steps: For each parameter that must be a multiple of another, the name of that other.
        observation_parameters: The parameters that change what the agent observes, and nothing else.
    """

    grid_steps: ClassVar[Mapping[str, str]] = {}
    observation_parameters: ClassVar[tuple[str, ...]] = ()

    def __init__(self, model: M) -> None:
        self.model = model

    # What every model defines.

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

    def renewed(self, observations: Array, info: Mapping[str, Array]) -> Array:
        """Say which of a batch of steps ended a cycle, so that the next step starts with a new machine.

        A long-run average is simulated in whole cycles. A model with a `discount` need not define this.
        """
        raise checks.InputError(f"{type(self).__name__} must define renewed, as it has no discount")

    @property
    def encoding(self) -> Mapping[str, Any]:
        """What gives observations and actions their meaning where the spaces do not show it, by a name in words.

        A policy that was made for a model with another value under one of these names is not scored.
        """
        return {}

    # Time and costs.

    @property
    def discount(self) -> float | None:
        """The factor γ of a discounted objective, or None if a policy's value is a long-run average.

        With a discount, a policy's value is the expected total of γᵗ times the cost (or reward) of step t, from the
        model's start and t = 0 until the episode terminates. It is above 0, and at most 0.999, or 1 with a horizon.
        """
        return None

    @property
    def horizon(self) -> int | None:
        """The steps of an episode, or None for a task that never terminates."""
        return None

    @property
    def time_limit(self) -> int | None:
        """The steps after which an episode is truncated, unless the user says otherwise. No value depends on it."""
        return None if self.horizon else TIME_LIMIT

    @property
    def weight_of_steps(self) -> float:
        """The value of a policy that costs 1 in every whole step."""
        discount = self.discount
        if discount is None:
            return 1 / self.period
        if discount == 1:
            return float(self.horizon or math.inf)
        return (1 - discount ** (self.horizon or math.inf)) / (1 - discount)

    @property
    def period(self) -> float:
        """The length of a whole step, in the unit of time that a policy's value is an average over."""
        return 1.0

    def duration(self, info: Mapping[str, Any]) -> Any:
        """Return the length of the steps with this `info`."""
        return self.period

    @property
    def largest_loss(self) -> float:
        """What the costliest single event loses, over all the steps that it lasts. With a discount, that may be all."""
        if self.discount is None:
            return self.largest_reward
        return self.largest_reward * self.weight_of_steps

    # Models of several units.

    @property
    def machines(self) -> int:
        """How many like units a step runs. Simulations take fewer steps of a large fleet."""
        return 1

    @property
    def like_units(self) -> LikeUnits | None:
        """The units, if the model is made of like units that are exchangeable. One network can then serve them all."""
        return None

    # Models that hide a part of their state.

    def hidden(self, state: Array) -> dict[str, float]:
        """Name the parts of a state that a rendered frame shows, although the agent cannot see them."""
        return {}

    def redraw(self, states: Array, notes: Array, rng: np.random.Generator) -> Array:
        """Return these states with their hidden parts drawn anew, given all that the agent has seen."""
        return states

    def condensed_notes(self, states: Array, notes: Array) -> Array:
        """Return a copy of an environment's notes for the record of a simulation. It may be a shorter equivalent."""
        return notes.copy()

    def machine_state(self, states: Array) -> Array:
        """Return the fields of these states that describe the machine itself, and not what is known of it."""
        return states

    @property
    def has_belief(self) -> bool:
        """Whether the model defines `with_belief`."""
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

    # Models whose states can be numbered.

    @property
    def state_count(self) -> int:
        """The number of states that `exact.export` lists."""
        raise checks.InputError(f"the states of {type(self.model).__name__} have no numbers")

    def state_indices(self, observations: Array) -> Array:
        """Return the place of each observation among the states that `exact.export` lists."""
        raise NotImplementedError

    # From states to observations, and from actions to decisions. These serve every model as they are.

    def observe(self, states: Any) -> Array:
        """Return the observation of each row of `states`."""
        states = np.ascontiguousarray(states, dtype=float)
        observations = np.empty((len(states), self.sizes.observation), np.float32)
        kernel.build(self.dynamics).observe(self.constants, states, observations)
        return observations

    def as_batch(self, observations: Any) -> Array:
        """Check a user's batch of observations, or single one, and return it as a batch."""
        size = self.sizes.observation
        array = np.asarray(observations, np.float32)
        if array.ndim not in (1, 2) or array.shape[-1] != size or not np.isfinite(array).all():
            raise checks.refuse("observations", observations, f"{size} finite numbers, or rows of them")
        return array.reshape(-1, size).clip(0, 1)

    def answer(self, rule: Callable[[Array], Array], observations: Any) -> Any:
        """Let a rule for batches answer a user's batch of observations, or single one."""
        answers = rule(self.as_batch(observations))
        return answers if np.ndim(observations) == 2 else answers[0]

    @cached_property
    def decisions(self) -> Array:
        """The decision of each discrete action; no rows if actions are continuous."""
        if self.model.continuous:
            return np.empty((0, self.sizes.decision))
        return np.ascontiguousarray(self.list_decisions(), dtype=float)

    @cached_property
    def action_width(self) -> int:
        """How many numbers make an action."""
        return self.sizes.action if self.model.continuous else 1

    def action_rows(self, actions: Any, count: int) -> Array:
        """Turn `count` actions, in any usual container, into a row each."""
        width = self.action_width
        try:
            array = np.asarray(actions)
        except ValueError:  # rows of different lengths, which are refused below
            array = np.asarray(None)
        is_numeric = array.dtype.kind in "biuf"
        # Several actions of several numbers each could be read in two ways unless they come as rows.
        is_unambiguous = count == 1 or width == 1 or array.shape == (count, width)
        if not (is_numeric and is_unambiguous and array.size == count * width):
            name = "action" if count == 1 else f"actions (shape {array.shape})"
            raise checks.refuse(name, actions, f"{count} from {self.model.action_space}")
        return array.reshape(count, width)

    def check_actions(self, rows: Array) -> None:
        """Refuse NaN, and discrete actions outside the space."""
        if self.model.continuous:
            illegal = np.isnan(rows)
            allowed = "a number from -1 to 1, and not NaN"
        else:
            last = len(self.decisions) - 1
            illegal = ~((rows >= 0) & (rows <= last) & (rows == np.floor(rows)))
            allowed = f"a whole number from 0 to {last}"
        if illegal.any():
            raise checks.refuse("action", rows[illegal][0], allowed)

    def decode(self, actions: Any, count: int) -> Array:
        """Check `count` actions, and return their decisions."""
        rows = self.action_rows(actions, count).astype(float, order="C")
        self.check_actions(rows)
        if not self.model.continuous:
            return self.decisions[rows.astype(np.intp)].reshape(count, self.sizes.decision)
        decisions = np.empty((count, self.sizes.decision))
        kernel.build(self.dynamics).decode(self.constants, rows.clip(-1, 1), decisions)
        return decisions
