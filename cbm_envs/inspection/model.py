"""Parameters and encodings of Inspection."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cbm_envs.core import checks
from cbm_envs.core.model import Mechanics, Model, Sizes
from cbm_envs.core.pictures import Decide
from cbm_envs.engine import draws
from cbm_envs.engine.compiled import Array
from cbm_envs.inspection.dynamics import (
    DYNAMICS,
    INSPECT,
    NOTHING,
    REPLACE,
    Constants,
    Decision,
    Luck,
    Observation,
    State,
)

MAX_PERIODS = 10_000
_START_CANDIDATES = 1000
_START_ROUNDS = 1000


class Weibull(NamedTuple):
    """A Weibull distribution."""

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
    """Imperfect inspections for a hidden defect (Driessen et al., 2016).

    A unit gets a defect after a Weibull time X, and fails a Weibull time H later. A sound unit of age t tests positive
    with probability α_0 + u_α·min(t / a, 1). A defect that has run the share r of its delay is missed with probability
    β_0 + (1 − β_0) / (1 + exp(γ + η·ln r)). The paper's symbols are in brackets.

    Args:
        defect_mean: The mean time to a defect (E[X]).
        defect_cv: The coefficient of variation of that time.
        delay_mean: The mean time from defect to failure (E[H]).
        delay_cv: The coefficient of variation of that time.
        inspection_cost: The cost of an inspection (c_0).
        preventive_cost: The cost of replacing a working unit (c_p).
        corrective_cost: The cost of replacing a failed unit (c_c).
        false_positive_base: The chance of a false alarm on a new unit (α_0).
        false_positive_growth: What age adds to that chance, at most (u_α).
        false_positive_age: The age from which it grows no more (a).
        false_negative_base: The least chance of missing a defect (β_0).
        detection_slope: How fast a defect becomes visible (η).
        detection_offset: The log-odds of seeing a defect just before failure (γ).
        period: The time of one step.
        max_periods: The age, in periods, at which a unit is always replaced.
        failure_penalty: What the reward adds to the cost of a failure.
        max_failure_rate: The limit on failures per time unit (R_max). It does not enter the reward.
        continuous: Whether actions are a `Box` in place of `Discrete`.

    Raises:
        ValueError: If a value is not allowed. The message names the parameter.

    Examples:
        >>> model = Inspection(continuous=True)
        >>> model.describe_action(model.action(what=1, when=0.5))
        'inspect 50% into the period'
    """

    defect_mean: float = 900
    defect_cv: float = 0.5
    delay_mean: float = 100
    delay_cv: float = 0.5
    inspection_cost: float = 100
    preventive_cost: float = 1000
    corrective_cost: float = 2000
    false_positive_base: float = 0.05
    false_positive_growth: float = 0.5
    false_positive_age: float = 900
    false_negative_base: float = 0.05
    detection_slope: float = 2
    detection_offset: float = 5
    period: float = 25
    max_periods: int = 32
    failure_penalty: float = 12_000
    max_failure_rate: float = 1e-4

    objective = "cost with failure penalty per time unit"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.validate(checks.positive, "defect_mean", "delay_mean", "false_positive_age", "period", "max_failure_rate")
        self.validate(checks.number, "defect_cv", "delay_cv", low=0.02, high=5)
        self.validate(checks.number, "inspection_cost", "preventive_cost", "corrective_cost", "failure_penalty")
        self.validate(checks.number, "false_positive_base", "false_negative_base", high=1)
        self.validate(checks.number, "false_positive_growth", low=-1, high=1)
        if not -1e-12 <= self.false_positive_base + self.false_positive_growth <= 1 + 1e-12:
            base = self.false_positive_base
            allowed = f"from {0 - base:g} to {1 - base:g}, to keep a probability with false_positive_base={base:g}"
            raise checks.refuse("false_positive_growth", self.false_positive_growth, allowed)
        self.validate(checks.number, "detection_slope", high=50)
        self.validate(checks.number, "detection_offset", low=-math.inf)
        self.validate(checks.integer, "max_periods", low=1, high=MAX_PERIODS)

    @cached_property
    def mechanics(self) -> "InspectionMechanics":
        """The model's inner workings, for the authors of solvers."""
        return InspectionMechanics(self)

    def action(self, what: Any = 0, when: Any = 1.0) -> Array:
        """Build an action.

        Args:
            what: 0 for nothing, 1 to inspect or 2 to replace; or an array of such choices.
            when: The share of the period after which to do it. Only a continuous model takes less than 1.

        Returns:
            The action, or an array of actions.

        Raises:
            ValueError: If an argument is outside its range.
        """
        what, when = np.broadcast_arrays(what, when)
        if not np.isin(what, (NOTHING, INSPECT, REPLACE)).all():
            raise checks.refuse("what", what, "0 (nothing), 1 (inspect) or 2 (replace)")
        if not ((when >= 0) & (when <= 1) if self.continuous else when == 1).all():
            raise checks.refuse("when", when, "from 0 to 1" if self.continuous else "1 unless continuous=True")
        if self.continuous:
            return np.stack([what - 1, 2 * when - 1], axis=-1).astype(np.float32)
        return what.astype(np.int64)[()]

    def describe_action(self, action: Any) -> str:
        """Put one action into words."""
        what, when = self.mechanics.decode(action, 1)[0]
        if what == NOTHING:
            return "run on"
        moment = "at the end of the period" if when == 1 else f"{when:.0%} into the period"
        return f"{'inspect' if what == INSPECT else 'replace'} {moment}"


