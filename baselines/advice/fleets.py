"""Advice for units that share crews and a set-up cost: which to maintain together, and which to slow down."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from baselines.advice.units import Advice
from cbm_envs import CBMP, Fleet
from cbm_envs.cbmp.model import WearingUnit
from cbm_envs.core import checks, parameters
from cbm_envs.engine.compiled import Array
from exact import progress
from exact.fleet import bracket, periods, policy_iteration

PARAMETERS = ("crews", "setup_cost", "production_target", "shortfall_cost")
_LEVELS = (25, 200)  # a fleet's solvers need a coarser grid than a single unit's
_STEPS_A_PERIOD = 2
_QUICK_TO_SOLVE = 20_000_000  # combinations of levels and rates


def fleet_of(unit: CBMP, units: int, sharing: Mapping[str, Any]) -> Fleet:
    """Return a fleet of such units. It has enough crews, no set-up cost and no target, unless `sharing` gives those."""
    if ("production_target" in sharing) != ("shortfall_cost" in sharing):
        raise checks.InputError("a production target and a shortfall cost must be given together")
    levels = int(np.clip(_STEPS_A_PERIOD * unit.failure_level / (unit.max_wear * unit.period), *_LEVELS))
    values = {name: getattr(unit, name) for name in parameters.names(WearingUnit)}  # type: ignore[type-abstract]
    values |= {
        "level_step": unit.failure_level / levels,
        "rate_steps": 4,
        "planning_time": unit.planning_time or unit.period,
    }
    return Fleet(**values, **{"units": units, "crews": units, "setup_cost": 0, "production_target": 0, **sharing})


def actions(unit: CBMP, wear: Array, failed: Array, sharing: Mapping[str, Any]) -> list[tuple[bool, float]]:
    """Return, for each unit, whether it gets a crew now, and its rate. All crews are taken to be free."""
    model = fleet_of(unit, len(wear), sharing)
    mechanics, order = model.mechanics, np.argsort(-wear, kind="stable")  # of equal levels, the first gets the crew
    levels = np.where(failed, mechanics.levels, np.rint(wear / model.level_step).clip(0, mechanics.levels - 1)).astype(
        np.intp
    )[None, order]
    quick = (
        policy_iteration.fits(model)
        and (mechanics.levels * len(mechanics.unit.mechanics.rates)) ** model.units <= _QUICK_TO_SOLVE
    )
    with progress.shown("Solving the fleet"):
        policy = policy_iteration.solve(model).policy if quick else bracket.best_policy(model)[0]
    period = periods.period_of(
        model, levels, 0 * levels, *mechanics.split(policy.decide(mechanics.observation_of(levels, 0 * levels)))
    )
    return [(bool(period.lefts[0, i]), float(period.rates[0, i])) for i in np.argsort(order)]


def in_fleet(advice: Advice, served: bool, alone: Advice) -> Advice:
    """Take out what holds only for a unit on its own, and say where the fleet changes the advice."""
    text = advice.text
    if alone.schedule and not served:
        text += (
            " It must wait for a crew."
            if advice.failed
            else " On its own it would be due, but it waits for a crew or a group."
        )
    return dataclasses.replace(advice, schedule=served, text=text, threshold=None, time_to_threshold=None)


def in_words(answers: Sequence[Advice]) -> list[str]:
    """Sum up the advice for a fleet."""
    together = [str(own.unit) for own in answers if own.schedule]
    slowed = [f"{own.unit} to {own.rate:.0%}" for own in answers if own.rate < 1 and not own.failed]
    return [
        f"Schedule together now: {', '.join(together)}." if together else "Schedule no maintenance now.",
        f"Slow down: {', '.join(slowed)}." if slowed else "Run every working unit at full rate.",
    ]
