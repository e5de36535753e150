"""Rules for a fleet. They live in `exact.fleet.rules`, because the best known policy must be able to match them."""

import dataclasses
import functools

from baselines.heuristics.contract import Builder, Heuristics
from cbm_envs import Fleet
from exact import cache
from exact.fleet import lagrangian, plain_data, rules, trials
from exact.fleet.periods import check_unit_size
from exact.policies import Policy


def _as_policy(model: Fleet, rule: rules.Thresholds) -> Policy:
    return trials.as_policy(model, rule, rule.describe(model))


def _relaxation(model: Fleet) -> lagrangian.Relaxation:
    check_unit_size(model)
    return lagrangian.best_relaxation(model)


# Tuning takes seconds, and the opportunistic rule starts from the tuned threshold.
@functools.lru_cache(maxsize=2)
@cache.kept
def _tuned_threshold(model: Fleet) -> cache.Data:
    return dataclasses.asdict(rules.best_threshold(model, _relaxation(model)))


@functools.lru_cache(maxsize=2)
@cache.kept
def _tuned_opportunistic(model: Fleet) -> cache.Data:
    threshold = rules.Thresholds(**_tuned_threshold(model))
    return dataclasses.asdict(rules.best_opportunistic(model, _relaxation(model), threshold))


@cache.kept
def _tuned_prices(model: Fleet) -> cache.Data:
    return plain_data.from_rule(rules.priced(model, _relaxation(model)))


def _run_to_failure(model: Fleet) -> Policy:
    return _as_policy(model, rules.run_to_failure(model))


def _best_threshold(model: Fleet) -> Policy:
    return _as_policy(model, rules.Thresholds(**_tuned_threshold(model)))


def _best_opportunistic(model: Fleet) -> Policy:
    return _as_policy(model, rules.Thresholds(**_tuned_opportunistic(model)))


def _priced(model: Fleet) -> Policy:
    rule = plain_data.to_rule(model, _tuned_prices(model))
    return trials.as_policy(model, rule, "run each unit by prices for crews and production, and group the starts")


def _rules(model: Fleet) -> dict[str, Builder[Fleet]]:
    return {
        "run-to-failure": _run_to_failure,
        "best-threshold": _best_threshold,
        "best-opportunistic": _best_opportunistic,
        "priced": _priced,
    }


HEURISTICS = Heuristics(rules=_rules, customary="best-opportunistic")