class InspectionMechanics(Mechanics[Inspection]):
    """The lifetimes, the inspection errors and the encodings of Inspection."""

    dynamics = DYNAMICS

    @cached_property
    def sizes(self) -> Sizes:
        """There is a note for each inspection that a cycle can have."""
        return Sizes(len(Observation), len(Decision), len(Decision), draws=len(Luck), notes=self.model.max_periods)

    @cached_property
    def defect(self) -> Weibull:
        """The distribution of the time to a defect."""
        return _weibull(self.model.defect_mean, self.model.defect_cv)

    @cached_property
    def delay(self) -> Weibull:
        """The distribution of the time from defect to failure."""
        return _weibull(self.model.delay_mean, self.model.delay_cv)

    @property
    def max_age(self) -> float:
        """The age at which a unit is always replaced, in time units."""
        return self.model.period * self.model.max_periods

    def false_positive(self, ages: Any) -> Any:
        """Return the chance that a sound unit of each age tests positive."""
        model = self.model
        return model.false_positive_base + model.false_positive_growth * np.minimum(ages / model.false_positive_age, 1)

    def false_negative(self, progress: Any) -> Any:
        """Return the chance of missing a defect that has run this share of its delay."""
        model = self.model
        log_odds = model.detection_offset + model.detection_slope * np.log(np.maximum(progress, 1e-300))
        return model.false_negative_base + (1 - model.false_negative_base) / (1 + np.exp(np.minimum(log_odds, 700)))

    @cached_property
    def constants(self) -> Constants:
        """The parameters, as a step reads them."""
        values = vars(self.model) | {
            "max_periods": float(self.model.max_periods),
            "defect_scale": self.defect.scale,
            "defect_power": 1 / self.defect.shape,
            "delay_scale": self.delay.scale,
            "delay_power": 1 / self.delay.shape,
            "strips": draws.gamma_strips(1.0),
        }
        return Constants._make(values[name] for name in Constants._fields)

    @property
    def largest_reward(self) -> float:
        """An inspection, and the more expensive way to end a cycle."""
        model = self.model
        return model.inspection_cost + max(model.preventive_cost, model.corrective_cost + model.failure_penalty)

    @property
    def period(self) -> float:
        """The length of a step without a renewal."""
        return self.model.period

    def duration(self, info: Mapping[str, Any]) -> Any:
        """A renewal can cut a step short."""
        return info["duration"]

    def renewed(self, observations: Array, info: Mapping[str, Array]) -> Array:
        """A replacement of any kind ends a cycle."""
        return info["renewal"] > 0

    def list_decisions(self) -> Array:
        """List doing nothing, inspecting and replacing, each at the end of the period."""
        return np.array([[NOTHING, 1], [INSPECT, 1], [REPLACE, 1]])

    def start(self, rng: np.random.Generator, age: float = 0, inspected_at: Sequence[float] = ()) -> list[float]:
        """Start with a new unit, or with one that has reached this age with these inspections all negative."""
        age = checks.number("age", age, 0, self.max_age - self.model.period)
        periods = checks.multiple("age", age, "period", self.model.period, MAX_PERIODS)
        tests = sorted(checks.numbers("inspected_at", inspected_at, 0, age)) if np.size(inspected_at) else []
        checks.integer("the number of ages in inspected_at", len(tests), 0, periods)
        if periods == 0:
            return [0] * len(State)
        ((defect, failure),) = self._draw_lives(rng, age, tests, 1)
        return [periods, max(tests, default=0), len(tests), defect, failure, *tests]

    def _draw_lives(self, rng: np.random.Generator, age: float, tests: Sequence[float], count: int) -> Array:
        """Draw the ages of defect and failure for units that work at `age`, and passed inspections at `tests`."""
        lives = np.empty((0, 2))
        for _ in range(_START_ROUNDS * count):
            defect, delay = (law.scale * rng.weibull(law.shape, _START_CANDIDATES) for law in (self.defect, self.delay))
            likelihood = (defect + delay > age).astype(float)
            for test in tests:
                missed = self.false_negative((test - defect) / delay)
                likelihood *= np.where(defect < test, missed, 1 - self.false_positive(test))
            accepted = rng.random(_START_CANDIDATES) < likelihood
            lives = np.concatenate([lives, np.column_stack([defect, defect + delay])[accepted]])
            if len(lives) >= count:
                return lives[:count]
        raise checks.refuse("age", age, "an age that more than one unit in a million reaches with these inspections")

    def histories(self, states: Array, notes: Array) -> list[tuple[int, tuple[float, ...]]]:
        """Return each unit's age in periods, and its ages at the inspections so far."""
        rows = zip(states[:, [State.PERIODS, State.INSPECTIONS]].astype(int).tolist(), notes, strict=True)
        return [(periods, tuple(ages[:count].tolist())) for (periods, count), ages in rows]

    def redraw(self, states: Array, notes: Array, rng: np.random.Generator) -> Array:
        """Draw the defect and the failure anew, given the unit's age and that its inspections found nothing."""
        states, alike = states.copy(), defaultdict(list)
        for row, history in enumerate(self.histories(states, notes)):
            alike[history].append(row)
        for (periods, tests), rows in alike.items():
            lives = self._draw_lives(rng, periods * self.model.period, tests, len(rows))
            states[rows, State.DEFECT_AT], states[rows, State.FAILURE_AT] = lives.T
        return states

    def read(self, observations: Array) -> Array:
        """Return the age, in periods."""
        last = self.model.max_periods
        return np.rint(observations[:, Observation.AGE] * float(last)).astype(np.intp).clip(0, last - 1)

    def roll_out(self, decide: Decide) -> tuple[Array, Array]:
        """Follow a policy while every inspection is negative.

        Returns:
            The observations met, and the ages of the inspections followed by that of the replacement.
        """
        model, seen, inspections, replacement = self.model, [], [0.0], self.max_age
        for periods in range(model.max_periods):
            seen.append(self.observe([[periods, inspections[-1], len(inspections) - 1, 0, 0]]))
            what, when = decide(seen[-1])[0]
            if what == REPLACE:
                replacement = (periods + when) * model.period
                break
            if what == INSPECT and periods + when < model.max_periods:
                inspections.append((periods + when) * model.period)
        return np.concatenate(seen), np.array([*inspections[1:], replacement])
