"""The wear model: a gamma process, which may run on a bent scale, change with age, and differ between units.

Up to the age t, a unit's damage (see `scale`) is gamma distributed with the shape α(t) = (μ / σ)² · T · (t / T)ᵇ. Its
scale is σ² / μ on average, and lower at a lower production rate. Each unit has a hidden scale of its own, with an
inverse gamma distribution. The shape and the damage that were seen so far then say all that is known about that scale.

With the defaults, this is the wear of CBMP.
"""

import dataclasses
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from baselines.advice.wear.increment import Increment
from baselines.advice.wear.scale import Scale
from cbm_envs import CBMP
from cbm_envs.engine.compiled import Array

_TABLE_POINTS = 601
_TABLE_END = 1.5  # times the wear at failure
_LARGEST_LOG_SPEED = 12.0
_LONG_HISTORY = 100  # times the weight of the prior
_SMALLEST_SHARE = 1e-12  # of the wear at full rate; it keeps the scale of an idle unit above 0


class UnitStates(NamedTuple):
    """What is known about units at one moment. Each field has an entry for each unit.

    Attributes:
        age: The time since the unit was new.
        damage: The mean of its true damage.
        variance: The variance of that, which comes from the gauge's noise.
        seen_shape: The shape of all increments that were seen.
        seen_damage: The mean of their sum, as it would have been at full rate.
        seen_variance: The variance of that sum.
        covariance: The covariance of that sum with the damage.
    """

    age: Array
    damage: Array
    variance: Array
    seen_shape: Array
    seen_damage: Array
    seen_variance: Array
    covariance: Array

    @classmethod
    def without_history(cls, age: Any, damage: Any, variance: Any = 0.0) -> "UnitStates":
        """Return the states of units that have been read once."""
        age, damage, variance = np.broadcast_arrays(np.atleast_1d(age), damage, variance)
        nothing = np.zeros(age.shape)
        return cls(age.astype(float), damage.astype(float), variance.astype(float), nothing, nothing, nothing, nothing)

    def take(self, which: Any) -> "UnitStates":
        """Return the states of some of the units."""
        return UnitStates(*(column[which] for column in self))


