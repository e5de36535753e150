"""Rules that turn what is known about a unit into an action."""

import dataclasses
import math
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from baselines.advice.wear.forecast import Forecaster
from baselines.advice.wear.model import UnitStates
from cbm_envs import CBMP
from cbm_envs.cbmp.dynamics import Decision
from cbm_envs.engine.compiled import Array
from exact.results import Solution

_HIGH_QUANTILE = 2.0  # standard deviations above the mean


class Actions(NamedTuple):
    """For each unit, whether to schedule maintenance now, and the production rate until the next reading."""

    schedule: Array
    rate: Array


class Rule(Protocol):
    """A policy for working units."""

    def decide(self, states: UnitStates, periods_left: Array | int = 0) -> Actions:
        """Return the actions. `periods_left` counts down to maintenance, and is 0 if none is scheduled."""


def _next_chance(forecaster: Forecaster, states: UnitStates, model: CBMP) -> tuple[Array, Array]:
    """Forecast the damage up to maintenance that is scheduled at the next reading.

    Returns:
        The mean of the damage that is added, and the standard deviation of the damage that is reached.
    """
    added = forecaster.increment(states, model.period + model.planning_time)
    # Among very different units, a new one has a variance that says more about the far tail than about its risk.
    added = added._replace(dispersion=np.minimum(added.dispersion, 1))
    return added.mean, np.sqrt(added.variance + states.variance)


def margins(forecaster: Forecaster, states: UnitStates, model: CBMP) -> Array:
    """Return by how many standard deviations each unit would stay short of failure, if it waited one more reading."""

    def margins_of(states: UnitStates) -> Array:
        mean, std = _next_chance(forecaster, states, model)
        return np.asarray((forecaster.room(states) - mean) / std.clip(1e-300))

    wear = forecaster.model
    if not wear.uses_history:
        return margins_of(states)
    # A young unit's margin can grow, as it runs in or shows its speed. Maintenance would only bring another such unit.
    expected = wear.advance(states, model.period, wear.increment(states, model.period).mean)
    return np.asarray(np.maximum(margins_of(states), margins_of(expected)))


@dataclasses.dataclass(frozen=True)
class MarginRule:
    """Runs at full rate, and schedules maintenance when waiting would leave less than a margin of safety.

    For plain wear that is a threshold on the level. Otherwise it adapts to a unit's speed, its age, and what is still
    unknown about it.
    """

    forecaster: Forecaster
    model: CBMP
    least_margin: float

    def decide(self, states: UnitStates, periods_left: Array | int = 0) -> Actions:
        """Return the actions."""
        schedule = margins(self.forecaster, states, self.model) <= self.least_margin
        return Actions(schedule, np.ones(len(schedule)))


def grid_levels(model: CBMP, wear: Array) -> Array:
    """Return the index of the nearest working level of the model's grid."""
    edges = (np.arange(model.mechanics.levels - 1) + 0.5) * model.level_step
    return np.searchsorted(edges, wear)


