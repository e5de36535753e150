"""Rules for CBMP."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from baselines.heuristics.contract import Heuristics
from cbm_envs import CBMP
from cbm_envs.engine.compiled import Array
from exact.cbmp import evaluation, strategies
from exact.policies import Policy

_BLOCK_RULES = (
    "its maintenance dates are fixed in advance, so it needs no planning time, and a failed unit stays idle until the "
    "next date, where the model schedules its repair at once"
)
_SEARCH_POINTS = 21


def _schedule_from(model: CBMP, threshold: int, observations: Array) -> Array:
    return model.action(1.0, model.mechanics.read(observations)[0] >= threshold)


def _run_to_failure(model: CBMP) -> Policy:
    return Policy(
        model, partial(_schedule_from, model, model.mechanics.levels), "full rate, and never ask for maintenance"
    )


def _best_threshold(model: CBMP) -> Policy:
    threshold = strategies.best_threshold(model)
    words = f"full rate, and schedule maintenance at {threshold * model.level_step:.6g}"
    return Policy(model, partial(_schedule_from, model, threshold), words)


def _best_block(model: CBMP) -> Policy:
    """The observation has no clock, so this rule brings its own block length: the paper's fixed strategy."""
    length = strategies.best_block_length(replace(model, adjustable_rate=False))
    blocked = replace(model, block_length=length)
    words = f"full rate, and maintain at the best fixed interval, every {length:.6g} time units"
    rule = _run_to_failure(blocked)
    return replace(rule, description=words, overrides={"block_length": length}, other_rules=_BLOCK_RULES)


def _cheapest(model: CBMP, build: Callable[[float], Policy], highest: float) -> Policy:
    """The best of a family of rules, by a coarse and then a fine search over its one number."""

    def cost(number: float) -> float:
        return evaluation.measure(model, build(number).decide).value

    step = highest / (_SEARCH_POINTS - 1)
    coarse = min(np.linspace(highest, 0, _SEARCH_POINTS), key=cost)
    return build(min((coarse + step * np.linspace(1, -1, 11)).clip(0, highest), key=cost))


def _at_rate(model: CBMP, rate: float, observations: Array) -> Array:
    return model.action(np.full(len(observations), rate))


def _best_constant_rate(model: CBMP) -> Policy:
    def build(rate: float) -> Policy:
        return Policy(model, partial(_at_rate, model, rate), f"always {model.describe_action(model.action(rate))}")

    return _cheapest(model, build, 1)


def _paced(model: CBMP, share: float, observations: Array) -> Array:
    """The rate at which the mean wear until maintenance would use this share of the wear that is left."""
    mechanics = model.mechanics
    level, left = mechanics.read(observations)
    wanted = share * (mechanics.levels - level) / np.maximum(left, 1)
    listed = np.searchsorted(mechanics.mean_steps(mechanics.rates), wanted, side="right") - 1
    return model.action(mechanics.rates[listed.clip(0)])


def _wear_over_time(model: CBMP) -> Policy:
    def build(share: float) -> Policy:
        words = f"slow down so that the mean wear until maintenance is at most {share:.0%} of the wear that is left"
        return Policy(model, partial(_paced, model, share), words)

    return _cheapest(model, build, 2)


def _rules(model: CBMP) -> dict[str, Callable[[CBMP], Policy]]:
    slowing = {"best-constant-rate": _best_constant_rate, "wear-over-time": _wear_over_time}
    slowing = slowing if model.adjustable_rate else {}
    scheduling = {"best-block": _best_block, "best-threshold": _best_threshold}
    return {"run-to-failure": _run_to_failure, **(scheduling if model.mechanics.timing.on_request else slowing)}


HEURISTICS = Heuristics(rules=_rules, customary="best-block")
