"""The optimal policy for an ageing unit, with bounds on its cost.

For a trial gain g, a backward pass finds the cycle with the least v = E[cost] − g · E[periods]. That cycle's own cost
per period is the next trial (Dinkelbach's method), and the optimum is the g with v = 0.

The upper bound is the value of the policy, measured by a forward pass. For the lower bound, no cycle has less than v,
and none is shorter than the countdown or than one period. So no policy costs less than

    g + min(v, 0) / max(countdown, 1).
"""

from typing import NamedTuple

import numpy as np

from cbm_envs import Ageing
from cbm_envs.engine.compiled import Array
from exact import progress
from exact.ageing import evaluation, passes, policies, wear
from exact.ageing.passes import Transitions
from exact.ageing.regrets import AgeingRegrets
from exact.results import Solution, are_tight
from exact.wording import Wording

_MOST_PASSES = 200
_ROUNDING = 1e-11  # of the value
_LEAST_ROUNDING = 1e-14  # of the largest reward
_TOLD_QUANTILES = (0.1, 0.5, 0.9)  # of the age at the request; the description gives the thresholds there


class Plan(NamedTuple):
    """The result of the last backward pass.

    Attributes:
        requests: [age, level]: whether to ask for maintenance.
        gain: The trial cost per period.
        least_gain: No policy costs less per period.
        request_values: [age, level]: the value of asking.
        running_values: [age, level]: the value of running on, where there is that choice.
    """

    requests: Array
    gain: float
    least_gain: float
    request_values: Array
    running_values: Array


def request_costs(model: Ageing, transitions: Transitions) -> Array:
    """Return the expected cost [age, level] from a request to the end of its maintenance."""
    mechanics = model.mechanics
    maintenance_costs = mechanics.unit.mechanics.maintenance_costs
    return passes.request_costs(transitions, maintenance_costs, model.revenue * model.period, mechanics.countdown)


def best_plan(model: Ageing, transitions: Transitions) -> Plan:
    """Lower the trial gain until no cycle beats it."""
    countdown = model.mechanics.countdown
    costs = request_costs(model, transitions)
    gain = float(costs.max()) / max(countdown, 1)  # no policy costs more
    for count in range(1, _MOST_PASSES):
        progress.report(f"backward pass {count}")
        cycle = passes.best_cycle(transitions, costs, countdown, gain)
        cycle_cost = float(cycle.costs_running_on[0, 0])
        cycle_periods = float(cycle.periods_running_on[0, 0])
        if countdown == 0:  # the new unit runs in the period of the request, with no decision of its own
            cycle.requests[0, 0] = False
        elif cycle.requests[0, 0]:
            cycle_cost = float(costs[0, 0])
            cycle_periods = countdown

        next_gain = cycle_cost / cycle_periods
        if next_gain >= gain * (1 - 1e-14):
            shortfall = min(cycle_cost - gain * cycle_periods, 0)
            return Plan(
                requests=cycle.requests,
                gain=gain,
                least_gain=gain + shortfall / max(countdown, 1),
                request_values=costs - gain * countdown,
                running_values=cycle.costs_running_on - gain * cycle.periods_running_on,
            )
        gain = next_gain
    raise ArithmeticError(f"the gain did not settle in {_MOST_PASSES} backward passes")


def _threshold(model: Ageing, requests_by_level: Array) -> float:
    """Return the lowest level with a request."""
    return round(int(requests_by_level.argmax()) * model.level_step, 12)


def _threshold_by_age(model: Ageing, requests: Array) -> dict[float, float | None]:
    """Return the threshold at each age that has a choice; None where only a failure asks."""
    thresholds: dict[float, float | None] = {}
    for periods, requests_by_level in enumerate(requests[:-1]):
        age = round(periods * model.period, 12)
        key = int(age) if age.is_integer() else age
        thresholds[key] = _threshold(model, requests_by_level) if requests_by_level[:-1].any() else None
    return thresholds


def describe(model: Ageing, requests: Array, flows: evaluation.Flows) -> Wording:
    """Put a table of requests into words, by its thresholds at the ages at which it usually asks."""
    chosen_by_age = flows.requests[:-1, :-1].sum(axis=1)  # without those that a unit makes by itself
    if not chosen_by_age.any():
        return Wording(f"schedule no maintenance before a failure or the age of {model.max_age:g} {{time_unit}}")

    shares = chosen_by_age.cumsum() / chosen_by_age.sum()
    ages = np.unique(np.searchsorted(shares, _TOLD_QUANTILES))
    if policies.depends_on_age(requests):
        levels = {f"threshold_{age}": _threshold(model, requests[age]) for age in ages}
        phrases = [f"from {{threshold_{age}}} at age {age * model.period:.6g}" for age in ages]
        template = f"schedule maintenance by age and level, such as {', '.join(phrases)}"
    else:
        levels = {"threshold": _threshold(model, requests[0])}
        template = "schedule maintenance at {threshold}"
    from_threshold_on = np.maximum.accumulate(requests[ages], axis=1)
    if (requests[ages] != from_threshold_on).any():
        template += ", though not at every level {above} that"
    return Wording(template, levels)


def _bounds(model: Ageing, plan: Plan, value: float) -> tuple[float, float]:
    """Bound the optimum, per time unit."""
    rounding = _ROUNDING * value + _LEAST_ROUNDING * model.mechanics.largest_reward / model.period
    low = plan.least_gain / model.period - rounding
    return float(np.clip(low, 0, value)), value + rounding


def solve(model: Ageing) -> Solution:
    """Find the optimum and its bounds."""
    transitions = wear.transitions_of(model)
    plan = best_plan(model, transitions)
    progress.report("measuring the policy")
    flows = evaluation.flows_of(model, transitions, plan.requests)
    value, metrics, _ = evaluation.measure_flows(model, transitions, flows)
    bounds = _bounds(model, plan, value)
    return Solution(
        value=value,
        bounds=bounds,
        certified=are_tight(model, bounds),
        policy=policies.from_table(model, plan.requests, describe(model, plan.requests, flows)),
        details={"threshold_by_age": _threshold_by_age(model, plan.requests)},
        measure=metrics.copy,
        regrets=AgeingRegrets(model, plan.gain, plan.request_values, plan.running_values),
    )
