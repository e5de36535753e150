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
    Observation,
    Sample,
    State,
)

MAX_PERIODS = 10_000
# Hidden lives are drawn by rejection, in rounds of candidates. A history rarer than one in a million is refused.
_CANDIDATES = 1000
_MOST_ROUNDS = 1000


class Weibull(NamedTuple):
    """A Weibull distribution."""

    shape: float
    scale: float


def _weibull(mean: float, cv: float) -> Weibull:
    """Return the distribution with this mean and coefficient of variation.

    The shape k solves Γ(1 + 2/k) / Γ(1 + 1/k)² = 1 + cv². The left side falls as k grows, so bisection finds it.
    """
    low = 0.1
    high = 1000.0
    for _ in range(64):
        shape = math.sqrt(low * high)
        log_left_side = math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape)
        if log_left_side > math.log1p(cv * cv):
            low = shape
        else:
            high = shape
    return Weibull(shape, scale=mean / math.gamma(1 + 1 / shape))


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
        false_positive_base: The probability of a false alarm on a new unit (α_0).
        false_positive_growth: What age adds to that probability, at most (u_α).
        false_positive_age: The age from which it grows no more (a).
        false_negative_base: The least probability of missing a defect (β_0).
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
        if not self.continuous:
            if not (when == 1).all():
                raise checks.refuse("when", when, "1 unless continuous=True")
            return what.astype(np.int64)[()]  # one choice gives a number, and not an array
        if not ((when >= 0) & (when <= 1)).all():
            raise checks.refuse("when", when, "from 0 to 1")
        return np.stack([what - 1, 2 * when - 1], axis=-1).astype(np.float32)

    def describe_action(self, action: Any) -> str:
        """Put one action into words."""
        what, when = self.mechanics.decode(action, 1)[0]
        if what == NOTHING:
            return "run on"
        verb = "inspect" if what == INSPECT else "replace"
        if when == 1:
            return f"{verb} at the end of the period"
        return f"{verb} {when:.0%} into the period"


