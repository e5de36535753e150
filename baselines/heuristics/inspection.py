"""Rules for Inspection, on the grid of periods. Each lists the ages of its inspections, and of the replacement."""

import numpy as np

from baselines.heuristics.contract import Builder, Heuristics
from cbm_envs import Inspection
from cbm_envs.engine.compiled import Array
from exact.inspection import periodic, schedules
from exact.policies import Policy


def _following(model: Inspection, ages: Array) -> Policy:
    return schedules.as_policy(model, schedules.schedule(model, ages))


def _age_cap(model: Inspection) -> Policy:
    """Never inspect, and replace only when the model does."""
    return _following(model, np.array([model.mechanics.max_age]))


def _best_age(model: Inspection) -> Policy:
    """Never inspect, and replace at the best age."""
    candidates = [np.array([periods * model.period], float) for periods in range(1, model.max_periods + 1)]
    best = min(candidates, key=lambda ages: schedules.objective(model, ages))
    return _following(model, best)


def _best_periodic(model: Inspection) -> Policy:
    """Inspect at equal intervals, by the paper's best (M, T) rule."""
    return _following(model, periodic.best_on_grid(model))


def _rules(model: Inspection) -> dict[str, Builder[Inspection]]:
    return {"age-cap": _age_cap, "best-age": _best_age, "best-periodic": _best_periodic}


HEURISTICS = Heuristics(rules=_rules, customary="best-periodic")
