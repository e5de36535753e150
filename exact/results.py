"""What the solvers return."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cbm_envs.core import checks
from cbm_envs.core.model import Model
from cbm_envs.engine.compiled import Array
from exact.policies import Policy

TOLERANCE = 1e-4  # of the value: how close the bounds of a certified optimum are, at the least
_ROUNDING = 1e-12  # of the largest reward: below this, a value cannot be told from 0


def _rounding(model: Model) -> float:
    """Return the size of rounding errors, in the units of the model's objective."""
    return _ROUNDING * model.mechanics.largest_reward * model.mechanics.weight_of_steps


def are_tight(model: Model, bounds: tuple[float, float]) -> bool:
    """Say whether these bounds are close enough to certify an optimum."""
    low, high = bounds
    allowed_width = max(TOLERANCE * low, _rounding(model))
    return bool(high - low <= allowed_width)


class Regrets(ABC):
    """Prices single decisions by relative values h and a gain g.

        regret(s, a) = E[cost] − g · E[duration] + E[h(s')] − h(s)

    The h terms cancel along a run. So any policy's value is `base` plus its long-run regret per time unit (less that
    regret, where more is better), and an average of regrets has far less noise than an average of rewards.

    For a model with a discount γ, take any values V that are 0 once an episode has terminated, and

        regret(s, a) = E[cost] + γ · E[V(s')] − V(s).

    Any policy's value is then V(start) plus its expected discounted total of regrets.

    Attributes:
        model: The model whose decisions are priced.
        base: The gain g, per time unit. It is the optimum if the model is solved, and otherwise a bound on it.
            With a discount, it is V(start).
        affordable_steps: The most steps that a simulation should price by default.
    """

    affordable_steps = 4_000_000

    def __init__(self, model: Model, base: float) -> None:
        self.model = model
        self.base = base

    @abstractmethod
    def of(self, observations: Array, decisions: Array) -> Array:
        """Return the regret of each decision, in reward units."""

    def of_states(self, states: Array, notes: Array, decisions: Array) -> Array:
        """Do the same from an environment's own records, which may hold more than the observations."""
        return self.of(self.model.mechanics.observe(states), decisions)

    def worst(self) -> float:
        """Return the most that one run of mistakes, up to a renewal or the end, loses in expectation, in reward units.

        A simulation widens its interval by this, to allow for mistakes that it has not met. The default is the loss of
        the model's costliest single event. Override it where a run can lose more.
        """
        return self.model.mechanics.largest_loss

    def for_simulation(self) -> "Regrets":
        """Return what one simulation uses. A subclass that keeps counts of a run returns a copy."""
        return self

    # For a discounted model whose `worst` is less than an episode can lose.

    def count(self, states: Array, decisions: Array, weights: Array) -> None:  # noqa: B027
        """Take note of some steps of the run, and of their weights."""

    def unmet_loss(self) -> float:
        """Return what events that were too rare for the run so far could add to its total, besides `worst`."""
        return 0.0

    def caveat(self) -> str:
        """Say what the interval of the run so far cannot rule out, or why it is wide. It goes into a score's reason."""
        return ""


