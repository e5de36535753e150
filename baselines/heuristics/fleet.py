"""Rules for a fleet. Their numbers are tuned by short simulations with fixed seeds."""

import functools
from collections.abc import Callable

import numpy as np

from baselines.heuristics.contract import Heuristics
from cbm_envs import Fleet
from cbm_envs.engine.compiled import Array
from exact.fleet import lagrangian, trials
from exact.fleet.periods import check_unit_size
from exact.policies import Policy


def _at_full_rate(lead: int, follow: int, levels: Array, lefts: Array) -> tuple[Array, Array]:
    """Once a waiting unit has reached the level `lead`, ask for all that have reached `follow`."""
    triggered = ((levels >= lead) & (lefts == 0)).any(axis=1, keepdims=True)
    return triggered & (levels >= follow), np.ones(levels.shape)


def _run_to_failure(model: Fleet) -> Policy:
    never = functools.partial(_at_full_rate, model.mechanics.levels + 1, 0)
    return trials.as_policy(model, never, "full rate, and never ask for maintenance")


@functools.lru_cache(maxsize=4)
def _best_levels(model: Fleet, opportunistic: bool) -> tuple[int, int]:
    check_unit_size(model)
    standing, failed = lagrangian.best(model), model.mechanics.levels
    yardstick = trials.priced_values(model, standing, standing.bound)

    def levels_at(lead: float, earlier: float = 0) -> tuple[int, int]:
        lead = int(np.clip(lead, 0, failed))
        return lead, int(np.clip(lead - earlier, 0, lead))

    def cost(*point: float) -> float:
        return trials.cost_of(functools.partial(_at_full_rate, *levels_at(*point)), yardstick)

    steps = [max(round(failed / parts), 1) for parts in (8, 16, 32, 64)]
    if opportunistic:
        return levels_at(*trials.descend(cost, (_best_levels(model, False)[0], 0), steps, 24))
    return levels_at(*trials.descend(cost, (round(0.7 * failed),), steps, 14))


def _best_threshold(model: Fleet) -> Policy:
    level, _ = _best_levels(model, False)
    words = f"full rate, and ask for maintenance from {level * model.level_step:.6g}"
    return trials.as_policy(model, functools.partial(_at_full_rate, level, level), words)


def _best_opportunistic(model: Fleet) -> Policy:
    lead, follow = _best_levels(model, True)
    step = model.level_step
    words = f"full rate; once a unit reaches {lead * step:.6g}, ask for all from {follow * step:.6g}"
    return trials.as_policy(model, functools.partial(_at_full_rate, lead, follow), words)


def _priced(model: Fleet) -> Policy:
    check_unit_size(model)
    values = trials.tuned_prices(model, lagrangian.best(model))
    return trials.as_policy(
        model, values.decide, "run each unit by prices for crews and production, and group the starts"
    )


def _rules(model: Fleet) -> dict[str, Callable[[Fleet], Policy]]:
    return {
        "run-to-failure": _run_to_failure,
        "best-threshold": _best_threshold,
        "best-opportunistic": _best_opportunistic,
        "priced": _priced,
    }


HEURISTICS = Heuristics(rules=_rules, customary="best-opportunistic")