class InspectionMechanics(Mechanics[Inspection]):
    """The lifetimes, the inspection errors and the encodings of Inspection."""

    dynamics = DYNAMICS

    @cached_property
    def sizes(self) -> Sizes:
        """There is a note for each inspection that a cycle can have."""
        return Sizes(
            observation=len(Observation),
            action=len(Decision),
            decision=len(Decision),
            draws=len(Sample),
            notes=self.model.max_periods,
        )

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
        """Return the probability that a sound unit of each age tests positive."""
        model = self.model
        return model.false_positive_base + model.false_positive_growth * np.minimum(ages / model.false_positive_age, 1)

    def false_negative(self, progress: Any) -> Any:
        """Return the probability of missing a defect that has run this share of its delay."""
        model = self.model
        log_odds = model.detection_offset + model.detection_slope * np.log(np.maximum(progress, 1e-300))
        odds = np.exp(np.minimum(log_odds, 700))  # a larger exponent would overflow
        return model.false_negative_base + (1 - model.false_negative_base) / (1 + odds)

    @cached_property
    def constants(self) -> Constants:
        """The parameters, as a step reads them."""
        model = self.model
        return Constants(
            period=model.period,
            max_periods=float(model.max_periods),
            defect_scale=self.defect.scale,
            defect_power=1 / self.defect.shape,
            delay_scale=self.delay.scale,
            delay_power=1 / self.delay.shape,
            inspection_cost=model.inspection_cost,
            preventive_cost=model.preventive_cost,
            corrective_cost=model.corrective_cost,
            failure_penalty=model.failure_penalty,
            false_positive_base=model.false_positive_base,
            false_positive_growth=model.false_positive_growth,
            false_positive_age=model.false_positive_age,
            false_negative_base=model.false_negative_base,
            detection_slope=model.detection_slope,
            detection_offset=model.detection_offset,
            strips=draws.gamma_strips(1.0),
        )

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
        inspection_ages = []
        if np.size(inspected_at):
            inspection_ages = sorted(checks.numbers("inspected_at", inspected_at, 0, age))
        checks.integer("the number of ages in inspected_at", len(inspection_ages), 0, periods)
        if periods == 0:  # a new unit's life is drawn in its first step
            return [0] * len(State)
        ((defect_at, failure_at),) = self._draw_lives(rng, age, inspection_ages, 1)
        checked_at = max(inspection_ages, default=0)
        return [periods, checked_at, len(inspection_ages), defect_at, failure_at, *inspection_ages]

    def _draw_lives(self, rng: np.random.Generator, age: float, inspection_ages: Sequence[float], count: int) -> Array:
        """Draw the ages at the defect and at the failure, for units that work at `age` and passed these inspections."""
        lives = np.empty((0, 2))
        for _ in range(_MOST_ROUNDS * count):
            defect_at = self.defect.scale * rng.weibull(self.defect.shape, _CANDIDATES)
            delay = self.delay.scale * rng.weibull(self.delay.shape, _CANDIDATES)
            failure_at = defect_at + delay
            likelihood = (failure_at > age).astype(float)
            for inspection_age in inspection_ages:
                defect_missed = self.false_negative((inspection_age - defect_at) / delay)
                no_false_alarm = 1 - self.false_positive(inspection_age)
                likelihood *= np.where(defect_at < inspection_age, defect_missed, no_false_alarm)
            accepted = rng.random(_CANDIDATES) < likelihood
            candidates = np.column_stack([defect_at, failure_at])
            lives = np.concatenate([lives, candidates[accepted]])
            if len(lives) >= count:
                return lives[:count]
        raise checks.refuse("age", age, "an age that more than one unit in a million reaches with these inspections")

    def histories(self, states: Array, notes: Array) -> list[tuple[int, tuple[float, ...]]]:
        """Return each unit's age in periods, and its ages at the inspections so far."""
        ages = states[:, State.PERIODS].astype(int).tolist()
        inspection_counts = states[:, State.INSPECTIONS].astype(int).tolist()
        histories = []
        for periods, count, noted_ages in zip(ages, inspection_counts, notes, strict=True):
            inspection_ages = tuple(noted_ages[:count].tolist())
            histories.append((periods, inspection_ages))
        return histories

    def redraw(self, states: Array, notes: Array, rng: np.random.Generator) -> Array:
        """Draw the defect and the failure anew, given the unit's age and that its inspections found nothing."""
        rows_by_history = defaultdict(list)
        for row, history in enumerate(self.histories(states, notes)):
            rows_by_history[history].append(row)
        redrawn = states.copy()
        for (periods, inspection_ages), rows in rows_by_history.items():
            lives = self._draw_lives(rng, periods * self.model.period, inspection_ages, len(rows))
            redrawn[rows, State.DEFECT_AT] = lives[:, 0]
            redrawn[rows, State.FAILURE_AT] = lives[:, 1]
        return redrawn

    def read(self, observations: Array) -> Array:
        """Return the age, in periods."""
        max_periods = self.model.max_periods
        periods = np.rint(observations[:, Observation.AGE] * float(max_periods))
        return periods.astype(np.intp).clip(0, max_periods - 1)

    def roll_out(self, decide: Decide) -> tuple[Array, Array]:
        """Follow a policy while every inspection is negative.

        Returns:
            The observations met, and the ages of the inspections followed by that of the replacement.
        """
        model = self.model
        observations = []
        inspection_ages = []
        replacement_age = self.max_age
        state = np.zeros(len(State))
        for periods in range(model.max_periods):
            state[State.PERIODS] = periods
            observations.append(self.observe([state]))
            what, when = decide(observations[-1])[0]
            age = (periods + when) * model.period
            if what == REPLACE:
                replacement_age = age
                break
            if what == INSPECT and periods + when < model.max_periods:
                inspection_ages.append(age)
                state[State.CHECKED_AT] = age
                state[State.INSPECTIONS] += 1
        return np.concatenate(observations), np.array([*inspection_ages, replacement_age])
