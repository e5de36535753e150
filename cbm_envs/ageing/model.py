"""Parameters and encodings of units that differ and age."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from cbm_envs.ageing.dynamics import DYNAMICS, OBSERVED_AGE, Constants, State, Uniform, tabulate
from cbm_envs.cbmp import gauge
from cbm_envs.cbmp.dynamics import Decision
from cbm_envs.cbmp.model import CBMP
from cbm_envs.core import checks
from cbm_envs.core.model import Mechanics, Model, Sizes
from cbm_envs.engine.batch import Dynamics
from cbm_envs.engine.compiled import Array

MAX_AGES = 100_000
MAX_SHAPE = 1e6  # of one period's wear; beyond this its probabilities would lose their digits
_LEAST_SHAPE = 1e-200  # a smaller one gives no wear either, and its reciprocal could overflow
_LEAST_SPREAD = 1e-12  # units that differ by less are alike to the last digit, so 0 needs no case of its own


@dataclass(frozen=True, kw_only=True)
class Ageing(Model):
    """Condition-based maintenance of a unit whose rate of wear is its own, and may change with its age.

    The costs and the countdown are those of `CBMP` at the full rate. Up to the age t, a unit's wear is gamma with the
    shape α(t) = (μ/σ)² · T · (t/T)^b, where T = L/μ. Each new unit draws its own hidden scale, whose mean is σ²/μ.

    Args:
        preventive_cost: The cost of maintenance on a working unit.
        corrective_cost: The cost of maintenance on a failed unit.
        revenue: The revenue per time unit, which a failed unit loses.
        failure_level: The wear at which the unit fails (L); a multiple of `level_step`.
        level_step: The grid on which wear is counted.
        planning_time: The time from scheduling maintenance to doing it; a multiple of `period`.
        period: The time of one step.
        max_wear: The mean wear per time unit (μ), over all units and up to the age T.
        wear_std: The standard deviation of one time unit's wear (σ), for a unit of the mean scale and b = 1.
        unit_spread: The coefficient of variation of the hidden scale. With 0, all units are alike.
        age_exponent: The mean wear grows as the age to this power (b). Above 1 it speeds up, and below 1 it slows down.
        max_age: The age at which a unit asks for maintenance by itself; a multiple of `period`.
        observe_age: Whether the observation holds the age. Without it, an agent needs a memory to reach the optimum.
        continuous: Whether actions are a `Box` in place of `Discrete`.

    Raises:
        ValueError: If a value is not allowed. The message names the parameter.

    Examples:
        >>> model = Ageing(unit_spread=0.3)
        >>> model.describe_action(model.action(schedule=True))
        'schedule maintenance'
    """

    preventive_cost: float = 20
    corrective_cost: float = 100
    revenue: float = 1
    failure_level: float = 100
    level_step: float = 1
    planning_time: float = 10
    period: float = 1
    max_wear: float = 1.5
    wear_std: float = 1.5
    unit_spread: float = 0.5
    age_exponent: float = 1
    max_age: float = 200
    observe_age: bool = True

    objective = "cost per time unit"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.validate(checks.number, "preventive_cost", "corrective_cost", "revenue", "planning_time")
        self.validate(checks.positive, "failure_level", "level_step", "period", "max_wear", "wear_std", "max_age")
        self.validate(checks.number, "unit_spread", high=100)
        self.validate(checks.number, "age_exponent", low=0.1, high=10)
        self.validate(checks.flag, "observe_age")
        largest_shape = self.mechanics.period_shapes.max()
        if not largest_shape <= MAX_SHAPE:  # it is NaN after an overflow
            raise checks.InputError(
                f"the shape of a period's wear may be {MAX_SHAPE:,.0f} at most, and it reaches {largest_shape:.3g}; "
                f"raise wear_std={self.wear_std:g}, lower max_age={self.max_age:g}, or bring "
                f"age_exponent={self.age_exponent:g} nearer to 1"
            )

    @cached_property
    def mechanics(self) -> "AgeingMechanics":
        """The model's inner workings, for the authors of solvers."""
        return AgeingMechanics(self)

    def changes_for(self, name: str, value: Any) -> dict[str, Any]:
        """With another period, the planning time and the highest age are rounded up to whole periods."""
        changes = super().changes_for(name, value)
        if name == "period":
            period = checks.positive(name, value)
            changes["planning_time"] = gauge.whole_periods(self.planning_time, period)
            changes["max_age"] = gauge.whole_periods(self.max_age, period)
        return changes

    def action(self, *, schedule: Any = False) -> Array:
        """Build an action.

        Args:
            schedule: Whether to schedule maintenance, or an array of such choices.

        Returns:
            The action, or an array of actions.
        """
        return self.mechanics.unit.action(schedule=schedule)

    def describe_action(self, action: Any) -> str:
        """Put one action into words."""
        (decision,) = self.mechanics.decode(action, 1)
        return "schedule maintenance" if decision[Decision.SCHEDULE] else "run on"


