"""Parameters and encodings of a fleet."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from cbm_envs.cbmp.dynamics import Decision, Observation, State
from cbm_envs.cbmp.model import WearingUnit
from cbm_envs.core import checks
from cbm_envs.core.model import LikeUnits, Mechanics, Sizes
from cbm_envs.engine.compiled import Array
from cbm_envs.fleet.dynamics import DYNAMICS, MAX_UNITS, Constants

_MOST_NAMED = 6  # units in a description


@dataclass(frozen=True, kw_only=True)
class Fleet(WearingUnit):
    """Like CBMP units that share maintenance crews, a set-up cost and a production target.

    Each unit has the keywords of `CBMP`, apart from `block_length`. The defaults of `preventive_cost`, `period`,
    `level_step` and `rate_steps` differ, and `planning_time` is at least one period.

    Args:
        units: The number of units (N), up to 1,000.
        crews: How many units can be in a countdown to maintenance at once.
        setup_cost: Paid once in each period in which any countdown starts.
        production_target: The wanted sum of the production rates, as a share of N.
        shortfall_cost: The cost, per time unit, of each unit's worth of production below that target.

    Raises:
        ValueError: If a value is not allowed. The message names the parameter.

    Examples:
        >>> model = Fleet(units=3)
        >>> model.describe_action(model.action(rate=[1, 0.5, 1], schedule=[False, True, True]))
        'ask for maintenance of units 1, 2; run at 83% on average'
    """

    preventive_cost: float = 10
    period: float = 2
    rate_steps: int = 4
    level_step: float = 4
    units: int = 3
    crews: int = 2
    setup_cost: float = 15
    production_target: float = 0.8
    shortfall_cost: float = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        self.validate(checks.integer, "units", low=1, high=MAX_UNITS)
        self.validate(checks.integer, "crews", low=1, high=10**9)
        self.validate(checks.number, "setup_cost", "shortfall_cost")
        self.validate(checks.number, "production_target", high=1)
        if self.mechanics.countdown == 0:
            raise checks.refuse("planning_time", self.planning_time, f"at least period={self.period:g} in a fleet")

    @cached_property
    def mechanics(self) -> "FleetMechanics":
        """The model's inner workings, for the authors of solvers."""
        return FleetMechanics(self)

    @property
    def action_space(self) -> spaces.Space[Any]:
        """`MultiDiscrete` with a CBMP action for each unit, or a flat `Box` if the model is `continuous`."""
        if self.continuous:
            return super().action_space
        return spaces.MultiDiscrete(np.full(self.units, len(self.mechanics.decisions)))

    def action(self, rate: Any = 1.0, schedule: Any = False) -> Array:
        """Build an action.

        Args:
            rate: The production rate from 0 to 1: one for all units, one for each, or rows of those.
            schedule: Whether to ask for maintenance, in the same forms.

        Returns:
            The action, or an array of actions.

        Raises:
            ValueError: If a rate lies outside [0, 1], or there is not one entry for each unit.
        """
        for name, given in (("rate", rate), ("schedule", schedule)):
            if np.shape(given)[-1:] not in ((), (1,), (self.units,)):
                raise checks.refuse(name, given, f"one value, or one for each of the {self.units} units")
        rate, schedule, _ = np.broadcast_arrays(rate, schedule, np.empty(self.units))
        unit_actions = self.mechanics.unit.action(rate, schedule)
        return unit_actions.reshape(*rate.shape[:-1], self.mechanics.action_width)

    def describe_action(self, action: Any) -> str:
        """Put one action into words. Units count from 0."""
        (schedule,), (rates,) = self.mechanics.split(self.mechanics.decode(action, 1))
        production = f"run at {rates.mean():.0%} on average"
        asking = np.flatnonzero(schedule)
        if len(asking) == 0:
            return production
        if len(asking) == 1:
            units = f"unit {asking[0]}"
        elif len(asking) <= _MOST_NAMED:
            units = f"units {', '.join(map(str, asking))}"
        else:
            units = f"{len(asking)} units"
        return f"ask for maintenance of {units}; {production}"