@dataclasses.dataclass(frozen=True, kw_only=True)
class WearModel:
    """The wear of one kind of unit, and the errors of its gauge. Wear counts upward from 0, for a new unit.

    Attributes:
        failure_wear: The wear at which a unit fails.
        max_wear: The mean damage per time unit at full rate (μ).
        wear_std: The standard deviation of one time unit's damage at full rate (σ).
        idle_wear: The mean damage per time unit at rate 0.
        wear_exponent: How the mean grows with the production rate.
        bend_wear: The knots of the bent scale, as amounts of wear. There are none, or at least two.
        bend_speeds: The relative speed at each knot. Its logarithm is linear in between.
        speed_ups: Pairs of a wear and a slope. Past that wear, the log speed grows by the slope per `failure_wear`.
        age_exponent: Above 1, wear speeds up with age, and below 1 it slows down (b).
        reference_age: The age up to which the mean speed is `max_wear` (T).
        oldest_age: The greatest age that was seen. Past it, wear that was slowing down with age is steady.
        unit_spread: The coefficient of variation of the units' own speeds.
        unit_speeds: Quantiles of those speeds over their mean, where the inverse gamma distribution misses them. They
            say what units there are. What a unit's readings say about its speed still rests on `unit_spread`.
        memory: The time in which what a unit's past says about its speed fades by the factor e.
        reading_std: The standard deviation of a reading of a new unit.
        reading_growth: The standard deviation of a further error, as a share of the wear.
        resolution: The step to which readings are rounded, if that counts as one more error.
        largest_surprise: For a gauge that has spikes, the most that one reading is believed to exceed its forecast, in
            standard deviations.
    """

    failure_wear: float
    max_wear: float
    wear_std: float
    idle_wear: float = 0.0
    wear_exponent: float = CBMP.wear_exponent
    bend_wear: tuple[float, ...] = ()
    bend_speeds: tuple[float, ...] = ()
    speed_ups: tuple[tuple[float, float], ...] = ()
    age_exponent: float = 1.0
    reference_age: float = 1.0
    oldest_age: float = math.inf
    unit_spread: float = 0.0
    unit_speeds: tuple[float, ...] = ()
    memory: float = math.inf
    reading_std: float = 0.0
    reading_growth: float = 0.0
    resolution: float = 0.0
    largest_surprise: float = math.inf

    @property
    def is_noisy(self) -> bool:
        """Whether readings have errors beyond rounding."""
        return self.reading_std > 0 or self.reading_growth > 0

    @property
    def is_plain(self) -> bool:
        """Whether this is the wear of CBMP, with a gauge whose noise is the same at every level."""
        return not (self.bend_wear or self.uses_history or self.reading_growth)

    @property
    def uses_history(self) -> bool:
        """Whether two units at the same true level can have different prospects."""
        return self.unit_spread > 0 or self.age_exponent != 1

    @cached_property
    def scale(self) -> Scale:
        """The scale on which the wear is a gamma process."""
        points = _TABLE_POINTS if self.bend_wear or self.speed_ups else 2
        wear = np.linspace(0, _TABLE_END * self.failure_wear, points)
        log_speeds = self._bend(wear)
        for start, slope in self.speed_ups:
            log_speeds += slope * np.maximum(wear - start, 0) / self.failure_wear
        return Scale.from_speeds(wear, log_speeds.clip(-_LARGEST_LOG_SPEED, _LARGEST_LOG_SPEED))

    def _bend(self, wear: Array) -> Array:
        """Return the log speeds. Past the last knot, wear that was speeding up goes on so, and other wear is steady."""
        if not self.bend_wear:
            return np.zeros(len(wear))
        knots = np.array(self.bend_wear)
        log_speeds = np.log(self.bend_speeds)
        slopes = np.diff(log_speeds) / np.diff(knots)
        before = np.minimum(wear - knots[0], 0) * slopes[0]
        after = np.maximum(wear - knots[-1], 0) * max(slopes[-1], 0)
        return np.asarray(before + np.interp(wear, knots, log_speeds) + after)

    @cached_property
    def failure_damage(self) -> float:
        """The damage at which a unit fails."""
        return float(self.scale.to_damage(self.failure_wear))

    @property
    def mean_scale(self) -> float:
        """The mean of the gamma distribution's scale over all units, at full rate."""
        return self.wear_std**2 / self.max_wear

    def relative_speed(self, probability: float) -> float:
        """Return a quantile of the units' own speeds, as a multiple of their mean, if units differ."""
        if self.unit_speeds:
            return float(np.quantile(self.unit_speeds, probability))
        k = 2 + self.unit_spread**-2
        return float((k - 1) / special.gammainccinv(k, probability))

    def new_units(self) -> UnitStates:
        """Return equally likely states that together describe a new unit."""
        if self.unit_speeds:
            return self.new_units_at(np.array(self.unit_speeds))
        return UnitStates.without_history(0.0, 0.0)

    def new_units_at(self, speeds: Array) -> UnitStates:
        """Return new units with about these relative speeds, as if a long history had shown them."""
        zeros = np.zeros(len(speeds))
        shape = zeros + _LONG_HISTORY * (1 + self.unit_spread**-2)
        states = UnitStates.without_history(zeros, zeros)
        return states._replace(seen_shape=shape, seen_damage=shape * speeds * self.mean_scale)

    def shape(self, age: Any, duration: Any) -> Any:
        """Return the shape of the increment from this age on, α(age + duration) − α(age)."""
        per_time_unit = (self.max_wear / self.wear_std) ** 2
        if np.all(self.age_exponent == 1):
            return per_time_unit * duration
        return per_time_unit * self.reference_age * (self._ageing(age + duration) - self._ageing(age))

    @property
    def _steady_from(self) -> Any:
        """The age, over the reference age, from which the speed no longer changes with age."""
        return np.where(self.age_exponent < 1, self.oldest_age / self.reference_age, np.inf)

    def _ageing(self, age: Any) -> Any:
        """Return (t / T)ᵇ, which goes on along its tangent from where the speed is steady."""
        ratio = age / self.reference_age
        on_the_curve = np.minimum(ratio, self._steady_from)
        beyond = (ratio - on_the_curve) / self._steady_from
        return on_the_curve**self.age_exponent * (1 + self.age_exponent * beyond)

    def share(self, rate: Any) -> Any:
        """Return the mean wear at a production rate, as a share of that at full rate."""
        if np.all(rate == 1):  # the usual case, and powers are slow
            return np.ones(np.shape(rate))
        idle_share = self.idle_wear / self.max_wear
        return np.maximum(idle_share + (1 - idle_share) * rate**self.wear_exponent, _SMALLEST_SHARE)

    def retention(self, duration: Any) -> Any:
        """Return the weight that a unit's past keeps over this time."""
        return np.exp(-duration / self.memory)

    def plain_increment(self, duration: Any, rate: Any) -> Increment:
        """Return the distribution of the damage in this time, for a model that needs no history."""
        return Increment(self.shape(0.0, duration), self.mean_scale * self.share(rate), dispersion=0.0)

    def increment(self, states: UnitStates, duration: Any, rate: Any = 1.0) -> Increment:
        """Return the distribution of the damage that these units add in this time, given their histories."""
        prior_dispersion = self.unit_spread**2
        weighted_scales = self.mean_scale * (1 + prior_dispersion) + prior_dispersion * states.seen_damage.clip(0)
        scale = weighted_scales / (1 + prior_dispersion + prior_dispersion * states.seen_shape)
        dispersion = prior_dispersion / (1 + prior_dispersion * states.seen_shape)
        shape = self.shape(states.age, duration)

        # A speed that drifts is a random walk, whose average has a third of its variance. Far ahead, a unit is at
        # worst as unknown as a new one.
        memories_ahead = np.minimum(duration / self.memory, shape * dispersion)
        dispersion = np.minimum(dispersion * np.hypot(1, memories_ahead / 3), prior_dispersion)
        return Increment(shape, scale * self.share(rate), dispersion)

    def advance(self, states: UnitStates, duration: Any, damage: Any, rate: Any = 1.0) -> UnitStates:
        """Return the states after a stretch of time in which the units are known to have added this damage."""
        retention = self.retention(duration)
        return states._replace(
            age=states.age + duration,
            damage=states.damage + damage,
            seen_shape=retention * states.seen_shape + self.shape(states.age, duration),
            seen_damage=retention * states.seen_damage + damage / self.share(rate),
        )

    def time_to_add(self, states: UnitStates, damage: Any, rate: Any = 1.0) -> Any:
        """Return the time in which the mean damage of these units grows by this much."""
        relative_speed = self.increment(states, 0.0, rate).scale / self.mean_scale
        if self.age_exponent == 1:
            return damage / (relative_speed * self.max_wear)
        typical_damage = self.shape(0.0, states.age) * self.mean_scale
        return np.maximum(self.typical_age(typical_damage + damage / relative_speed) - states.age, 0)

    @property
    def typical_life(self) -> float:
        """The age at which the mean damage at full rate reaches failure."""
        return float(self.typical_age(self.failure_damage))

    def typical_age(self, damage: Any) -> Any:
        """Return the age at which the mean damage at full rate is this much."""
        ageing = np.maximum(damage, 0) / (self.max_wear * self.reference_age)
        steady_from = self._steady_from**self.age_exponent
        on_the_curve = np.minimum(ageing, steady_from)
        beyond = (ageing - on_the_curve) / steady_from
        return self.reference_age * on_the_curve ** (1 / self.age_exponent) * (1 + beyond / self.age_exponent)

    def reading_variance(self, wear: Any) -> Any:
        """Return the variance of a reading's error at this true wear."""
        growing_error = self.reading_growth * np.maximum(wear, 0)
        return self.reading_std**2 + growing_error**2 + self.resolution**2 / 12

    def first_states(self, wear: Any, age: Any = np.nan) -> UnitStates:
        """Return what one reading says. An age that is NaN is taken to be the typical one at that level."""
        damage = self.scale.to_damage(wear)
        variance = self.reading_variance(wear) * self.scale.slope_at(wear) ** 2
        age = np.where(np.isnan(age), self.typical_age(damage), age)
        return UnitStates.without_history(age, damage, variance)

    def value_of(self, name: str) -> float:
        """Return a parameter. The speed at knot i has the name `bend_speed_i`, counted from 0."""
        if name in _BEND_SPEEDS:
            return self.bend_speeds[_BEND_SPEEDS[name]]
        return float(getattr(self, name))

    def with_values(self, values: dict[str, float]) -> "WearModel":
        """Return the model with other parameters, named as in `value_of`."""
        changes: dict[str, Any] = {name: value for name, value in values.items() if name not in _BEND_SPEEDS}
        speeds = [values.get(bend_speed_name(knot), speed) for knot, speed in enumerate(self.bend_speeds)]
        return dataclasses.replace(self, bend_speeds=tuple(speeds), **changes)


def bend_speed_name(knot: int) -> str:
    """Return the name of the speed at a knot, as a parameter."""
    return f"bend_speed_{knot}"


MAX_KNOTS = 6
_BEND_SPEEDS = {bend_speed_name(knot): knot for knot in range(MAX_KNOTS)}
