"""A large fleet's rules and values as plain data, which the cache can keep, and back."""

import dataclasses

from cbm_envs import Fleet
from exact.cache import Data
from exact.fleet.lookahead import GuardedLookahead, Lookahead
from exact.fleet.rules import Thresholds
from exact.fleet.trials import Rule
from exact.fleet.values import ApproximateValues


def from_values(values: ApproximateValues) -> Data:
    """Return the arguments that build these values again."""
    return {
        "bound": values.base,
        "unit_values": values.unit_values,
        "features": values.features,
        "pair_weights": values.pair_weights,
    }


def to_values(model: Fleet, data: Data) -> ApproximateValues:
    """Do the reverse of `from_values`."""
    return ApproximateValues(model, **data)


def from_rule(rule: Rule) -> Data:
    """Return the kind of a rule, and its numbers."""
    if isinstance(rule, Thresholds):
        return {"kind": "thresholds", "fields": dataclasses.asdict(rule)}
    if isinstance(rule, Lookahead):
        return {
            "kind": "lookahead",
            "values": from_values(rule.values),
            "production_price": rule.production_price,
            "usual_rates": rule.usual_rates,
        }
    assert isinstance(rule, GuardedLookahead)
    return {
        "kind": "guarded",
        "fitted": from_rule(rule.fitted),
        "fallback": from_rule(rule.fallback),
        "lowest_totals": rule.lowest_totals,
        "highest_totals": rule.highest_totals,
    }


def _to_lookahead(model: Fleet, data: Data) -> Lookahead:
    return Lookahead(to_values(model, data["values"]), data["production_price"], data["usual_rates"])


def to_rule(model: Fleet, data: Data) -> Rule:
    """Do the reverse of `from_rule`."""
    if data["kind"] == "thresholds":
        return Thresholds(**data["fields"])
    if data["kind"] == "lookahead":
        return _to_lookahead(model, data)
    fitted = _to_lookahead(model, data["fitted"])
    fallback = _to_lookahead(model, data["fallback"])
    return GuardedLookahead(fitted, fallback, data["lowest_totals"], data["highest_totals"])
