"""Parameters and encodings of BufferPM."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cbm_envs.buffer.dynamics import CORRECTIVE, DYNAMICS, PREVENTIVE, RUNNING, Constants, Decision, Observation
from cbm_envs.core import checks
from cbm_envs.core.model import Mechanics, Model, Sizes
from cbm_envs.engine.compiled import Array

MAX_COUNT = 1_000_000  # of stock, rates and ages: float32 observations tell this many values apart


def weibull_hazard(shape: float = 2.5, max_age: int = 22, horizon: float = 2.5) -> tuple[float, ...]:
    """Cut a Weibull life of scale 1 into equal steps, for the `hazard` of `BufferPM`.

    Args:
        shape: The shape of the Weibull distribution. Above 1, the hazard rises with age.
        max_age: The highest age, in periods.
        horizon: The Weibull time that the `max_age + 1` steps span.

    Returns:
        The chance of failure at each age from 0 to `max_age`. The last is 1.

    Raises:
        ValueError: If an argument is not positive, or is too large.
    """
    steps = checks.integer("max_age", max_age, 0, MAX_COUNT) + 1
    ages = np.arange(steps) * checks.positive("horizon", horizon, 1000) / steps
    return (*(-np.expm1(-np.diff(ages ** checks.positive("shape", shape, 100)))).tolist(), 1.0)


def _hazard(name: str, value: Any) -> tuple[float, ...]:
    if isinstance(value, Mapping):  # how a parameter file asks for a Weibull life
        return weibull_hazard(**checks.keywords("hazard parameter", value, ["shape", "max_age", "horizon"]))
    checks.integer(f"the length of {name}", len(checks.sequence(name, value)), 1, MAX_COUNT)
    hazard = checks.numbers(name, value, 0, 1)
    if hazard[-1] != 1:
        raise checks.refuse(f"the last entry of {name}", hazard[-1], "1, as the machine must fail at its highest age")
    return hazard


def _repair_time(name: str, value: Any) -> float | tuple[float, ...]:
    if not isinstance(value, list | tuple | np.ndarray):
        return checks.positive(name, value, 1)
    probabilities = checks.numbers(name, value, 0, 1)
    if abs(sum(probabilities) - 1) > 1e-9:
        raise checks.refuse(name, value, f"probabilities that sum to 1 (these sum to {sum(probabilities):.10g})")
    return probabilities


def _size_biased_mean(repair_time: float | Array) -> float:
    """Return E[T²] / E[T], the mean length of the repair that a random period of repair belongs to."""
    if not isinstance(repair_time, np.ndarray):  # geometric, with this probability of ending in a period
        return (2 - repair_time) / repair_time
    periods = np.arange(1, len(repair_time) + 1)
    return float(repair_time @ periods**2 / (repair_time @ periods))


@dataclass(frozen=True, kw_only=True)
class BufferPM(Model):
    """Preventive maintenance of an ageing machine that feeds a buffer (Vanneste, 1991).

    The machine's surplus fills the buffer, which serves demand during repairs. The paper's symbols are in brackets.

    Args:
        capacity: The most stock that the buffer holds (K).
        max_backlog: The most demand that waits to be served (−κ).
        demand_rate: The demand per period, a whole number (d).
        production_rate: The production per period, a whole number above the demand (p).
        hazard: The chance of failure at each age (q_0 to q_m). The last must be 1. See `weibull_hazard`.
        preventive_repair: The chance that a preventive repair ends in a period (a), or the chances that it takes
            1, 2, 3, ... periods.
        corrective_repair: The same for a repair after a failure (b).
        continuous: Whether actions are a `Box` in place of `Discrete`.

    Raises:
        ValueError: If a value is not allowed. The message names the parameter.

    Examples:
        >>> BufferPM(capacity=20, corrective_repair=[0.2, 0.5, 0.3]).action_space
        Discrete(2)
    """

    capacity: int = 10
    max_backlog: int = 3
    demand_rate: int = 4
    production_rate: int = 5
    hazard: Sequence[float] = weibull_hazard()
    preventive_repair: float | Sequence[float] = 1.0
    corrective_repair: float | Sequence[float] = 0.4

    objective = "lost demand per period"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.validate(checks.integer, "capacity", "max_backlog", high=MAX_COUNT)
        self.validate(checks.integer, "demand_rate", "production_rate", low=1, high=MAX_COUNT)
        if self.production_rate <= self.demand_rate:
            raise checks.refuse("production_rate", self.production_rate, f"above demand_rate={self.demand_rate}")
        self.validate(_hazard, "hazard")
        self.validate(_repair_time, "preventive_repair", "corrective_repair")

    @cached_property
    def mechanics(self) -> "BufferPMMechanics":
        """The model's inner workings, for the authors of solvers."""
        return BufferPMMechanics(self)

    def action(self, maintain: Any = False) -> Array:
        """Build an action.

        Args:
            maintain: Whether to start preventive maintenance, or an array of such choices.

        Returns:
            The action, or an array of actions.
        """
        chosen = np.asarray(maintain, bool)
        return (2.0 * chosen[..., None] - 1).astype(np.float32) if self.continuous else chosen * np.int64(1)

    def describe_action(self, action: Any) -> str:
        """Put one action into words."""
        (decision,) = self.mechanics.decode(action, 1)
        return "start preventive maintenance" if decision[Decision.MAINTAIN] else "carry on"


