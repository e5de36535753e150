"""Forecasts for units: the risk of failure, and the time until then."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from baselines.advice.wear.increment import Increment
from baselines.advice.wear.model import UnitStates, WearModel
from cbm_envs.engine.compiled import Array

_LEVELS = 41  # at which the effect of the fit's uncertainty is measured
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_ERROR_RANGE = 6.0  # standard deviations of the true level that count
_HALVINGS = 22
_SHORTEST = 1e-6  # times that are searched, in typical lives
_LONGEST = 1e4


class Forecaster:
    """Forecasts with a wear model, widened by the uncertainty of its fit.

    Each plausible model differs from the fitted one in its mean speed, both before and after a unit's present level.
    Where units differ, a unit's history corrects the part of the error that it has already shown. The rest is added to
    the uncertainty of the unit's speed.

    Args:
        model: The fitted model.
        plausible: Other models that the fit allows. Without them, the fit is taken as exact.
        scatter: A factor on the standard deviation of the wear.
        trusts_gauge: Whether the readings bear out the plain model, and with it that their errors are independent.
    """

    def __init__(
        self, model: WearModel, plausible: Sequence[WearModel] = (), scatter: float = 1.0, trusts_gauge: bool = True
    ) -> None:
        self.model = model
        self.trusts_gauge = trusts_gauge
        others = plausible or [model]
        wear = model.failure_wear * np.linspace(0.001, 0.999, _LEVELS)
        self._damage = model.scale.to_damage(wear)

        # An error is the log of the true speed over the fitted one. There is a row for each model.
        time_so_far, time_left = _typical_times(model, wear)
        times = np.array([_typical_times(other, wear) for other in others])
        past_errors = np.log(time_so_far / times[:, 0])
        future_errors = np.log(time_left / times[:, 1])
        self._lean = future_errors.mean(axis=0).clip(0)  # doubt never makes the forecast more hopeful
        self._past_variance = past_errors.var(axis=0)
        self._future_variance = future_errors.var(axis=0)
        self._covariance = ((past_errors - past_errors.mean(axis=0)) * future_errors).mean(axis=0)

        # An uncertain σ gives a tail like Student's t. This factor on the variance matches it near the 99% quantile.
        log_ratios = np.log([other.wear_std / other.max_wear for other in others])
        self._widening = scatter**2 * float(np.exp(min(6 * log_ratios.var(), 1.0)))

    def increment(self, states: UnitStates, duration: Any, rate: Any = 1.0) -> Increment:
        """Return the distribution of the damage that these units add in this time."""
        fitted = self.model.increment(states, duration, rate)

        def at_their_levels(curve: Array) -> Array:
            return np.interp(states.damage, self._damage, curve)

        evidence = self.model.unit_spread**2 * states.seen_shape
        trust = evidence / (evidence + 1 + self.model.unit_spread**2)  # the weight of a unit's history in its speed
        from_the_fit = (
            at_their_levels(self._future_variance)
            - 2 * trust * at_their_levels(self._covariance)
            + trust**2 * at_their_levels(self._past_variance)
        )
        from_the_gauge = trust**2 * states.seen_variance / (states.seen_damage**2 + states.seen_variance + 1e-300)
        return Increment(
            shape=fitted.shape / self._widening,
            scale=fitted.scale * self._widening * np.exp(at_their_levels(self._lean)),
            dispersion=fitted.dispersion + from_the_fit.clip(0) + from_the_gauge,
        )

    def room(self, states: UnitStates) -> Array:
        """Return the damage that each unit can still take, on average."""
        return np.asarray(self.model.failure_damage - states.damage)

    def unread(self, states: UnitStates, duration: Any) -> UnitStates:
        """Project units forward over a time at full rate in which they were not read."""
        added = self.increment(states, duration)
        return states._replace(
            age=states.age + duration, damage=states.damage + added.mean, variance=states.variance + added.variance
        )

    def risk(self, states: UnitStates, duration: Any, rate: Any = 1.0) -> Array:
        """Return the probability that each unit has failed by the end of this time, or had failed before."""
        added = self.increment(states, duration, rate)
        room = self.room(states)
        if not states.variance.any():
            return added.exceeds(room)

        # Integrate over the true room, where it is positive.
        std = np.sqrt(states.variance).clip(1e-12 * self.model.failure_damage)
        lowest = np.clip(-room / std, -_ERROR_RANGE, _ERROR_RANGE)
        errors = lowest + np.multiply.outer((_NODES + 1) / 2, _ERROR_RANGE - lowest)
        weights = _WEIGHTS[:, None] * np.exp(-(errors**2) / 2)
        if_working = (weights * added.exceeds(room + std * errors)).sum(axis=0) / weights.sum(axis=0)
        failed_already = special.ndtr(-room / std)
        return np.asarray(failed_already + (1 - failed_already) * if_working)

    def life_quantile(self, states: UnitStates, probability: float) -> Array:
        """Return the time at full rate by which each unit has failed with this probability."""
        return self._time_of_risk(partial(self.risk, states), len(states.age), probability)

    def age_at_failure(self, probability: float) -> float:
        """Return the age by which this share of all units have failed, at full rate and without maintenance."""
        new_units = self.model.new_units()
        (age,) = self._time_of_risk(lambda age: self.risk(new_units, age).mean(keepdims=True), 1, probability)
        return float(age)

    def _time_of_risk(self, risk_by: Callable[[Array], Array], count: int, probability: float) -> Array:
        """Find by bisection when each of `count` risks reaches a probability."""
        early = np.full(count, _SHORTEST * self.model.typical_life)
        late = np.full(count, _LONGEST * self.model.typical_life)
        has_failed_already = risk_by(early) >= probability
        for _ in range(_HALVINGS):
            middle = np.sqrt(early * late)
            has_failed = risk_by(middle) >= probability
            early = np.where(has_failed, early, middle)
            late = np.where(has_failed, middle, late)
        return np.where(has_failed_already, 0.0, late)

    def band(self, state: UnitStates, durations: Array) -> list[Array]:
        """Return about the 2.5%, the 50% and the 97.5% quantile of one unit's wear after these times at full rate."""
        added = self.increment(state, durations)
        median = added.quantile(0.5)
        level_error = special.ndtri(0.975) * np.sqrt(state.variance)
        below = np.hypot(median - added.quantile(0.025), level_error)
        above = np.hypot(added.quantile(0.975) - median, level_error)
        return [self.model.scale.to_wear(state.damage + median + offset) for offset in (-below, 0, above)]


def _typical_times(model: WearModel, wear: Array) -> tuple[Array, Array]:
    """Return the times that the mean path takes from new to this wear, and from there to failure."""
    so_far = model.typical_age(model.scale.to_damage(wear))
    life = model.typical_life
    return so_far.clip(1e-12 * life), (life - so_far).clip(1e-12 * life)


def share_past(model: WearModel, damage: float, ages: Array) -> Array:
    """Return the share of all units that have reached this damage by each age, at full rate."""
    return np.asarray(model.increment(model.new_units(), ages[:, None]).exceeds(damage).mean(axis=1))


def life_moments(model: WearModel) -> tuple[float, float]:
    """Return the mean and the standard deviation of a new unit's life at full rate, if it is never maintained."""
    ages = model.typical_life * np.exp(np.sinh(np.linspace(-5.8, 5.8, 601)) / 20)  # dense near the typical life
    failed = share_past(model, model.failure_damage, ages)
    probabilities = np.diff(failed, prepend=0, append=1)
    lives = np.concatenate([ages[:1], np.sqrt(ages[1:] * ages[:-1]), ages[-1:]])
    mean = float(probabilities @ lives)
    return mean, float(np.sqrt(probabilities @ (lives - mean) ** 2))
