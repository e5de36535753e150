"""Rules for BufferPM."""

from collections.abc import Callable
from dataclasses import replace

from baselines.heuristics.contract import Heuristics
from cbm_envs import BufferPM
from exact.buffer import strategies
from exact.policies import Policy


def _age_limit(model: BufferPM, age: int) -> Policy:
    words = f"maintain at age {age}, whatever the stock" if age < len(model.hazard) else "no preventive maintenance"
    return replace(strategies.triple_policy(model, age, age, -model.max_backlog), description=words)


def _rules(model: BufferPM) -> dict[str, Callable[[BufferPM], Policy]]:
    return {
        "no-maintenance": lambda model: _age_limit(model, len(model.hazard)),
        "best-age-limit": lambda model: _age_limit(model, strategies.best_age_limit(model)),
        "best-triple": lambda model: strategies.triple_policy(model, *strategies.best_triple(model)),
    }


HEURISTICS = Heuristics(rules=_rules, customary="best-age-limit")
