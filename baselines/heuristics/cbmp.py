"""Rules for CBMP. They choose when to ask for maintenance or, if it comes at fixed dates, the rate."""

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np

from baselines.heuristics.contract import Builder, Heuristics
from cbm_envs import CBMP
from cbm_envs.engine.compiled import Array
from exact.cbmp import evaluation, strategies
from exact.policies import Policy
from exact.wording import Wording

_BLOCK_RULES = (
    "its maintenance dates are fixed in advance, so it needs no planning time, and a failed unit stays idle until the "
    "next date, where the model schedules its repair at once"
)
_COARSE_POINTS = 21
_FINE_POINTS = 11


def _schedule_from(model: CBMP, threshold: int, observations: Array) -> Array:
    levels, _ = model.mechanics.read(observations)
    return model.action(1.0, levels >= threshold)


def _run_to_failure(model: CBMP) -> Policy:
    rule = partial(_schedule_from, model, model.mechanics.levels)
    return Policy(model, rule, "full rate, and never ask for maintenance")


def _best_threshold(model: CBMP) -> Policy:
    threshold = strategies.best_threshold(model)
    wording = Wording("full rate, and schedule maintenance at {threshold}", {"threshold": threshold * model.level_step})
    return Policy(model, partial(_schedule_from, model, threshold), wording.text(), wording=wording)


def _best_block(model: CBMP) -> Policy:
    """Make the paper's fixed strategy. The observation has no clock, so the rule brings its own block length."""
    length = strategies.best_block_length(dataclasses.replace(model, adjustable_rate=False))
    wording = Wording(f"full rate, and maintain at the best fixed interval, every {length:.6g} {{time_unit}}")
    return dataclasses.replace(
        _run_to_failure(dataclasses.replace(model, block_length=length)),
        description=wording.text(),
        wording=wording,
        overrides={"block_length": length},
        other_rules=_BLOCK_RULES,
    )


def _cheapest(model: CBMP, policy_at: Callable[[float], Policy], highest: float) -> Policy:
    """Return the best of a family of rules, by a coarse and then a fine search over its number from 0 to `highest`."""

    def cost(number: float) -> float:
        return evaluation.measure(model, policy_at(number).decide).value

    # Both searches run downwards, so that a tie goes to the higher rate.
    coarse_best = min(np.linspace(highest, 0, _COARSE_POINTS), key=cost)
    coarse_step = highest / (_COARSE_POINTS - 1)
    neighbours = coarse_best + coarse_step * np.linspace(1, -1, _FINE_POINTS)
    best = min(neighbours.clip(0, highest), key=cost)
    return policy_at(best)


def _at_rate(model: CBMP, rate: float, observations: Array) -> Array:
    return model.action(np.full(len(observations), rate))


def _best_constant_rate(model: CBMP) -> Policy:
    def policy_at(rate: float) -> Policy:
        description = f"always {model.describe_action(model.action(rate))}"
        return Policy(model, partial(_at_rate, model, rate), description)

    return _cheapest(model, policy_at, highest=1)


def _paced(model: CBMP, share: float, observations: Array) -> Array:
    """Take the highest rate at which the mean wear until maintenance is within this share of the wear that is left."""
    mechanics = model.mechanics
    levels, periods_left = mechanics.read(observations)
    allowed_wear = share * (mechanics.levels - levels) / np.maximum(periods_left, 1)
    wear_by_rate = mechanics.mean_steps(mechanics.rates)
    allowed_rate_counts = np.searchsorted(wear_by_rate, allowed_wear, side="right")
    rate_indices = np.maximum(allowed_rate_counts - 1, 0)
    return model.action(mechanics.rates[rate_indices])


def _wear_over_time(model: CBMP) -> Policy:
    def policy_at(share: float) -> Policy:
        description = (
            f"slow down so that the mean wear until maintenance is at most {share:.0%} of the wear that is left"
        )
        return Policy(model, partial(_paced, model, share), description)

    return _cheapest(model, policy_at, highest=2)


def _rules(model: CBMP) -> dict[str, Builder[CBMP]]:
    rules: dict[str, Builder[CBMP]] = {"run-to-failure": _run_to_failure}
    if model.mechanics.timing.on_request:
        rules["best-block"] = _best_block
        rules["best-threshold"] = _best_threshold
    elif model.adjustable_rate:
        rules["best-constant-rate"] = _best_constant_rate
        rules["wear-over-time"] = _wear_over_time
    return rules


_NEEDS = {
    **dict.fromkeys(["best-block", "best-threshold"], "a model without a block_length"),
    **dict.fromkeys(["best-constant-rate", "wear-over-time"], "a block_length and adjustable_rate=True"),
}

HEURISTICS = Heuristics(rules=_rules, customary="best-block", needs=_NEEDS)
