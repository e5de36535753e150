"""Simulations for choosing between rules for a fleet. No figure that is reported comes from these.

A trial is scored by regrets, which take each period's cost and its risk of failures in expectation. So a rule pays for
a rare, costly failure in every period in which it risks one, and not only if the failure happens to come.
"""

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cbm_envs import Fleet
from cbm_envs.cbmp.dynamics import State
from cbm_envs.core.runner import Runner
from cbm_envs.engine.compiled import Array
from exact.fleet.periods import Period, listed_rates, period_of
from exact.fleet.values import ApproximateValues
from exact.policies import Policy

Rule = Callable[[Array, Array], tuple[Array, Array]]  # from levels and periods left, to requests and rates

_SEED = 2021
_MACHINE_STEPS = 1_200_000  # of one trial
_STEP_OVERHEAD = 6  # a step of a fleet takes as long as its units, and this many more
_SCATTER = 0.7  # units start at up to this share of the failure level
_WARM_UP_SHARE = 0.2
_SHORT_STEPS = 300
_SHORT_FLEETS = 4  # at least
_LONG_STEPS = (1_000, 10_000)  # at least and at most
_LONG_LIVES = 30  # of a unit at full rate
_LONG_FLEETS = 2  # at least
_LONG_SEED = 100  # apart from those of the short trials, whose luck has picked the rules
_BATCHES = 10


class Trial(NamedTuple):
    """Simulated periods after the warm-up. The arrays have a row for each fleet, step after step."""

    levels: Array
    periods_left: Array
    period: Period


class Cost(NamedTuple):
    """A rule's estimated cost per time unit."""

    mean: float
    standard_error: float


def _simulate(model: Fleet, rule: Rule, seed: int, steps: int, min_fleets: int) -> Trial:
    """Simulate some fleets. The units start at scattered levels, so that a short warm-up is enough."""
    model = dataclasses.replace(model, continuous=False)
    rng = np.random.default_rng([_SEED, seed])
    fleets = max(_MACHINE_STEPS // ((model.units + _STEP_OVERHEAD) * steps), min_fleets)
    runner = Runner(model, fleets)
    outputs = runner.outputs()
    runner.reset(np.arange(fleets), outputs.observations, rng, None)
    states = runner.states.reshape(fleets, model.units, -1)
    states[..., State.LEVEL] = np.floor(_SCATTER * model.mechanics.levels * rng.random((fleets, model.units)))

    rate_count = len(listed_rates(model))
    shape = (steps, fleets, model.units)
    levels = np.empty(shape, np.intp)
    periods_left = np.empty(shape, np.intp)
    requests = np.empty(shape, bool)
    rates = np.empty(shape)
    for step in range(steps):
        levels[step] = states[..., State.LEVEL]
        periods_left[step] = states[..., State.PERIODS_LEFT]
        requests[step], rates[step] = rule(levels[step], periods_left[step])
        # These are the actions of `model.action`, whose checks would take longer than the step.
        rate_indices = np.rint(rates[step] * (rate_count - 1))
        runner.step(rate_count * requests[step] + rate_indices, outputs)

    def kept(record: Array) -> Array:
        return record[round(_WARM_UP_SHARE * steps) :].reshape(-1, model.units)

    period = period_of(model, kept(levels), kept(periods_left), kept(requests), kept(rates))
    return Trial(kept(levels), kept(periods_left), period)


def run(model: Fleet, rule: Rule, seed: int = 0) -> Trial:
    """Run a short trial of many fleets."""
    return _simulate(model, rule, seed, _SHORT_STEPS, _SHORT_FLEETS)


def short_cost(rule: Rule, yardstick: ApproximateValues) -> float:
    """Estimate a rule's cost per period, less a constant, for tuning. Every rule meets the same random numbers."""
    trial = run(yardstick.model, rule)
    return float(yardstick.of_period(*trial).mean())


def long_cost(rule: Rule, yardstick: ApproximateValues) -> Cost:
    """Estimate a rule's cost from a few fleets that run for many lives of a unit, so that slow drifts show."""
    model = yardstick.model
    life = model.failure_level / (model.max_wear * model.period) + model.mechanics.countdown
    steps = int(np.clip(_LONG_LIVES * life, *_LONG_STEPS))
    trial = _simulate(model, rule, _LONG_SEED, steps, _LONG_FLEETS)
    costs = yardstick.base + yardstick.of_period(*trial) / model.period
    batch_means = [batch.mean() for batch in np.array_split(costs, _BATCHES)]
    return Cost(float(costs.mean()), float(np.std(batch_means, ddof=1) / math.sqrt(_BATCHES)))


def _act(model: Fleet, rule: Rule, observations: Array) -> Array:
    levels, periods_left = model.mechanics.read(observations)
    requests, rates = rule(levels, periods_left)
    return model.action(rates, requests)


def as_policy(model: Fleet, rule: Rule, description: str) -> Policy:
    """Turn a rule into a policy on observations."""
    return Policy(model, partial(_act, model, rule), description)