class BufferPMMechanics(Mechanics[BufferPM]):
    """The repair times and the encodings of BufferPM."""

    dynamics = DYNAMICS
    sizes = Sizes(observation=len(Observation), action=1, decision=len(Decision), draws=1)

    @property
    def max_age(self) -> int:
        """The age at which the machine is certain to fail."""
        return len(self.model.hazard) - 1

    @property
    def levels(self) -> int:
        """The number of stock levels, from the deepest backlog to a full buffer."""
        return self.model.capacity + self.model.max_backlog + 1

    @property
    def repair_times(self) -> list[float | Array]:
        """The preventive and the corrective repair time. A table is cut after its longest possible repair."""
        return [
            repair if isinstance(repair, float | int) else np.trim_zeros(np.array(repair) / sum(repair), "b")
            for repair in (self.model.preventive_repair, self.model.corrective_repair)
        ]

    @cached_property
    def constants(self) -> Constants:
        """The parameters, as a step reads them."""
        model, times = self.model, self.repair_times
        timed_preventive, timed_corrective = (isinstance(law, np.ndarray) for law in times)
        repairs = [
            law / np.cumsum(law[::-1])[::-1] if isinstance(law, np.ndarray) else np.array([law]) for law in times
        ]
        endings = [np.array(model.hazard), *repairs]
        width = max(map(len, endings))
        return Constants(
            capacity=float(model.capacity),
            floor=float(-model.max_backlog),
            surplus=float(model.production_rate - model.demand_rate),
            demand=float(model.demand_rate),
            max_age=float(max(self.max_age, 1)),
            longest_repair=float(max(map(len, repairs))),
            timed_preventive=timed_preventive,
            timed_corrective=timed_corrective,
            ending=np.array([np.pad(row, (0, width - len(row)), constant_values=1) for row in endings]),
        )

    @property
    def largest_reward(self) -> float:
        """A period in which all demand is lost."""
        return self.model.demand_rate

    @property
    def largest_loss(self) -> float:
        """All demand during the longer kind of repair. A repair's length T counts as E[T²] / E[T]."""
        return self.model.demand_rate * max(map(_size_biased_mean, self.repair_times))

    def renewed(self, observations: Array, info: Mapping[str, Array]) -> Array:
        """The end of a repair ends a cycle."""
        return (info["maintenance"] > 0) & self.running(observations)

    def list_decisions(self) -> Array:
        """List running on, and then starting maintenance."""
        return np.array([[False], [True]])

    def start(self, rng: np.random.Generator, age: int = 0, stock: int = 0) -> list[float]:
        """Start with a running machine of this age, and this stock."""
        age = checks.integer("age", age, 0, self.max_age)
        return [RUNNING, age, checks.integer("stock", stock, -self.model.max_backlog, self.model.capacity)]

    def read(self, observations: Array) -> tuple[Array, Array]:
        """Return the age and the stock."""
        age = np.rint(observations[:, Observation.AGE] * float(self.max_age))
        stock = np.rint(observations[:, Observation.STOCK] * float(self.levels - 1)) - self.model.max_backlog
        return age.astype(np.intp), stock.astype(np.intp)

    def running(self, observations: Array) -> Array:
        """Say in which observations the machine is not in repair."""
        repairs = [Observation.IN_PREVENTIVE_REPAIR, Observation.IN_CORRECTIVE_REPAIR]
        return np.asarray(~observations[:, repairs].any(axis=1))

    def running_observations(self) -> Array:
        """List the states that have a decision: every stock level at age 0, then at age 1, and so on."""
        age, level = np.indices((self.max_age + 1, self.levels)).reshape(2, -1)
        return self.observe(np.column_stack([np.full(len(age), RUNNING), age, level - self.model.max_backlog]))

    @property
    def _clock_counts(self) -> list[int]:
        return [self.max_age + 1, *(int(np.size(law)) for law in self.repair_times)]

    @property
    def state_count(self) -> int:
        """Every stock level at every age, and in every period of each kind of repair."""
        return sum(self._clock_counts) * self.levels

    def state_indices(self, observations: Array) -> Array:
        """Number states by mode, then by clock, then by stock."""
        age, stock = self.read(observations)
        mode = PREVENTIVE * observations[:, Observation.IN_PREVENTIVE_REPAIR]
        mode += CORRECTIVE * observations[:, Observation.IN_CORRECTIVE_REPAIR]
        clock = age + np.rint(observations[:, Observation.PERIODS_IN_REPAIR] * self.constants.longest_repair)
        phase = np.cumsum([0, *self._clock_counts])[mode.astype(np.intp)] + clock.astype(np.intp)
        return phase * self.levels + stock + self.model.max_backlog
