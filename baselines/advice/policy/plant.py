"""Simulated cycles of maintenance, in which the truth is any of the models that a fit allows.

Each unit wears by one of those models. The rule sees only its readings, through the filter of the fitted model, as it
will in use. So what comes out carries the gauge's noise, the differences between units, and the uncertainty of the fit.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from baselines.advice.policy import rules
from baselines.advice.wear import tracking
from baselines.advice.wear.forecast import Forecaster
from baselines.advice.wear.model import UnitStates, WearModel
from cbm_envs import CBMP
from cbm_envs.core.checks import TooLargeError
from cbm_envs.engine.compiled import Array

_WORK = 300_000  # periods in all, unless that leaves too few cycles
_FEWEST_CYCLES = 4  # for each model
_MOST_CYCLES = 64
# A very slow unit is followed for a limited time, and its cycle then counts as ended.
_AFFORDABLE_PERIODS = 2000
_FEWEST_LIVES = 5
_MOST_LIVES = 15
MAX_PERIODS = 20_000  # in a mean life, and in the planning time
_TABLE_POINTS = 513
_LARGEST_ALLOWANCE = 0.08  # for the gauge's error, as a share of the wear at failure
_VARYING = ("max_wear", "wear_std", "idle_wear", "wear_exponent", "age_exponent", "unit_spread", "memory")
_VARYING_ERRORS = ("reading_std", "reading_growth")


class Cycles(NamedTuple):
    """The mean cost and length of a cycle, and its probability of failure. The last axis runs over the models."""

    cost: Array
    length: Array
    failure: Array

    @property
    def cost_rate(self) -> Array:
        """The long-run cost per time unit."""
        return np.divide(self.cost, self.length, out=np.full(self.cost.shape, np.inf), where=self.length > 0)


class _Plant:
    """Units that all start new, and that leave when their cycle ends.

    Attributes:
        world: The number of each unit's true model.
        known: What the readings say about each unit.
        longest_cycle: The number of periods after which a simulation gives up on the remaining units.
    """

    def __init__(self, forecaster: Forecaster, worlds: Sequence[WearModel], model: CBMP) -> None:
        fitted = forecaster.model
        self._fitted = fitted
        self._period = model.period
        self._rng = np.random.default_rng(0)
        periods = (fitted.typical_life + fitted.mean_scale / fitted.max_wear) / model.period + 1
        countdown = model.planning_time / model.period
        if max(periods, countdown) > MAX_PERIODS:
            raise TooLargeError(
                f"a mean life and the planning time may each have {MAX_PERIODS:,} periods at most, got "
                f"{max(periods, countdown):,.0f}; raise period={model.period:g}"
            )
        self.longest_cycle = int(
            np.clip(_AFFORDABLE_PERIODS, _FEWEST_LIVES * periods, _MOST_LIVES * periods) + countdown
        )
        self.worlds = len(worlds)
        self.cycles = int(np.clip(_WORK / periods / len(worlds), _FEWEST_CYCLES, _MOST_CYCLES))
        self.world = np.repeat(np.arange(len(worlds)), self.cycles)

        names = (*_VARYING, *_VARYING_ERRORS)
        self._parameters = {name: np.array([world.value_of(name) for world in worlds]) for name in names}
        self._failure_damages = np.array([world.failure_damage for world in worlds])
        fractions = np.linspace(0, 1, _TABLE_POINTS)
        self._wear_tables = np.array([world.scale.to_wear(fractions * world.failure_damage) for world in worlds])

        self._limits = self._failure_damages[self.world]
        if fitted.is_noisy and not forecaster.trusts_gauge:
            self._limits = self._early_limits(worlds)

        zeros = np.zeros(len(self.world))
        self._true_model = self._models_of_units()
        self._truth = UnitStates.without_history(zeros, zeros)
        if fitted.unit_speeds:
            self._truth = self._true_model.new_units_at(self._draw_speeds())
        readings = self._read()
        self.known = tracking.trusting_exact_readings(fitted, fitted.first_states(readings, age=0.0), readings)

    def _draw_speeds(self) -> Array:
        """Give each model a bootstrap sample of the speeds that were seen, and spread its units evenly over that."""
        seen = self._fitted.unit_speeds
        samples = np.sort(self._rng.choice(seen, (self.worlds, len(seen))))
        ranks = (np.arange(self.cycles) + self._rng.random((self.worlds, 1))) / self.cycles
        return np.take_along_axis(samples, (ranks * len(seen)).astype(int), axis=1).ravel()

    def _early_limits(self, worlds: Sequence[WearModel]) -> Array:
        """Let each unit fail early by the size of one reading's error, and return the damage at which it does.

        In practice a failure is called by the same gauge. Its errors tend to last for a while, and then the filter
        cannot average them away. Only where the plain model fits is the gauge taken at its word.
        """
        failure_wear = self._fitted.failure_wear
        error_std = min(np.sqrt(self._fitted.reading_variance(failure_wear)), _LARGEST_ALLOWANCE * failure_wear)
        errors = error_std * np.abs(self._rng.standard_normal((self.worlds, self.cycles)))
        limits = [world.scale.to_damage(failure_wear - error) for world, error in zip(worlds, errors, strict=True)]
        return np.concatenate(limits)

    def _models_of_units(self) -> WearModel:
        """Return one model whose parameters are arrays, with an entry for each unit."""
        columns: dict[str, Any] = {name: values[self.world] for name, values in self._parameters.items()}
        return dataclasses.replace(self._fitted, **columns)

    @property
    def _room(self) -> Array:
        return np.asarray(self._limits - self._truth.damage)

    @property
    def failed(self) -> Array:
        """Whether each unit has failed."""
        return self._room <= 0

    def true_risk(self, duration: Any, rate: Any = 1.0) -> Array:
        """Return the probability that each unit has failed by the end of this time."""
        added = self._true_model.increment(self._truth, duration, rate)
        room = self._room
        is_safe = added.out_of_reach(room.clip(0))
        return added._replace(shape=np.where(is_safe, 0.0, added.shape)).exceeds(room)  # no wear is quick to judge

    def _read(self) -> Array:
        position = np.minimum(self._truth.damage / self._failure_damages[self.world], 1) * (_TABLE_POINTS - 1)
        cell = np.minimum(position.astype(int), _TABLE_POINTS - 2)
        below = self._wear_tables[self.world, cell]
        above = self._wear_tables[self.world, cell + 1]
        wear = below + (position - cell) * (above - below)
        if self._fitted.is_noisy:
            wear += np.sqrt(self._true_model.reading_variance(wear)) * self._rng.standard_normal(len(wear))
        return np.asarray(wear)

    def run(self, rate: Array) -> None:
        """Run every unit for a period, and read it."""
        damage = self._true_model.increment(self._truth, self._period, rate).sample(self._rng)
        self._truth = self._true_model.advance(self._truth, self._period, damage, rate)
        self.known = tracking.update(self._fitted, self.known, self._read(), self._period, rate)

    def keep(self, stays: Array) -> None:
        """Let the other units leave."""
        if not stays.all():
            self.world = self.world[stays]
            self._limits = self._limits[stays]
            self._truth = self._truth.take(stays)
            self.known = self.known.take(stays)
            self._true_model = self._models_of_units()

    def mean_by_world(self, amounts: Array) -> Array:
        """Sum an amount for each unit over the units of each model, per cycle."""
        return np.asarray(np.bincount(self.world, amounts, self.worlds) / self.cycles)


def try_margins(forecaster: Forecaster, worlds: Sequence[WearModel], model: CBMP, least_margins: Array) -> Cycles:
    """Simulate the `MarginRule` of each of these rising margins, all on the same paths. Return a row for each.

    Let F(h) be a working unit's true probability of failing within h periods, and s the periods of planning. Waiting
    one more period adds F(s + 1) − F(s) to the probability that the cycle ends in a failure, and F(s) to its expected
    periods of downtime. Summing those terms is far more precise than counting rare failures.
    """
    plant = _Plant(forecaster, worlds, model)
    countdown = round(model.planning_time / model.period)

    # These are the figures of maintenance that is scheduled at once.
    first_failure = plant.mean_by_world(plant.true_risk(model.planning_time))
    sampled_periods = np.linspace(0, countdown - 1, min(countdown, 32))
    sampled_risks = [plant.mean_by_world(plant.true_risk(periods * model.period)) for periods in sampled_periods]
    first_downtime = countdown * np.mean(sampled_risks or [first_failure], axis=0)

    # A rule still waits if its margin is below all that the unit has shown so far. Row i of `sums` is for the periods
    # in which that holds for exactly the first i rules.
    sums = np.zeros((3, len(least_margins) + 1, plant.worlds))
    waiting_rules = np.full(len(plant.world), len(least_margins))
    for _ in range(plant.longest_cycle):
        margins = rules.margins(forecaster, plant.known, model)
        waiting_rules = np.minimum(waiting_rules, np.searchsorted(least_margins, margins))
        risk_now = plant.true_risk(model.planning_time)
        added_risk = plant.true_risk(model.planning_time + model.period) - risk_now
        amounts = np.array([np.ones(len(risk_now)), added_risk, risk_now])
        for total, amount in zip(sums, amounts, strict=True):
            np.add.at(total, (waiting_rules, plant.world), amount)

        plant.run(np.ones(len(plant.world)))
        working = ~plant.failed
        if not working.any():
            break
        plant.keep(working)
        waiting_rules = waiting_rules[working]

    periods, added_failure, added_downtime = np.cumsum(sums[:, :0:-1], axis=1)[:, ::-1] / plant.cycles
    failure = (first_failure + added_failure).clip(0, 1)
    lost_revenue = model.revenue * model.period * (first_downtime + added_downtime)
    return Cycles(_maintenance_cost(model, failure) + lost_revenue, model.period * (periods + countdown), failure)


def _maintenance_cost(model: CBMP, failure: Array) -> Array:
    return np.asarray(model.preventive_cost + (model.corrective_cost - model.preventive_cost) * failure)


def follow_rule(forecaster: Forecaster, worlds: Sequence[WearModel], model: CBMP, rule: rules.Rule) -> Cycles:
    """Simulate any rule. Each period counts with its probability of failure, in place of the failures themselves."""
    plant = _Plant(forecaster, worlds, model)
    countdown = round(model.planning_time / model.period)
    lost_revenue, length, failure, maintained = np.zeros((4, plant.worlds))
    periods_left = np.zeros(len(plant.world), int)
    for _ in range(plant.longest_cycle):
        schedule, rate = rule.decide(plant.known, periods_left)
        starts = (periods_left == 0) & (schedule | plant.failed)
        periods_left[starts] = countdown
        runs = ~starts | (countdown > 0)  # with no planning time, maintenance comes before the period
        works = runs & ~plant.failed
        rate = np.where(works, rate, 0.0)

        length += model.period * plant.mean_by_world(runs)
        lost_revenue += model.revenue * model.period * plant.mean_by_world(np.where(runs, 1 - rate, 0))
        failure += plant.mean_by_world(np.where(works, plant.true_risk(model.period, rate), 0))
        plant.run(rate)

        ends = ~runs | (periods_left == 1)
        maintained += plant.mean_by_world(ends)
        if ends.all():
            break
        plant.keep(~ends)
        periods_left = np.maximum(periods_left - 1, 0)[~ends]

    failure = failure.clip(0, 1)
    never_maintained = 1 - maintained  # units that rest for ever
    cost = _maintenance_cost(model, failure) - model.preventive_cost * never_maintained + lost_revenue
    return Cycles(cost, length, failure)
