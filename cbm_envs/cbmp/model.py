"""Parameters and encodings of CBMP."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from cbm_envs.cbmp import gauge
from cbm_envs.cbmp.dynamics import DYNAMICS, Constants, Decision, Observation
from cbm_envs.core import checks
from cbm_envs.core.model import Mechanics, Model, Sizes
from cbm_envs.engine import draws
from cbm_envs.engine.batch import Dynamics
from cbm_envs.engine.compiled import Array

MAX_LEVELS = 200_000
MAX_COUNTDOWN = 100_000
MAX_RATE_STEPS = 10_000


@dataclass(frozen=True, kw_only=True)
class WearingUnit(Model):
    """The parameters that CBMP and a fleet of such units share. `CBMP` describes them."""

    preventive_cost: float = 20
    corrective_cost: float = 100
    revenue: float = 1
    failure_level: float = 100
    planning_time: float = 4
    period: float = 1
    idle_wear: float = 0.1
    max_wear: float = 1.5
    wear_std: float = 3
    wear_exponent: float = 1.5
    rate_steps: int = 50
    level_step: float = 0.05
    adjustable_rate: bool = True

    objective = "cost per time unit"
    extra_keywords = ("new_level",)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.validate(checks.number, "preventive_cost", "corrective_cost", "revenue", "planning_time", "idle_wear")
        self.validate(checks.positive, "failure_level", "period", "max_wear", "wear_std", "wear_exponent", "level_step")
        self.validate(checks.integer, "rate_steps", low=1, high=MAX_RATE_STEPS)
        self.validate(checks.flag, "adjustable_rate")
        if self.adjustable_rate and self.idle_wear > self.max_wear:
            raise checks.refuse("idle_wear", self.idle_wear, f"at most max_wear={self.max_wear:g}")

    @classmethod
    def convert_keywords(cls, keywords: dict[str, Any]) -> dict[str, Any]:
        """With a `new_level`, the keywords describe a real machine, and `failure_level` is as its gauge shows it."""
        if "new_level" in keywords:
            return gauge.to_parameters(cls, keywords)
        return keywords

    def changes_for(self, name: str, value: Any) -> dict[str, Any]:
        """With another period, the planning time is rounded up to whole periods."""
        changes = super().changes_for(name, value)
        if name == "period":
            changes["planning_time"] = gauge.whole_periods(self.planning_time, checks.positive(name, value))
        return changes

    def as_cbmp(self, **changes: Any) -> "CBMP":
        """Return one unit with these parameters, on its own and with its level in sight."""
        names = [field.name for field in fields(CBMP)]
        shared = {name: getattr(self, name) for name in names if hasattr(self, name)}
        return CBMP(**(shared | changes))


@dataclass(frozen=True, kw_only=True)
class CBMP(WearingUnit):
    """Condition-based maintenance and production of one unit (uit het Broek et al., 2021).

    The unit wears by a gamma process, and faster at a higher production rate. The paper's symbols are in brackets.

    Args:
        preventive_cost: The cost of maintenance on a working unit (c_pm).
        corrective_cost: The cost of maintenance on a failed unit (c_cm).
        revenue: The revenue per time unit at full rate (π).
        failure_level: The wear at which the unit fails (L); a multiple of `level_step`.
        planning_time: The time from scheduling maintenance to doing it (s); a multiple of `period`. The paper prints
            5, but its published results are those of 4.
        period: The time of one step (Δt).
        idle_wear: The mean wear per time unit at rate 0 (μ_min).
        max_wear: The mean wear per time unit at full rate (μ_max).
        wear_std: The standard deviation of one time unit's wear at full rate (σ_max).
        wear_exponent: How the mean wear grows with the rate (γ).
        rate_steps: Discrete rates are multiples of 1 / `rate_steps` (n).
        level_step: The grid on which wear is counted (ΔX).
        adjustable_rate: Whether the agent sets the rate. If not, the unit runs at full rate.
        block_length: If given, maintenance comes at this fixed interval (T), and the agent does not schedule it.
        continuous: Whether actions are a `Box` in place of `Discrete`.

    Raises:
        ValueError: If a value is not allowed. The message names the parameter.

    Examples:
        >>> model = CBMP(corrective_cost=250)
        >>> model.describe_action(model.action(rate=0.8, schedule=True))
        'schedule maintenance, run at 80%'
    """

    block_length: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.validate(checks.optional(checks.positive), "block_length")
        checks.number("the wear's shape, period * (max_wear / wear_std)**2,", self.mechanics.wear_shape, 1e-6, 1e12)

    @cached_property
    def mechanics(self) -> "CBMPMechanics":
        """The model's inner workings, for the authors of solvers."""
        return CBMPMechanics(self)

    def action(self, rate: Any = 1.0, schedule: Any = False) -> Array:
        """Build an action. A choice that the model does not offer is left out.

        Args:
            rate: The production rate, from 0 to 1, or an array of rates. A discrete action takes the nearest rate.
            schedule: Whether to schedule maintenance, or an array of such choices.

        Returns:
            The action, or an array of actions.

        Raises:
            ValueError: If a rate lies outside [0, 1].
        """
        rate, schedule = np.broadcast_arrays(np.asarray(rate, float), np.asarray(schedule, bool))
        if not ((rate >= 0) & (rate <= 1)).all():
            raise checks.refuse("rate", rate, "from 0 to 1")
        if self.continuous:
            return self._continuous_action(rate, schedule)
        rate_count = len(self.mechanics.rates)
        rate_index = np.rint(rate * (rate_count - 1)).astype(np.int64)
        if self.mechanics.timing.on_request:
            return rate_index + np.where(schedule, rate_count, 0)
        return rate_index

    def _continuous_action(self, rate: Array, schedule: Array) -> Array:
        entries = []
        if self.adjustable_rate:
            entries.append(2 * rate - 1)
        if self.mechanics.timing.on_request:
            entries.append(np.where(schedule, 1.0, -1.0))
        if not entries:  # a `Box` cannot be empty
            entries.append(np.zeros_like(rate))
        return np.stack(entries, axis=-1).astype(np.float32)

    def describe_action(self, action: Any) -> str:
        """Put one action into words."""
        (decision,) = self.mechanics.decode(action, 1)
        words = f"run at {decision[Decision.RATE]:.0%}"
        if decision[Decision.SCHEDULE]:
            return f"schedule maintenance, {words}"
        return words


