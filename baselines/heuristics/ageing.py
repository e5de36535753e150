"""Rules for units that differ and age. Each leaves out a part of what age and level say together."""

from collections.abc import Callable
from functools import partial

import numpy as np

from baselines.heuristics.contract import Builder, Heuristics
from cbm_envs import Ageing
from cbm_envs.engine.compiled import Array
from exact.ageing import policies, strategies
from exact.policies import Policy
from exact.wording import Wording

_SEARCHES = {
    "best-age": strategies.best_age,
    "best-threshold": strategies.best_threshold,
    "as-if-alike": strategies.as_if_alike,
}


def _run_on(model: Ageing, observations: Array) -> Array:
    return model.action(schedule=np.zeros(len(observations), bool))


def _run_to_failure(model: Ageing) -> Policy:
    wording = Wording(f"never ask for maintenance before a failure or the age of {model.max_age:g} {{time_unit}}")
    return Policy(model, partial(_run_on, model), wording.text(), wording=wording)


def _build(find_rule: Callable[[Ageing], strategies.Rule], model: Ageing) -> Policy:
    requests, wording = find_rule(model)
    return policies.from_table(model, requests, wording)


def _rules(model: Ageing) -> dict[str, Builder[Ageing]]:
    searched = {name: partial(_build, find_rule) for name, find_rule in _SEARCHES.items()}
    return {"run-to-failure": _run_to_failure, **searched}


HEURISTICS = Heuristics(rules=_rules, customary="best-age")