@dataclass(frozen=True, eq=False)
class Solution:
    """The optimum of a model, as `exact.solve` returns it.

    Attributes:
        value: The value of `policy`, in the units of the model's objective.
        bounds: The true optimum lies between these two numbers.
        certified: Whether the bounds are within 1e-4 of the value of each other, or within rounding. If not, the
            value is only the best known.
        policy: The policy. It is callable, has SB3's `predict`, and a `description` in words.
        details: The policy's own numbers, such as a threshold or a schedule.
        measure: Calculates `metrics`. It is for the authors of solvers.
        regrets: What `regret` uses. It is for the authors of solvers.
        simulated: Which of "value" and "metrics" are estimates from a simulation.
    """

    value: float
    bounds: tuple[float, float]
    certified: bool
    policy: Policy = field(repr=False)
    details: dict[str, Any] = field(default_factory=dict)
    measure: Callable[[], dict[str, float]] = field(default=dict, repr=False)
    regrets: Regrets | None = field(default=None, repr=False)
    simulated: tuple[str, ...] = field(default=(), repr=False)

    @property
    def model(self) -> Model:
        """The model that was solved."""
        return self.policy.model

    @cached_property
    def metrics(self) -> dict[str, float]:
        """Named long-run measures of the policy."""
        return self.measure()

    @property
    def near_zero(self) -> bool:
        """Whether the optimum is too close to 0 for a share of it to mean anything."""
        if self.value <= _rounding(self.model):
            return True
        # Bounds that are this far apart can only have been certified as being within rounding of each other.
        return self.certified and self.bounds[0] < self.value * 0.99

    def excess(self, value: float) -> float:
        """Return how much worse a value is than this one, in the objective's units."""
        excess = self.value - value if self.model.maximise else value - self.value
        low, high = self.bounds
        rounding = _rounding(self.model)
        within_bounds = low - rounding <= value <= high + rounding
        if self.certified and excess < 0 and within_bounds:
            return 0.0  # within the solver's own accuracy
        return excess

    def gap(self, value: float) -> float:
        """Return `excess` as a share of this value. Beside an optimum of about 0, that is 0 or infinite."""
        excess = self.excess(value)
        if not self.near_zero:
            return excess / self.value
        low, high = self.bounds
        accuracy = max(high - low, _rounding(self.model))
        return math.inf if excess > accuracy else 0.0

    def certified_regrets(self) -> Regrets:
        """Return `regrets` if they measure against the optimum, and otherwise refuse."""
        if not self.certified or self.regrets is None:
            raise checks.InputError(
                f"regret needs a certified optimum with its action values, and this {type(self.model).__name__} has "
                "none; baselines.score gives bounds on a policy's gap"
            )
        return self.regrets

    def regret(self, observations: Any, actions: Any) -> Any:
        """Return what each action loses against the best one, in reward units.

        A policy's regret per time unit, in the long run, is its distance from the optimum; with a discount, its
        expected discounted total of regrets is. In Inspection, the regret depends on all inspections of the unit, and
        an observation shows only the last. Give its rows in the order of the steps, or use `RecordRegret`.

        Args:
            observations: One observation of the plain environment, or a batch.
            actions: An action for each.

        Returns:
            A number for each action, 0 at best.

        Raises:
            ValueError: If the optimum is not certified, or the arguments do not fit the spaces.

        Examples:
            >>> best = exact.solve("BufferPM-v0")
            >>> new_machine = [0, 0.5, 0, 0, 0]
            >>> float(best.regret(new_machine, 0)), bool(best.regret(new_machine, 1) > 0)
            (0.0, True)
        """
        regrets = self.certified_regrets()
        mechanics = self.model.mechanics

        def of_batch(batch: Array) -> Array:
            decisions = mechanics.decode(actions, len(batch))
            return np.maximum(regrets.of(batch, decisions), 0)  # rounding can take a regret just below 0

        return mechanics.answer(of_batch, observations)


class Loss(NamedTuple):
    """Where a gap is lost.

    Attributes:
        observations: A row for each state.
        shares: Each state's share. They sum to the gap or, where the optimum is about 0, to the excess.
    """

    observations: Array
    shares: Array


class Measurement(NamedTuple):
    """What a solver finds for a given policy.

    Attributes:
        value: The policy's value.
        metrics: Named long-run measures.
        losses: Given the optimum, returns observations and what is lost at each, in the value's units.
    """

    value: float
    metrics: dict[str, float]
    losses: Callable[[Any], tuple[Array, Array]] | None = None


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The exact value of a policy, as `exact.evaluate` returns it.

    Attributes:
        value: The policy's value, in the units of the model's objective.
        gap: Its distance from the optimum, as a share of the optimum; 0 at best. It is infinite beside an optimum of
            about 0, and None for a policy that beats the optimum under other rules.
        optimum: The optimum, or the best known value.
        metrics: Named long-run measures of the policy.
        excess: The distance from the optimum in the objective's own units.
        other_rules: Empty, or which of the environment's rules the policy does not play by.
        find_loss: Calculates `loss`. It is for the authors of solvers.
    """

    value: float
    gap: float | None
    optimum: float
    metrics: dict[str, float]
    excess: float
    other_rules: str = ""
    find_loss: Callable[[], Loss] | None = field(default=None, repr=False)

    @cached_property
    def loss(self) -> Loss | None:
        """Where the gap is lost. It is None for a policy under other rules, or one that samples its actions."""
        if self.find_loss is None:
            return None
        return self.find_loss()


class Strategy(NamedTuple):
    """One row of `exact.compare`: the best policy of one class.

    Attributes:
        name: The name of the class.
        value: The policy's value, in the units of the model's objective.
        description: The policy in words.
        metrics: Named long-run measures of the policy.
    """

    name: str
    value: float
    description: str
    metrics: dict[str, float]
