"""Rules for Inspection, on the grid of periods."""

from collections.abc import Callable

import numpy as np

from baselines.heuristics.contract import Heuristics
from cbm_envs import Inspection
from cbm_envs.engine.compiled import Array
from exact.inspection import periodic, schedules
from exact.policies import Policy


def _following(model: Inspection, cuts: Array) -> Policy:
    return schedules.as_policy(model, schedules.schedule(model, cuts))


def _best_age(model: Inspection) -> Policy:
    ages = np.arange(1, model.max_periods + 1)[:, None] * model.period
    return _following(model, min(ages, key=lambda cuts: schedules.objective(model, cuts)))


def _rules(model: Inspection) -> dict[str, Callable[[Inspection], Policy]]:
    return {
        "age-cap": lambda model: _following(model, np.array([model.mechanics.max_age])),
        "best-age": _best_age,
        "best-periodic": lambda model: _following(model, periodic.best_on_grid(model)),
    }


HEURISTICS = Heuristics(rules=_rules, customary="best-periodic")
