"""Parameters and encodings of CBMP."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

from cbm_envs import checks
from cbm_envs.cbmp import dynamics, picture
from cbm_envs.compiled import Array
from cbm_envs.model import Model

MAX_LEVELS = 200_000
MAX_COUNTDOWN = 100_000
MAX_RATE_STEPS = 10_000


@dataclass(frozen=True, kw_only=True)
class CBMP(Model):
    """A unit that wears by a gamma process, faster at a higher production rate (uit het Broek et al., 2021).

    The default `planning_time` is 4: the paper prints 5, but its published results are those of 4 periods.
    """

    preventive_cost: float = 20  # c_pm
    corrective_cost: float = 100  # c_cm
    revenue: float = 1  # π, per time unit at full rate
    failure_level: float = 100  # L
    planning_time: float = 4  # s
    period: float = 1  # Δt
    idle_wear: float = 0.1  # μ_min, mean wear per time unit at rate 0
    max_wear: float = 1.5  # μ_max, the same at full rate
    wear_std: float = 3  # σ_max, standard deviation of one time unit's wear at full rate
    wear_exponent: float = 1.5  # γ
    rate_steps: int = 50  # n
    level_step: float = 0.05  # ΔX
    adjustable_rate: bool = True
    block_length: float | None = None  # T

    objective = "cost per time unit"
    _grid_steps: ClassVar = {"failure_level": "level_step", "planning_time": "period", "block_length": "period"}
    _dynamics: ClassVar[ModuleType] = dynamics
    _picture: ClassVar[ModuleType] = picture

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.number, "preventive_cost", "corrective_cost", "revenue", "planning_time", "idle_wear")
        self._check(checks.positive, "failure_level", "period", "max_wear", "wear_std", "wear_exponent", "level_step")
        self._check(checks.integer, "rate_steps", low=1, high=MAX_RATE_STEPS)
        self._check(checks.flag, "adjustable_rate")
        if self.block_length is not None:
            self._check(checks.positive, "block_length")
        if self.adjustable_rate and self.idle_wear > self.max_wear:
            raise checks.refuse("idle_wear", self.idle_wear, f"at most max_wear={self.max_wear:g}")
        checks.number("the wear's shape, period * (max_wear / wear_std)**2,", self._shape, 1e-6, 1e12)
        checks.multiple("planning_time", self.planning_time, "period", self.period, MAX_COUNTDOWN)
        _ = self._levels, self._countdown  # each refuses a value off its grid

    @cached_property
    def _levels(self) -> int:
        """m: the grid index that means failure."""
        return checks.multiple("failure_level", self.failure_level, "level_step", self.level_step, MAX_LEVELS)

    @cached_property
    def _countdown(self) -> int:
        name = "planning_time" if self.block_length is None else "block_length"
        return checks.multiple(name, getattr(self, name), "period", self.period, MAX_COUNTDOWN)

    @property
    def _shape(self) -> float:
        ratio = self.max_wear / self.wear_std
        return self.period * ratio * ratio

    def _mean_steps(self, rates: Any) -> Any:
        """A period's mean wear at these rates, in grid steps."""
        wear = self.idle_wear + (self.max_wear - self.idle_wear) * rates**self.wear_exponent
        return wear * self.period / self.level_step

    @property
    def _rates(self) -> Array:
        return np.arange(self.rate_steps + 1) / self.rate_steps if self.adjustable_rate else np.ones(1)

    @property
    def _maintenance_costs(self) -> Array:
        """By level index."""
        return np.append(np.full(self._levels, self.preventive_cost), self.corrective_cost)

    @property
    def _sizes(self) -> tuple[int, int, int]:
        # With no choice left, one ignored number remains: a Box cannot be empty.
        return 4, max(self.adjustable_rate + (self.block_length is None), 1), 3

    @property
    def _settling_steps(self) -> int:
        return int(self.failure_level / (self.max_wear * self.period)) + self._countdown + 1

    def _duration(self, info: Mapping[str, Any]) -> Any:
        return self.period

    def _list_decisions(self) -> Array:
        schedule, rates = np.meshgrid([0, 1] if self.block_length is None else [0], self._rates, indexing="ij")
        return np.column_stack([schedule.ravel(), rates.ravel(), self._mean_steps(rates.ravel())])

    def _start(self, rng: np.random.Generator, level: float = 0, periods_left: int | None = None) -> list[float]:
        level = checks.number("level", level, 0, self.failure_level)
        low, high = (0, max(self._countdown - 1, 0)) if self.block_length is None else (1, self._countdown)
        if periods_left is None:
            periods_left = 0 if self.block_length is None else self._countdown
        return [round(level / self.level_step), checks.integer("periods_left", periods_left, low, high)]

    def _read(self, observations: Array) -> tuple[Array, Array]:
        """The level index and the periods left. Observations from another grid go to the nearest state of this one."""
        level = np.minimum(np.rint(observations[:, 0] * float(self._levels)), self._levels - 1 + observations[:, 1])
        left = np.maximum(np.rint(observations[:, 3] * float(self._countdown)), observations[:, 2])
        return level.astype(np.intp), left.astype(np.intp)

    def _all_observations(self) -> Array:
        """Every level with the fewest periods left, then with one more, and so on."""
        layer, level = np.indices((max(self._countdown, 1), self._levels + 1)).reshape(2, -1)
        return self._observe(np.column_stack([level, layer + (self.block_length is not None)]))

    def action(self, rate: Any = 1.0, schedule: Any = False) -> Array:
        """The action for a production rate in [0, 1] and a wish to schedule maintenance. Takes arrays too."""
        rate, schedule = np.broadcast_arrays(np.asarray(rate, float), np.asarray(schedule, bool))
        if not ((rate >= 0) & (rate <= 1)).all():
            raise checks.refuse("rate", rate, "from 0 to 1")
        if self.continuous:
            parts = [2 * rate - 1] * self.adjustable_rate + [2.0 * schedule - 1] * (self.block_length is None)
            return np.stack(parts or [0 * rate], axis=-1).astype(np.float32)
        steps = len(self._rates) - 1
        return (schedule & (self.block_length is None)) * (steps + 1) + np.rint(rate * steps).astype(np.int64)

    def describe_action(self, action: Any) -> str:
        schedule, rate, _ = self._decode(action, 1)[0]
        return ("schedule maintenance, " if schedule else "") + f"run at {rate:.0%}"