class Timing(NamedTuple):
    """How the countdown to maintenance runs."""

    on_request: bool  # it starts at the agent's request or at a failure; otherwise it always runs
    countdown: int  # its length in periods
    restart: int  # the periods left after maintenance
    layers: range  # the numbers of periods left that an agent can see


def _timing(model: CBMP) -> Timing:
    """The one place that tells scheduled maintenance from block maintenance."""
    planning = checks.multiple("planning_time", model.planning_time, "period", model.period, MAX_COUNTDOWN)
    if model.block_length is None:
        return Timing(on_request=True, countdown=planning, restart=0, layers=range(max(planning, 1)))
    block = checks.multiple("block_length", model.block_length, "period", model.period, MAX_COUNTDOWN)
    return Timing(on_request=False, countdown=block, restart=block, layers=range(1, block + 1))


class CBMPMechanics(Mechanics[CBMP]):
    """The grid, the countdown and the encodings of CBMP.

    Attributes:
        levels: The grid index that means failure (m).
        timing: How the countdown to maintenance runs.
    """

    dynamics: Dynamics[Any] = DYNAMICS
    grid_steps: ClassVar = {"failure_level": "level_step", "planning_time": "period", "block_length": "period"}

    def __init__(self, model: CBMP) -> None:
        super().__init__(model)
        self.levels = checks.multiple("failure_level", model.failure_level, "level_step", model.level_step, MAX_LEVELS)
        self.timing = _timing(model)

    @property
    def wear_shape(self) -> float:
        """The shape of a period's gamma increment, which is the same at every rate."""
        ratio = self.model.max_wear / self.model.wear_std
        return self.model.period * ratio * ratio

    def mean_steps(self, rates: Any) -> Any:
        """Return a period's mean wear at these rates, in grid steps."""
        model = self.model
        wear = model.idle_wear + (model.max_wear - model.idle_wear) * rates**model.wear_exponent
        return wear * model.period / model.level_step

    @property
    def rates(self) -> Array:
        """The rates of the discrete actions."""
        if not self.model.adjustable_rate:
            return np.ones(1)
        return np.arange(self.model.rate_steps + 1) / self.model.rate_steps

    @property
    def maintenance_costs(self) -> Array:
        """The cost of maintenance at each level."""
        return np.append(np.full(self.levels, self.model.preventive_cost), self.model.corrective_cost)

    @cached_property
    def constants(self) -> Any:
        """The parameters, as a step reads them."""
        model = self.model
        return Constants(
            levels=float(self.levels),
            countdown=float(self.timing.countdown),
            restart=float(self.timing.restart),
            may_schedule=self.timing.on_request,
            adjustable_rate=model.adjustable_rate,
            period_revenue=model.revenue * model.period,
            preventive_cost=model.preventive_cost,
            corrective_cost=model.corrective_cost,
            idle_steps=self.mean_steps(0.0),
            max_steps=self.mean_steps(1.0),
            wear_exponent=model.wear_exponent,
            shape=self.wear_shape,
            strips=draws.gamma_strips(self.wear_shape),
        )

    @cached_property
    def sizes(self) -> Sizes:
        """With no choice left, a continuous action keeps one ignored number: a `Box` cannot be empty."""
        has_both_choices = self.model.adjustable_rate and self.timing.on_request
        action = 2 if has_both_choices else 1
        return Sizes(observation=len(Observation), action=action, decision=len(Decision), draws=1)

    @property
    def largest_reward(self) -> float:
        """An idle period that ends with the more expensive kind of maintenance."""
        model = self.model
        return model.revenue * model.period + max(model.preventive_cost, model.corrective_cost)

    @property
    def period(self) -> float:
        """Every step lasts one period."""
        return self.model.period

    def renewed(self, observations: Array, info: Mapping[str, Array]) -> Array:
        """Maintenance ends a cycle."""
        return info["maintenance"] > 0

    @property
    def encoding(self) -> dict[str, Any]:
        """An action of one number can be a rate or a request. Where neither can be chosen, any action will do."""
        choices = (self.model.adjustable_rate, self.timing.on_request)
        if not any(choices):
            return {}
        return {"choices (set by adjustable_rate and block_length)": choices}

    def list_decisions(self) -> Array:
        """List every rate without a request for maintenance, and then with one if the agent may ask."""
        requests = [0, 1] if self.timing.on_request else [0]
        schedule = np.repeat(requests, len(self.rates))
        rates = np.tile(self.rates, len(requests))
        return np.column_stack([schedule, rates, self.mean_steps(rates)])

    def start(self, rng: np.random.Generator, level: float = 0, periods_left: int | None = None) -> list[float]:
        """Start with a new unit, or at this level of wear and this point of the countdown."""
        level = checks.number("level", level, 0, self.model.failure_level)
        if periods_left is None:
            periods_left = self.timing.restart
        layers = self.timing.layers
        periods_left = checks.integer("periods_left", periods_left, layers[0], layers[-1])
        return [round(level / self.model.level_step), periods_left]

    def read(self, observations: Array) -> tuple[Array, Array]:
        """Return the level and the periods left. Observations from another grid go to the nearest state here."""
        level = np.rint(observations[:, Observation.LEVEL] * float(self.levels))
        periods_left = np.rint(observations[:, Observation.PERIODS_LEFT] * float(self.timing.countdown))
        # Rounding must neither make a working unit fail nor cancel scheduled maintenance.
        highest_level = self.levels - 1 + observations[:, Observation.FAILED]
        level = np.minimum(level, highest_level)
        periods_left = np.maximum(periods_left, observations[:, Observation.SCHEDULED])
        return level.astype(np.intp), periods_left.astype(np.intp)

    def layer_of(self, periods_left: Array) -> Array:
        """Return the place of each number of periods left in `timing.layers`."""
        layers = self.timing.layers
        return np.clip(periods_left, layers[0], layers[-1]) - layers[0]

    @property
    def state_count(self) -> int:
        """Every level in every layer."""
        return len(self.timing.layers) * (self.levels + 1)

    def state_indices(self, observations: Array) -> Array:
        """Return each observation's place in `all_observations`."""
        level, periods_left = self.read(observations)
        return self.layer_of(periods_left) * (self.levels + 1) + level

    def all_observations(self) -> Array:
        """List every level in the first of `timing.layers`, then every level in the next, and so on."""
        periods_left, level = np.meshgrid(self.timing.layers, range(self.levels + 1), indexing="ij")
        return self.observe(np.column_stack([level.ravel(), periods_left.ravel()]))