class FleetMechanics(Mechanics[Fleet]):
    """The encodings of a fleet.

    Attributes:
        unit: One of its units, as a model of its own.
        levels: The grid index that means failure.
        countdown: The periods from the start of a countdown to its end.
        crews: The most units that can be in a countdown.
    """

    dynamics = DYNAMICS
    grid_steps: ClassVar = {"failure_level": "level_step", "planning_time": "period"}

    def __init__(self, model: Fleet) -> None:
        super().__init__(model)
        self.unit = model.as_cbmp()
        self.levels = self.unit.mechanics.levels
        self.countdown = self.unit.mechanics.timing.countdown
        self.crews = min(model.crews, model.units)

    @cached_property
    def constants(self) -> Constants:
        """The parameters, as a step reads them."""
        model = self.model
        return Constants(
            unit=self.unit.mechanics.constants,
            units=model.units,
            crews=self.crews,
            setup_cost=model.setup_cost,
            target=model.production_target * model.units,
            period_shortfall_cost=model.shortfall_cost * model.period,
        )

    @cached_property
    def sizes(self) -> Sizes:
        """A unit's sizes, N times over."""
        unit_sizes = self.unit.mechanics.sizes
        units = self.model.units
        return Sizes(
            observation=unit_sizes.observation * units,
            action=unit_sizes.action * units,
            decision=unit_sizes.decision * units,
            draws=unit_sizes.draws * units,
        )

    @cached_property
    def action_width(self) -> int:
        """How many numbers make an action."""
        return self.sizes.action if self.model.continuous else self.model.units

    @property
    def machines(self) -> int:
        """The number of units."""
        return self.model.units

    @property
    def like_units(self) -> LikeUnits:
        """The fleet's CBMP units."""
        return LikeUnits(self.unit, self.model.units)

    @property
    def largest_reward(self) -> float:
        """An idle period with a set-up, in which every crew finishes the more expensive kind of maintenance."""
        model = self.model
        idle_cost = (model.revenue + model.shortfall_cost * model.production_target) * model.period * model.units
        return idle_cost + model.setup_cost + self.crews * max(model.preventive_cost, model.corrective_cost)

    @property
    def period(self) -> float:
        """Every step lasts one period."""
        return self.model.period

    def renewed(self, observations: Array, info: Mapping[str, Array]) -> Array:
        """A fleet is hardly ever new all at once, so a simulation may be cut at any step."""
        return np.ones(len(observations), bool)

    def list_decisions(self) -> Array:
        """List the decisions of one unit."""
        return self.unit.mechanics.list_decisions()

    def start(self, rng: np.random.Generator, level: Any = 0, periods_left: Any = 0) -> list[float]:
        """Start with new units, or with these levels and periods left: one for all units, or a list."""
        levels = self._for_each_unit("level", level)
        countdowns = self._for_each_unit("periods_left", periods_left)
        unit_states = np.array([self.unit.mechanics.start(rng, *pair) for pair in zip(levels, countdowns, strict=True)])
        if np.count_nonzero(unit_states[:, State.PERIODS_LEFT]) > self.crews:
            raise checks.refuse("periods_left", periods_left, f"above 0 for at most crews={self.crews} units")
        return list(unit_states.ravel())

    def _for_each_unit(self, name: str, given: Any) -> tuple[Any, ...]:
        if np.ndim(given) == 0:
            return (given,) * self.model.units
        values = checks.sequence(name, given)
        if len(values) != self.model.units:
            raise checks.refuse(name, given, f"one number, or one for each of the {self.model.units} units")
        return values

    def read(self, observations: Array) -> tuple[Array, Array]:
        """Return the levels and the periods left, each as [observation, unit]."""
        unit_observations = observations.reshape(-1, len(Observation))
        levels, periods_left = self.unit.mechanics.read(unit_observations)
        periods_left = periods_left.clip(0, self.countdown - 1)
        return levels.reshape(-1, self.model.units), periods_left.reshape(-1, self.model.units)

    def observation_of(self, levels: Array, periods_left: Array) -> Array:
        """Do the reverse of `read`."""
        unit_states = np.stack([levels, periods_left], axis=-1)
        return self.observe(unit_states.reshape(len(levels), -1))

    def split(self, decisions: Array) -> tuple[Array, Array]:
        """Return the requests and the rates, each as [decision, unit]."""
        unit_decisions = decisions.reshape(len(decisions), self.model.units, len(Decision))
        return unit_decisions[..., Decision.SCHEDULE] > 0, unit_decisions[..., Decision.RATE]