class AgeingMechanics(Mechanics[Ageing]):
    """The grids, the shapes of the wear, and the encodings of an ageing unit.

    Attributes:
        unit: The CBMP unit at the full rate that has the same costs, levels, countdown and actions.
        levels: The grid index that means failure.
        countdown: The periods from a request to the maintenance.
        max_age: The highest age, in periods.
    """

    dynamics: Dynamics[Any] = DYNAMICS
    grid_steps: ClassVar = {"failure_level": "level_step", "planning_time": "period", "max_age": "period"}
    observation_parameters = ("observe_age",)

    def __init__(self, model: Ageing) -> None:
        super().__init__(model)
        self.unit = CBMP(
            preventive_cost=model.preventive_cost,
            corrective_cost=model.corrective_cost,
            revenue=model.revenue,
            failure_level=model.failure_level,
            level_step=model.level_step,
            planning_time=model.planning_time,
            period=model.period,
            max_wear=model.max_wear,
            wear_std=model.wear_std,
            adjustable_rate=False,
            continuous=model.continuous,
        )
        self.levels = self.unit.mechanics.levels
        self.countdown = self.unit.mechanics.timing.countdown
        self.max_age = checks.multiple("max_age", model.max_age, "period", model.period, MAX_AGES)

    # The wear W of a period from the age t and the level x has W / (W + c + x) ~ Beta(period shape, known shape).

    @cached_property
    def _shapes(self) -> Array:
        """α(t) at each age, up to one period past the highest."""
        model = self.model
        mean_life = model.failure_level / model.max_wear
        ages = np.arange(self.max_age + 2) * model.period
        shape_of_a_life = self.unit.mechanics.wear_shape * mean_life / model.period
        with np.errstate(all="ignore"):  # the model refuses what overflows
            return np.asarray(shape_of_a_life * (ages / mean_life) ** model.age_exponent)

    @property
    def period_shapes(self) -> Array:
        """α(t + Δt) − α(t) at each age: the shape of the next period's wear."""
        with np.errstate(all="ignore"):
            return np.maximum(np.diff(self._shapes), _LEAST_SHAPE)

    @property
    def _prior_shape(self) -> float:
        """k: the shape of the gamma distribution of the inverse of a new unit's scale."""
        return 2 + 1 / max(self.model.unit_spread, _LEAST_SPREAD) ** 2

    @property
    def known_shapes(self) -> Array:
        """k + α(t) at each age: the shape of that distribution, given the unit's history."""
        return self._prior_shape + self._shapes[:-1]

    @property
    def prior_steps(self) -> float:
        """c, in grid steps: the rate of that distribution for a new unit. Given the history, it is c + x."""
        model = self.model
        mean_scale = model.wear_std * (model.wear_std / model.max_wear)
        return (self._prior_shape - 1) * mean_scale / model.level_step

    @cached_property
    def constants(self) -> Constants:
        """The parameters, as a step reads them."""
        return Constants(
            unit=self.unit.mechanics.constants,
            max_age=float(self.max_age),
            prior_steps=self.prior_steps,
            by_age=tabulate(self.period_shapes, self.known_shapes),
        )

    @cached_property
    def sizes(self) -> Sizes:
        """Those of CBMP, with more draws, and the age if it is observed."""
        observation = OBSERVED_AGE + 1 if self.model.observe_age else OBSERVED_AGE
        return self.unit.mechanics.sizes._replace(observation=observation, draws=len(Uniform))

    @property
    def largest_reward(self) -> float:
        """An idle period that ends with the more expensive kind of maintenance."""
        return self.unit.mechanics.largest_reward

    @property
    def period(self) -> float:
        """Every step lasts one period."""
        return self.model.period

    def renewed(self, observations: Array, info: Mapping[str, Array]) -> Array:
        """Maintenance ends a cycle."""
        return self.unit.mechanics.renewed(observations, info)

    def list_decisions(self) -> Array:
        """List running on, and then a request for maintenance."""
        return self.unit.mechanics.list_decisions()

    def start(self, rng: np.random.Generator, level: float = 0, periods_left: int = 0, age: float = 0) -> list[float]:
        """Start with a new unit, or at this level of wear, this point of the countdown and this age."""
        age = checks.number("age", age, 0, self.model.max_age)
        return [*self.unit.mechanics.start(rng, level, periods_left), round(age / self.model.period)]

    def hidden(self, state: Array) -> dict[str, float]:
        """A frame shows the age, whether the agent sees it or not."""
        return {"age": float(state[State.AGE] * self.model.period)}

    def with_belief(self) -> Ageing:
        """Return the model with `observe_age=True`. The age and the level hold all that is known of a unit."""
        return replace(self.model, observe_age=True)

    def read(self, observations: Array) -> tuple[Array, Array, Array]:
        """Return the level, the periods left and the age. An age that is not observed reads as 0."""
        level, periods_left = self.unit.mechanics.read(observations)
        age = np.zeros_like(level)
        if self.model.observe_age:
            age = np.rint(observations[:, OBSERVED_AGE] * float(self.max_age)).astype(np.intp)
        return level, periods_left, age

    @property
    def observed_grid(self) -> tuple[int, int, int]:
        """How many numbers of periods left, how many ages and how many levels the observations tell apart."""
        ages = self.max_age + 1 if self.model.observe_age else 1
        return max(self.countdown, 1), ages, self.levels + 1

    @property
    def state_count(self) -> int:
        """The number of different observations."""
        layers, ages, levels = self.observed_grid
        return layers * ages * levels

    def state_indices(self, observations: Array) -> Array:
        """Return each observation's place in `all_observations`."""
        level, periods_left, age = self.read(observations)
        return np.asarray(np.ravel_multi_index((periods_left, age, level), self.observed_grid, mode="clip"))

    def all_observations(self) -> Array:
        """List the observations by the periods left, then by the age, and then by the level."""
        return self._observe_grid(self.observed_grid)

    def unscheduled_observations(self) -> Array:
        """List the first of those: the ones with nothing scheduled, which are the only ones with a choice."""
        _, ages, levels = self.observed_grid
        return self._observe_grid((1, ages, levels))

    def _observe_grid(self, grid: tuple[int, int, int]) -> Array:
        periods_left, age, level = np.indices(grid).reshape(3, -1)
        return self.observe(np.column_stack([level, periods_left, age]))