class OptimalRule:
    """CBMP's optimal policy, for plain wear. Under doubt about the level, it takes the least expected regret."""

    def __init__(self, solution: Solution) -> None:
        assert isinstance(solution.model, CBMP)
        self.solution = solution
        self.model = solution.model
        mechanics = self.model.mechanics
        self._observations = mechanics.all_observations()
        decisions = solution.policy.decide(self._observations)
        self.table = decisions.reshape(-1, mechanics.levels + 1, len(Decision))  # [periods left, level, part]

    def at_levels(self, levels: Array, periods_left: Array | int) -> Actions:
        """Return the actions at these indices of the grid."""
        decisions = self.table[periods_left, levels]
        return Actions(decisions[:, Decision.SCHEDULE] > 0, decisions[:, Decision.RATE])

    def decide(self, states: UnitStates, periods_left: Array | int = 0) -> Actions:
        """Return the actions."""
        actions = self.at_levels(grid_levels(self.model, states.damage), periods_left)
        stds = np.sqrt(states.variance)
        in_doubt = (stds > 1e-3 * self.model.level_step) & (np.asarray(periods_left) == 0)
        for unit in np.flatnonzero(in_doubt):
            decision = self._least_regret(self._belief(states.damage[unit], stds[unit]))
            actions.schedule[unit] = decision[Decision.SCHEDULE] > 0
            actions.rate[unit] = decision[Decision.RATE]
        return actions

    def _belief(self, mean: float, std: float) -> Array:
        """Return the probability of each working level, given that the unit works."""
        edges = (np.arange(self.model.mechanics.levels) + 0.5) * self.model.level_step
        log_below = special.log_ndtr((edges - mean) / std)
        return np.asarray(np.diff(np.exp(log_below - log_below[-1]), prepend=0))

    @cached_property
    def _regrets(self) -> Array:
        """What each action loses at each working level."""
        mechanics = self.model.mechanics
        regrets = self.solution.regrets
        assert regrets is not None
        working = self._observations[: mechanics.levels]
        return np.array([regrets.of(working, np.tile(action, (len(working), 1))) for action in mechanics.decisions])

    def _least_regret(self, belief: Array) -> Array:
        """Of equally good actions, prefer the higher rate, and then not to schedule."""
        mechanics = self.model.mechanics
        losses = self._regrets @ belief
        ties = mechanics.decisions[losses <= losses.min() + 1e-12 * mechanics.largest_reward]
        return np.asarray(max(ties, key=lambda action: (action[Decision.RATE], -action[Decision.SCHEDULE])))


class StandIn:
    """A CBMP unit that stands in for any wear, so that CBMP's solvers can choose rates and serve fleets.

    It has the same mean life, and the same relative spread of its wear near failure. A unit corresponds to the level of
    the stand-in at which the room until failure is the same multiple of a high forecast of the wear. For a bent scale
    that is known exactly, this is just that scale.

    Attributes:
        model: The stand-in.
    """

    def __init__(self, forecaster: Forecaster, nearest: CBMP) -> None:
        self._forecaster = forecaster
        wear = forecaster.model
        horizon = nearest.period + nearest.planning_time
        life = wear.typical_life
        age = max(life - 2 * horizon, life / 2)
        new_unit = UnitStates.without_history(0.0, 0.0)
        worn_unit = wear.advance(new_unit, age, wear.increment(new_unit, age).mean)

        means, stds = _next_chance(forecaster, worn_unit, nearest)
        variation = max(float(stds[0] / means[0]), 1e-3)
        self.model = dataclasses.replace(nearest, wear_std=variation * nearest.max_wear * math.sqrt(horizon))
        self._high_forecast = nearest.max_wear * horizon * (1 + _HIGH_QUANTILE * variation)

    def wear(self, states: UnitStates) -> Array:
        """Return the stand-in's wear that corresponds to each unit."""
        mean, std = _next_chance(self._forecaster, states, self.model)
        multiples = self._forecaster.room(states) / (mean + _HIGH_QUANTILE * std)
        return np.asarray(self.model.failure_level - multiples * self._high_forecast)


class RateRule:
    """The optimal policy of a stand-in, for a unit whose production rate can be chosen."""

    def __init__(self, stand_in: StandIn, solution: Solution) -> None:
        self._stand_in = stand_in
        self._optimal = OptimalRule(solution)
        # Where downtime is cheap, the optimum may put off maintenance on a unit that will fail anyway. This does not.
        self._asks = np.maximum.accumulate(self._optimal.table[0, :, Decision.SCHEDULE] > 0)

    def decide(self, states: UnitStates, periods_left: Array | int = 0) -> Actions:
        """Return the actions."""
        levels = grid_levels(self._stand_in.model, self._stand_in.wear(states))
        return Actions(self._asks[levels], self._optimal.at_levels(levels, periods_left).rate)
