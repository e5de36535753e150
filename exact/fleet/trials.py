"""Short simulations for choosing between policies for a fleet. No figure that is reported comes from these."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from cbm_envs import Fleet
from cbm_envs.cbmp.dynamics import State
from cbm_envs.core.runner import Runner
from cbm_envs.engine.compiled import Array
from exact.fleet import lagrangian
from exact.fleet.values import Values
from exact.policies import Policy

Rule = Callable[[Array, Array], tuple[Array, Array]]  # levels and periods left -> requests and rates

_SEED = 2021
_MACHINE_STEPS = 1_200_000
_WARM_UP, _KEPT = 60, 240  # steps of each fleet


class Trial(NamedTuple):
    """Simulated periods, as [step and fleet, unit]."""

    levels: Array
    lefts: Array
    schedule: Array
    rates: Array


def run(model: Fleet, rule: Rule, seed: int = 0) -> Trial:
    """Simulate a rule. The units start at scattered levels, so that a short warm-up is enough."""
    model, rng = dataclasses.replace(model, continuous=False), np.random.default_rng([_SEED, seed])
    count = max(_MACHINE_STEPS // ((model.units + 6) * (_WARM_UP + _KEPT)), 4)
    runner, choices = Runner(model, count), len(model.mechanics.unit.mechanics.rates)
    outputs, steps = runner.outputs(), []
    runner.reset(np.arange(count), outputs.observations, rng, None)
    states = runner.states.reshape(count, model.units, -1)
    states[..., State.LEVEL] = np.floor(0.7 * model.mechanics.levels * rng.random((count, model.units)))
    for _ in range(_WARM_UP + _KEPT):
        levels, lefts = (states[..., field].astype(np.intp) for field in State)
        schedule, rates = rule(levels, lefts)
        runner.step(schedule * choices + np.rint(rates * (choices - 1)), outputs)
        steps.append((levels, lefts, schedule, rates))
    return Trial(*map(np.concatenate, zip(*steps[_WARM_UP:], strict=True)))


def cost_of(rule: Rule, yardstick: Values) -> float:
    """Estimate a rule's cost per period, less a constant. Every rule meets the same random numbers."""
    return float(yardstick.of_units(*run(yardstick.model, rule)).mean())


def descend(cost: Callable[..., float], start: Sequence[float], steps: Sequence[float], most: int) -> tuple[float, ...]:
    """Search along each coordinate with each size of step in turn, in at most `most` trials."""
    known: dict[tuple[float, ...], float] = {tuple(start): cost(*start)}

    def neighbours(point: tuple[float, ...], step: float) -> Iterator[tuple[float, ...]]:
        for i in range(len(point)):
            yield from ((*point[:i], point[i] + sign * step, *point[i + 1 :]) for sign in (1, -1))

    def best() -> tuple[float, ...]:
        return min(known, key=known.__getitem__)

    for step in steps:
        while len(known) < most and (
            point := next((own for own in neighbours(best(), step) if own not in known), None)
        ):
            known[point] = cost(*point)
    return best()


def priced_values(model: Fleet, standing: lagrangian.Prices, bound: float) -> Values:
    """Return the values of single units at some prices, with no terms for pairs."""
    features = np.zeros((*standing.values.shape, 0))
    return Values(model, bound, standing.production, standing.values, features, np.zeros((0, 0)))


def tuned_prices(model: Fleet, first: lagrangian.Prices) -> Values:
    """Start from the prices of the bound, and change them while the priced policy gets cheaper."""
    yardstick = priced_values(model, first, first.bound)
    listed = dataclasses.replace(model, continuous=False)
    crew_step = (
        first.crew + (model.preventive_cost + model.setup_cost / model.mechanics.crews) / model.mechanics.countdown
    ) / 4
    production_step = (first.production + model.revenue) / 4

    def values(crew: float, production: float) -> Values:
        lowest = -(min(model.preventive_cost, model.corrective_cost) * (1 - 1e-9)) / model.mechanics.countdown
        point = max(first.crew + crew * crew_step, lowest), max(first.production + production * production_step, 0)
        return priced_values(model, lagrangian.at(listed, *point), first.bound)

    return values(*descend(lambda *point: cost_of(values(*point).decide, yardstick), (0, 0), (1, 0.5), 12))


def _act(model: Fleet, rule: Rule, observations: Array) -> Array:
    schedule, rates = rule(*model.mechanics.read(observations))
    return model.action(rates, schedule)


def as_policy(model: Fleet, rule: Rule, description: str) -> Policy:
    """Turn a rule into a policy on observations."""
    return Policy(model, partial(_act, model, rule), description)
