"""Advice for units that share crews and a set-up cost: which to maintain together, and which to slow down."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

import exact.fleet
from baselines.advice.adviser import Adviser, Situation
from baselines.advice.policy.rules import Actions, StandIn
from baselines.advice.units import Advice
from cbm_envs import CBMP, Fleet
from cbm_envs.cbmp.model import WearingUnit
from cbm_envs.core import checks, parameters
from cbm_envs.engine.compiled import Array
from exact import progress
from exact.fleet import bracket, periods
from exact.policies import Policy

PARAMETERS = ("crews", "setup_cost", "production_target", "shortfall_cost")

# A fleet's solvers need coarser grids than a single unit's.
_FEWEST_LEVELS = 25
_MOST_LEVELS = 200
_STEPS_IN_A_PERIOD = 2
_RATE_STEPS = 4
_LEAST_STD_IN_STEPS = 0.6  # of a period's wear
_EVEN_WEAR = 0.5  # a period's wear with a smaller coefficient of variation


def advise(adviser: Adviser, situation: Situation, sharing: Mapping[str, Any]) -> list[Advice]:
    """Advise on the units as one fleet, and say where that changes the advice for a unit on its own."""
    if adviser.max_risk is not None:
        raise checks.InputError("max_risk is for units on their own; leave it out, or leave out the fleet's options")
    unit = adviser.model
    states = adviser.states_now(situation)
    wear = states.damage
    if adviser.asset.choice is not None:
        stand_in = StandIn(adviser.forecaster, adviser.model)
        unit = stand_in.model
        wear = stand_in.wear(states)

    fleet = _fleet_of(unit, len(wear), sharing)
    if adviser.asset.choice is not None:
        fleet = _with_visible_spread(fleet)
    with progress.shown("Solving the fleet"):
        policy = _policy(fleet, is_of_stand_ins=adviser.asset.choice is not None)
    actions = _actions(fleet, policy, wear, situation.failed)
    alone = adviser.advise(situation)
    together = adviser.advise(situation, imposed=actions)
    return [_with_reason_to_wait(advice, on_its_own) for advice, on_its_own in zip(together, alone, strict=True)]


def _fleet_of(unit: CBMP, units: int, sharing: Mapping[str, Any]) -> Fleet:
    """Return a fleet of such units. It has enough crews, no set-up cost and no target, unless `sharing` gives those."""
    if ("production_target" in sharing) != ("shortfall_cost" in sharing):
        raise checks.InputError("a production target and a shortfall cost must be given together")
    periods_in_a_life = unit.failure_level / (unit.max_wear * unit.period)
    levels = int(np.clip(_STEPS_IN_A_PERIOD * periods_in_a_life, _FEWEST_LEVELS, _MOST_LEVELS))

    keywords = {name: getattr(unit, name) for name in parameters.names(WearingUnit)}  # type: ignore[type-abstract]
    keywords["level_step"] = unit.failure_level / levels
    keywords["rate_steps"] = _RATE_STEPS
    keywords["planning_time"] = unit.planning_time or unit.period  # a fleet needs at least one period
    keywords |= {"units": units, "crews": units, "setup_cost": 0, "production_target": 0, **sharing}
    return Fleet(**keywords)


def _with_visible_spread(fleet: Fleet) -> Fleet:
    """Very even wear would round to the same number of steps in each period, and the grid would hide its risk."""
    least_std = _LEAST_STD_IN_STEPS * fleet.level_step / math.sqrt(fleet.period)
    return dataclasses.replace(fleet, wear_std=max(fleet.wear_std, least_std))


def _policy(fleet: Fleet, is_of_stand_ins: bool) -> Policy:
    """With even wear, units keep their phases for many lives, and the exact solver takes long to converge."""
    is_even = fleet.wear_std < _EVEN_WEAR * fleet.max_wear * math.sqrt(fleet.period)
    if is_of_stand_ins and is_even and fleet.units > 2:
        return bracket.favourite(fleet)
    return exact.fleet.best_policy(fleet)


def _actions(fleet: Fleet, policy: Policy, wear: Array, failed: Array) -> Actions:
    """Return, for each unit, whether it gets a crew now, and its rate. All crews are taken to be free."""
    mechanics = fleet.mechanics
    working_levels = np.rint(wear / fleet.level_step).clip(0, mechanics.levels - 1)
    levels = np.where(failed, mechanics.levels, working_levels).astype(np.intp)

    # Of units at the same level of the grid, the first gets the crew, so the most worn come first.
    order = np.argsort(-wear, kind="stable")
    levels = levels[None, order]
    nothing_scheduled = np.zeros_like(levels)
    decisions = policy.decide(mechanics.observation_of(levels, nothing_scheduled))
    period = periods.period_of(fleet, levels, nothing_scheduled, *mechanics.split(decisions))

    original_order = np.argsort(order)
    return Actions(period.periods_left[0, original_order] > 0, period.rates[0, original_order])


def _with_reason_to_wait(advice: Advice, on_its_own: Advice) -> Advice:
    if advice.schedule or not on_its_own.schedule:
        return advice
    reason = "It must wait for a crew."
    if not advice.failed:
        reason = "On its own it would be due, but it waits for a crew or a group."
    return dataclasses.replace(advice, text=f"{advice.text} {reason}")
