"""Parameters and encodings of BufferPM."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

from cbm_envs import checks
from cbm_envs.buffer import dynamics, picture
from cbm_envs.compiled import Array
from cbm_envs.model import Model

MAX_COUNT = 1_000_000  # of stock, rates and ages: float32 observations tell this many values apart


def weibull_hazard(shape: float = 2.5, max_age: int = 22, horizon: float = 2.5) -> tuple[float, ...]:
    """Failure probabilities by age for a Weibull life of scale 1, cut into `max_age + 1` steps up to `horizon`."""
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


@dataclass(frozen=True, kw_only=True)
class BufferPM(Model):
    """An ageing machine whose surplus fills a buffer that serves demand during repairs (Vanneste, 1991).

    A repair time is a number (the success probability of a geometric time) or P(1 period), P(2 periods), ...
    """

    capacity: int = 10  # K
    max_backlog: int = 3  # −κ
    demand_rate: int = 4  # d
    production_rate: int = 5  # p
    hazard: Sequence[float] = weibull_hazard()  # q_0 .. q_m
    preventive_repair: float | Sequence[float] = 1.0  # a
    corrective_repair: float | Sequence[float] = 0.4  # b

    objective = "lost demand per period"
    _dynamics: ClassVar[ModuleType] = dynamics
    _picture: ClassVar[ModuleType] = picture

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.integer, "capacity", "max_backlog", high=MAX_COUNT)
        self._check(checks.integer, "demand_rate", "production_rate", low=1, high=MAX_COUNT)
        if self.production_rate <= self.demand_rate:
            raise checks.refuse("production_rate", self.production_rate, f"above demand_rate={self.demand_rate}")
        self._check(_hazard, "hazard")
        self._check(_repair_time, "preventive_repair", "corrective_repair")

    @property
    def _max_age(self) -> int:
        return len(self.hazard) - 1

    @property
    def _levels(self) -> int:
        return self.capacity + self.max_backlog + 1

    @property
    def _repairs(self) -> list[float | Array]:
        """The preventive and the corrective repair time; a table is cut after its longest possible repair."""
        return [
            repair if isinstance(repair, float | int) else np.trim_zeros(np.array(repair) / sum(repair), "b")
            for repair in (self.preventive_repair, self.corrective_repair)
        ]

    @property
    def _sizes(self) -> tuple[int, int, int]:
        return 5, 1, 1

    @property
    def _settling_steps(self) -> int:
        repair = max(len(time) if isinstance(time, np.ndarray) else int(1 / time) for time in self._repairs)
        return len(self.hazard) + repair + 4 * self._levels

    def _list_decisions(self) -> Array:
        return np.array([[0], [1]])

    def _start(self, rng: np.random.Generator, age: int = 0, stock: int = 0) -> list[float]:
        return [
            dynamics.RUNNING,
            checks.integer("age", age, 0, self._max_age),
            checks.integer("stock", stock, -self.max_backlog, self.capacity),
        ]

    def _read(self, observations: Array) -> tuple[Array, Array]:
        """The age and the stock."""
        age = np.rint(observations[:, 0] * float(self._max_age))
        stock = np.rint(observations[:, 1] * float(self._levels - 1)) - self.max_backlog
        return age.astype(np.intp), stock.astype(np.intp)

    def _running_observations(self) -> Array:
        """The states that have a decision: every stock level at age 0, then at age 1, and so on."""
        age, level = np.indices((len(self.hazard), self._levels)).reshape(2, -1)
        return self._observe(np.column_stack([np.full(len(age), dynamics.RUNNING), age, level - self.max_backlog]))

    def action(self, maintain: Any = False) -> Array:
        """The action that starts preventive maintenance, or runs on. Takes arrays too."""
        chosen = np.asarray(maintain, bool)
        return (2.0 * chosen[..., None] - 1).astype(np.float32) if self.continuous else chosen * np.int64(1)

    def describe_action(self, action: Any) -> str:
        return "start preventive maintenance" if self._decode(action, 1)[0, 0] else "carry on"
