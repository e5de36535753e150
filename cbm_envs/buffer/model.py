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
        The probability of failure at each age from 0 to `max_age`. The last is 1.

    Raises:
        ValueError: If an argument is not positive, or is too large.
    """
    steps = checks.integer("max_age", max_age, 0, MAX_COUNT) + 1
    horizon = checks.positive("horizon", horizon, 1000)
    shape = checks.positive("shape", shape, 100)
    times = np.arange(steps) * horizon / steps
    cumulative_hazard = times**shape
    hazard = -np.expm1(-np.diff(cumulative_hazard))
    return (*hazard.tolist(), 1.0)


def _check_hazard(name: str, value: Any) -> tuple[float, ...]:
    if isinstance(value, Mapping):  # how a parameter file asks for a Weibull life
        return weibull_hazard(**checks.keywords("hazard parameter", value, ["shape", "max_age", "horizon"]))
    checks.integer(f"the length of {name}", len(checks.sequence(name, value)), 1, MAX_COUNT)
    hazard = checks.numbers(name, value, 0, 1)
    if hazard[-1] != 1:
        raise checks.refuse(f"the last entry of {name}", hazard[-1], "1, as the machine must fail at its highest age")
    return hazard


def _check_repair_time(name: str, value: Any) -> float | tuple[float, ...]:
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


def _ending_probabilities(repair_time: float | Array) -> Array:
    """Return the probability that a repair ends in its first period, in its second if it gets so far, and so on."""
    if not isinstance(repair_time, np.ndarray):  # geometric, so the same in every period
        return np.array([repair_time])
    at_least_so_long = np.cumsum(repair_time[::-1])[::-1]
    return repair_time / at_least_so_long


@dataclass(frozen=True, kw_only=True)
class BufferPM(Model):
    """Preventive maintenance of an ageing machine that feeds a buffer (Vanneste, 1991).

    The machine's surplus fills the buffer, which serves demand during repairs. The paper's symbols are in brackets.

    Args:
        capacity: The most stock that the buffer holds (K).
        max_backlog: The most demand that waits to be served (−κ).
        demand_rate: The demand per period, a whole number (d).
        production_rate: The production per period, a whole number above the demand (p).
        hazard: The probability of failure at each age (q_0 to q_m). The last must be 1. See `weibull_hazard`.
        preventive_repair: The probability that a preventive repair ends in a period (a), or the probabilities that it
            takes 1, 2, 3, ... periods.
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
        self.validate(_check_hazard, "hazard")
        self.validate(_check_repair_time, "preventive_repair", "corrective_repair")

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
        maintain = np.asarray(maintain, bool)
        if self.continuous:
            return np.where(maintain[..., None], 1, -1).astype(np.float32)
        return maintain.astype(np.int64)[()]  # one choice gives a number, and not an array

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
        repair_times: list[float | Array] = []
        for repair in (self.model.preventive_repair, self.model.corrective_repair):
            if isinstance(repair, float | int):
                repair_times.append(repair)
            else:
                probabilities = np.array(repair) / sum(repair)
                repair_times.append(np.trim_zeros(probabilities, "b"))
        return repair_times

    @cached_property
    def constants(self) -> Constants:
        """The parameters, as a step reads them."""
        model = self.model
        preventive_time, corrective_time = self.repair_times
        ending = np.ones((len(self._clock_counts), max(self._clock_counts)))
        ending[RUNNING, : self._clock_counts[RUNNING]] = model.hazard
        ending[PREVENTIVE, : self._clock_counts[PREVENTIVE]] = _ending_probabilities(preventive_time)
        ending[CORRECTIVE, : self._clock_counts[CORRECTIVE]] = _ending_probabilities(corrective_time)
        return Constants(
            capacity=float(model.capacity),
            floor=float(-model.max_backlog),
            surplus=float(model.production_rate - model.demand_rate),
            demand=float(model.demand_rate),
            max_age=float(max(self.max_age, 1)),
            longest_repair=float(max(self._clock_counts[PREVENTIVE], self._clock_counts[CORRECTIVE])),
            timed_preventive=isinstance(preventive_time, np.ndarray),
            timed_corrective=isinstance(corrective_time, np.ndarray),
            ending=ending,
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
        stock = checks.integer("stock", stock, -self.model.max_backlog, self.model.capacity)
        return [RUNNING, age, stock]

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
        mode = np.full(len(age), RUNNING)
        stock = level - self.model.max_backlog
        return self.observe(np.column_stack([mode, age, stock]))

    @cached_property
    def _clock_counts(self) -> list[int]:
        """How many values the clock has in each mode. In a geometric repair it has one."""
        preventive_time, corrective_time = self.repair_times
        return [self.max_age + 1, int(np.size(preventive_time)), int(np.size(corrective_time))]

    @property
    def state_count(self) -> int:
        """Every stock level at every age, and in every period of each kind of repair."""
        return sum(self._clock_counts) * self.levels

    def state_indices(self, observations: Array) -> Array:
        """Number states by mode, then by clock, then by stock."""
        age, stock = self.read(observations)
        mode = np.full(len(observations), RUNNING)
        mode[observations[:, Observation.IN_PREVENTIVE_REPAIR] > 0] = PREVENTIVE
        mode[observations[:, Observation.IN_CORRECTIVE_REPAIR] > 0] = CORRECTIVE
        periods_in_repair = np.rint(observations[:, Observation.PERIODS_IN_REPAIR] * self.constants.longest_repair)
        clock = age + periods_in_repair.astype(np.intp)  # one of the two is 0
        clocks_in_earlier_modes = np.cumsum([0, *self._clock_counts])[mode]
        return (clocks_in_earlier_modes + clock) * self.levels + stock + self.model.max_backlog
