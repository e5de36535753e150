"""Rules for BufferPM."""

import dataclasses

from baselines.heuristics.contract import Builder, Heuristics
from cbm_envs import BufferPM
from exact.buffer import strategies
from exact.policies import Policy


def _age_limit(model: BufferPM, age: int, description: str) -> Policy:
    """Make the paper's (n, N, k) rule with both ages the same, so that the stock does not matter."""
    policy = strategies.triple_policy(model, age, age, -model.max_backlog)
    return dataclasses.replace(policy, description=description)


def _no_maintenance(model: BufferPM) -> Policy:
    return _age_limit(model, len(model.hazard), "no preventive maintenance")  # no machine reaches this age


def _best_age_limit(model: BufferPM) -> Policy:
    age = strategies.best_age_limit(model)
    if age >= len(model.hazard):
        return _no_maintenance(model)
    return _age_limit(model, age, f"maintain at age {age}, whatever the stock")


def _best_triple(model: BufferPM) -> Policy:
    return strategies.triple_policy(model, *strategies.best_triple(model))


def _rules(model: BufferPM) -> dict[str, Builder[BufferPM]]:
    return {"no-maintenance": _no_maintenance, "best-age-limit": _best_age_limit, "best-triple": _best_triple}


HEURISTICS = Heuristics(rules=_rules, customary="best-age-limit")
