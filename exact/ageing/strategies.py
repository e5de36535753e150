"""Simpler kinds of policy for an ageing unit: a limit on the age, one on the level, and taking all units as alike.

Age and level only rise. So below a limit on either, the visits n(s) of a cycle are those of a unit that never asks,
whatever the limit. With C(s) as the cost of a request in the state s, all limits are priced at once:

    cost = C(new unit) + Σ n(s) · (E[C(s')] − C(s)),    periods = countdown + Σ n(s),

where the sums run over the states below the limit.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cbm_envs import Ageing
from cbm_envs.engine.compiled import Array
from exact.ageing import evaluation, optimum, passes, wear
from exact.ageing.passes import Transitions
from exact.results import Strategy
from exact.wording import Wording

_AGE_AXIS = 0
_LEVEL_AXIS = 1


class Rule(NamedTuple):
    """A table [age, level] that says where to ask for maintenance, and the same in words."""

    requests: Array
    wording: Wording


def _grid(model: Ageing) -> Array:
    """Return the age and the level of each state, as two tables."""
    return np.indices((model.mechanics.max_age + 1, model.mechanics.levels + 1))


def _best_limit(model: Ageing, transitions: Transitions, axis: int) -> int:
    """Return the best age or level from which to ask, as a grid index."""
    costs = optimum.request_costs(model, transitions)
    costs_of_waiting = passes.one_period_later(transitions, costs) - costs[:-1]
    never_asking = evaluation.flows_of(model, transitions, np.zeros(costs.shape))
    visits = never_asking.runs[:-1, :-1]
    other_axis = 1 - axis
    extra_costs = (visits * costs_of_waiting[:, :-1]).sum(axis=other_axis)
    extra_periods = visits.sum(axis=other_axis)

    cycle_costs = costs[0, 0] + np.cumsum(np.append(0, extra_costs))
    cycle_periods = model.mechanics.countdown + np.cumsum(np.append(0, extra_periods))
    if model.mechanics.countdown == 0:  # even with a limit of 0, the new unit runs for one period
        cycle_costs[0] += costs_of_waiting[0, 0]
        cycle_periods[0] = 1
    return int(np.argmin(cycle_costs / cycle_periods))


def best_age(model: Ageing) -> Rule:
    """Ask from the best age on, at any level."""
    limit = _best_limit(model, wear.transitions_of(model), _AGE_AXIS)
    ages, _ = _grid(model)
    return Rule(ages >= limit, Wording(f"schedule maintenance at the age of {limit * model.period:.6g} {{time_unit}}"))


def best_threshold(model: Ageing) -> Rule:
    """Ask from the best level on, at any age."""
    limit = _best_limit(model, wear.transitions_of(model), _LEVEL_AXIS)
    _, levels = _grid(model)
    wording = Wording("schedule maintenance at {threshold}", {"threshold": limit * model.level_step})
    return Rule(levels >= limit, wording)


def as_if_alike(model: Ageing) -> Rule:
    """Do what would be best if every unit had the mean scale."""
    alike = replace(model, unit_spread=0)
    transitions = wear.transitions_of(alike)
    requests = optimum.best_plan(alike, transitions).requests
    wording = optimum.describe(alike, requests, evaluation.flows_of(alike, transitions, requests))
    return Rule(requests, replace(wording, template=f"as if all units were alike, {wording.template}"))


def compare(model: Ageing) -> Iterator[Strategy]:
    """List the best policy of each kind, and then the optimum."""
    for name, find_rule in {"Age": best_age, "Threshold": best_threshold, "Alike": as_if_alike}.items():
        requests, wording = find_rule(model)
        value, metrics, _ = evaluation.measure_table(model, wear.transitions_of(model), requests)
        yield Strategy(name, value, wording.text(), metrics)
    best = optimum.solve(model)
    yield Strategy("Optimal", best.value, best.policy.description, best.metrics)
