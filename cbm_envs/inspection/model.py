"""Parameters and encodings of Inspection."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

import numpy as np

from cbm_envs import checks
from cbm_envs.compiled import Array
from cbm_envs.inspection import dynamics, picture
from cbm_envs.maps import Decide
from cbm_envs.model import Model

MAX_PERIODS = 10_000
_START_CANDIDATES = 1000
_START_ROUNDS = 1000


class Weibull(NamedTuple):
    shape: float
    scale: float


def _weibull(mean: float, cv: float) -> Weibull:
    low, high = 0.1, 1000.0
    for _ in range(64):  # bisection: the variation falls as the shape grows
        shape = math.sqrt(low * high)
        too_wide = math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape) > math.log1p(cv * cv)
        low, high = (shape, high) if too_wide else (low, shape)
    return Weibull(shape, mean / math.gamma(1 + 1 / shape))


@dataclass(frozen=True, kw_only=True)
class Inspection(Model):
    """A unit gets a hidden defect after a Weibull time X, and fails a Weibull time H later (Driessen et al., 2016).

    A sound unit of age t tests positive with probability α_0 + u_α·min(t / a, 1). A defect that has run the share r of
    its delay is missed with probability β_0 + (1 − β_0) / (1 + exp(γ + η·ln r)).
    """

    defect_mean: float = 900  # E[X]
    defect_cv: float = 0.5
    delay_mean: float = 100  # E[H]
    delay_cv: float = 0.5
    inspection_cost: float = 100  # c_0
    preventive_cost: float = 1000  # c_p
    corrective_cost: float = 2000  # c_c
    false_positive_base: float = 0.05  # α_0
    false_positive_growth: float = 0.5  # u_α
    false_positive_age: float = 900  # a
    false_negative_base: float = 0.05  # β_0
    detection_slope: float = 2  # η
    detection_offset: float = 5  # γ
    period: float = 25
    max_periods: int = 32
    failure_penalty: float = 12_000
    max_failure_rate: float = 1e-4  # R_max

    objective = "cost with failure penalty per time unit"
    _dynamics: ClassVar[ModuleType] = dynamics
    _picture: ClassVar[ModuleType] = picture

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.positive, "defect_mean", "delay_mean", "false_positive_age", "period", "max_failure_rate")
        self._check(checks.number, "defect_cv", "delay_cv", low=0.02, high=5)
        self._check(checks.number, "inspection_cost", "preventive_cost", "corrective_cost", "failure_penalty")
        self._check(checks.number, "false_positive_base", "false_negative_base", high=1)
        self._check(checks.number, "false_positive_growth", low=-1, high=1)
        if not -1e-12 <= self.false_positive_base + self.false_positive_growth <= 1 + 1e-12:
            base = self.false_positive_base
            allowed = f"from {0 - base:g} to {1 - base:g}, to keep a probability with false_positive_base={base:g}"
            raise checks.refuse("false_positive_growth", self.false_positive_growth, allowed)
        self._check(checks.number, "detection_slope", high=50)
        self._check(checks.number, "detection_offset", low=-math.inf)
        self._check(checks.integer, "max_periods", low=1, high=MAX_PERIODS)

    @cached_property
    def _defect(self) -> Weibull:
        return _weibull(self.defect_mean, self.defect_cv)

    @cached_property
    def _delay(self) -> Weibull:
        return _weibull(self.delay_mean, self.delay_cv)

    @property
    def _max_age(self) -> float:
        return self.period * self.max_periods

    def _false_positive(self, ages: Any) -> Any:
        return self.false_positive_base + self.false_positive_growth * np.minimum(ages / self.false_positive_age, 1)

    def _false_negative(self, progress: Any) -> Any:
        log_odds = self.detection_offset + self.detection_slope * np.log(np.maximum(progress, 1e-300))
        return self.false_negative_base + (1 - self.false_negative_base) / (1 + np.exp(np.minimum(log_odds, 700)))

    @property
    def _sizes(self) -> tuple[int, int, int]:
        return 3, 2, 2

    @property
    def _draws(self) -> int:
        return 3

    @property
    def _settling_steps(self) -> int:
        return self.max_periods

    def _duration(self, info: Mapping[str, Any]) -> Any:
        return info["duration"]

    def _list_decisions(self) -> Array:
        return np.array([[dynamics.NOTHING, 1], [dynamics.INSPECT, 1], [dynamics.REPLACE, 1]])

    def _start(self, rng: np.random.Generator, age: float = 0, inspected_at: Sequence[float] = ()) -> list[float]:
        """The hidden times are drawn given that the unit reached this age, with these inspections all negative."""
        age = checks.number("age", age, 0, self._max_age - self.period)
        periods = checks.multiple("age", age, "period", self.period, MAX_PERIODS)
        tests = sorted(checks.numbers("inspected_at", inspected_at, 0, age)) if np.size(inspected_at) else []
        checks.integer("the number of ages in inspected_at", len(tests), 0, periods)
        if periods == 0:
            return [0, 0, 0, 0, 0]
        for _ in range(_START_ROUNDS):
            defect, delay = (
                law.scale * rng.weibull(law.shape, _START_CANDIDATES) for law in (self._defect, self._delay)
            )
            likelihood = (defect + delay > age).astype(float)
            for test in tests:
                missed = self._false_negative((test - defect) / delay)
                likelihood *= np.where(defect < test, missed, 1 - self._false_positive(test))
            for i in np.flatnonzero(rng.random(_START_CANDIDATES) < likelihood)[:1]:
                return [periods, max(tests, default=0), len(tests), defect[i], defect[i] + delay[i]]
        raise checks.refuse("age", age, "an age that more than one unit in a million reaches with these inspections")

    def _read(self, observations: Array) -> Array:
        """The age, in periods."""
        return np.rint(observations[:, 0] * float(self.max_periods)).astype(np.intp).clip(0, self.max_periods - 1)

    def _roll_out(self, decide: Decide) -> tuple[Array, Array]:
        """The observations met while every inspection is negative; the ages of the inspections and the replacement."""
        seen, inspections, replacement = [], [0.0], self._max_age
        for periods in range(self.max_periods):
            seen.append(self._observe([[periods, inspections[-1], len(inspections) - 1, 0, 0]]))
            what, when = decide(seen[-1])[0]
            if what == dynamics.REPLACE:
                replacement = (periods + when) * self.period
                break
            if what == dynamics.INSPECT and periods + when < self.max_periods:
                inspections.append((periods + when) * self.period)
        return np.concatenate(seen), np.array([*inspections[1:], replacement])

    def action(self, what: Any = 0, when: Any = 1.0) -> Array:
        """The action for 0 (nothing), 1 (inspect) or 2 (replace) after a share of the period. Takes arrays too."""
        what, when = np.broadcast_arrays(what, when)
        if not np.isin(what, (0, 1, 2)).all():
            raise checks.refuse("what", what, "0 (nothing), 1 (inspect) or 2 (replace)")
        if not ((when >= 0) & (when <= 1) if self.continuous else when == 1).all():
            raise checks.refuse("when", when, "from 0 to 1" if self.continuous else "1 unless continuous=True")
        if self.continuous:
            return np.stack([what - 1, 2 * when - 1], axis=-1).astype(np.float32)
        return what.astype(np.int64)[()]

    def describe_action(self, action: Any) -> str:
        what, when = self._decode(action, 1)[0]
        if what == dynamics.NOTHING:
            return "run on"
        moment = "at the end of the period" if when == 1 else f"{when:.0%} into the period"
        return f"{'inspect' if what == dynamics.INSPECT else 'replace'} {moment}"
