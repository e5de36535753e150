"""The policy that looks one period ahead with approximate values.

It seeks the least expected cost + E[h after], greedily: first the group to start, and then the rates. The terms for
pairs couple the units. So each unit is first taken to do the *usual* thing, which is what would be best for it alone
at the prices, and a unit's other options are priced by the gradient of the pairs' terms in its expected features.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from cbm_envs.engine.compiled import Array, jit
from exact.cbmp.wear import transition_matrices
from exact.fleet.periods import listed_rates
from exact.fleet.values import ApproximateValues, expect_after_period, sum_over_units

_FAILED_FIRST = -1e9  # times the set-up cost: the extra cost of starting a failed unit, which is served in any case
_NO_SHORTFALL = 1e-9


class _Tables(NamedTuple):
    """What the compiled policy reads. An *option* is [periods left once the crews are given out, level, rate]."""

    costs: Array  # of each option, with the value ahead, where the gradient is 0
    feature_changes: Array  # [option..., feature]: the expected features, less the usual ones
    usual_rates: Array  # [periods left, level]: their indices
    usual_features: Array  # [periods left, level, feature]
    pair_weights: Array
    rates: Array
    production_price: float  # this and the next are per period
    shortfall_price: float
    target: float
    setup_cost: float
    crews: int


@jit
def _add_to_gradient(gradient: Array, pair_weights: Array, features: Array) -> None:
    for i in range(len(gradient)):
        for j in range(len(gradient)):
            gradient[i] += 2 * pair_weights[i, j] * features[j]


@jit
def _option_cost(costs: Array, feature_changes: Array, gradient: Array, left: int, level: int, rate: int) -> float:
    cost = costs[left, level, rate]
    for k in range(len(gradient)):
        cost += gradient[k] * feature_changes[left, level, rate, k]
    return cost


@jit
def _starting_costs(tables: _Tables, waiting_levels: Array, gradient: Array) -> tuple[Array, Array]:
    """Return, by level, what starting now costs more than waiting, and the rate's index if the unit starts.

    Both choices take their best rate at the standing price of production.
    """
    costs = tables.costs
    feature_changes = tables.feature_changes
    rates = tables.rates
    countdown = len(costs) - 1
    level_count = costs.shape[1]
    extra_costs = np.empty(level_count)
    starting_rates = np.full(level_count, -1)
    for level in waiting_levels:
        if starting_rates[level] >= 0:  # another unit has the same level
            continue
        least_if_waiting = np.inf
        least_if_starting = np.inf
        for rate in range(len(rates)):
            earned = tables.production_price * rates[rate]
            if_waiting = _option_cost(costs, feature_changes, gradient, 0, level, rate) - earned
            if_starting = _option_cost(costs, feature_changes, gradient, countdown, level, rate) - earned
            least_if_waiting = min(least_if_waiting, if_waiting)
            if if_starting <= least_if_starting:
                least_if_starting = if_starting
                starting_rates[level] = rate
        extra_costs[level] = least_if_starting - least_if_waiting
    extra_costs[-1] = _FAILED_FIRST * (1 + tables.setup_cost)
    return extra_costs, starting_rates


@jit
def _choose_group(tables: _Tables, levels: Array, periods_left: Array, gradient: Array, requests: Array) -> None:
    """Start the units that gain most, if their gains pay for the set-up. The gradient is brought up to date."""
    waiting = np.flatnonzero(periods_left == 0)
    busy_crews = len(periods_left) - len(waiting)
    free_crews = min(tables.crews - busy_crews, len(waiting))
    if free_crews <= 0:
        return
    countdown = len(tables.costs) - 1
    failed = tables.costs.shape[1] - 1
    waiting_levels = levels[waiting]
    extra_costs, starting_rates = _starting_costs(tables, waiting_levels, gradient)
    ranked = waiting[np.argsort(extra_costs[waiting_levels])[:free_crews]]

    # Grow the group unit by unit, and keep the size at which it was cheapest.
    group_cost = tables.setup_cost
    group_gradient = np.zeros(len(gradient))  # what the members add to the gradient
    best_cost = 0.0
    best_size = 0
    best_gradient = np.zeros(len(gradient))
    for rank, unit in enumerate(ranked):
        level = levels[unit]
        change = tables.feature_changes[countdown, level, starting_rates[level]]
        group_cost += extra_costs[level]
        for k in range(len(gradient)):
            group_cost += group_gradient[k] * change[k]
        _add_to_gradient(group_gradient, tables.pair_weights, change)
        if group_cost < best_cost or level == failed:
            best_cost = group_cost
            best_size = rank + 1
            best_gradient[:] = group_gradient
    requests[ranked[:best_size]] = True
    gradient += best_gradient


@jit
def _choose_rates(tables: _Tables, levels: Array, periods_left: Array, gradient: Array, rate_indices: Array) -> None:
    """Let each unit take its own best rate. Then raise rates, the cheapest first, while that is worth the shortfall."""
    costs = tables.costs
    feature_changes = tables.feature_changes
    rates = tables.rates
    failed = costs.shape[1] - 1
    full_rate = len(rates) - 1
    rate_costs = np.empty(len(rates))
    shortfall = tables.target
    # A *raise* takes one unit one rate higher.
    raise_prices = np.empty(len(levels) * full_rate)
    raise_units = np.empty(len(levels) * full_rate, np.intp)
    raise_count = 0
    for unit in range(len(levels)):
        rate_indices[unit] = 0
        if levels[unit] == failed:
            continue
        best = 0
        for rate in range(len(rates)):
            rate_costs[rate] = _option_cost(costs, feature_changes, gradient, periods_left[unit], levels[unit], rate)
            if rate_costs[rate] <= rate_costs[best]:
                best = rate
        rate_indices[unit] = best
        shortfall -= rates[best]
        price = 0.0
        for rate in range(best, full_rate):
            price = max(price, rate_costs[rate + 1] - rate_costs[rate])  # a unit's raises must come in order
            raise_prices[raise_count] = price
            raise_units[raise_count] = unit
            raise_count += 1

    if shortfall <= _NO_SHORTFALL:
        return
    for cheapest in np.argsort(raise_prices[:raise_count]):
        saving = tables.shortfall_price * min(shortfall, 1 / full_rate)
        if raise_prices[cheapest] >= saving:
            break
        rate_indices[raise_units[cheapest]] += 1
        shortfall -= 1 / full_rate


@jit
def _decide(tables: _Tables, levels: Array, periods_left: Array, usual_totals: Array) -> tuple[Array, Array]:
    fleets, units = levels.shape
    countdown = len(tables.costs) - 1
    requests = np.zeros((fleets, units), np.bool_)
    rate_indices = np.empty((fleets, units), np.intp)
    gradient = np.empty(usual_totals.shape[1])
    left_after_starts = np.empty(units, np.intp)
    for fleet in range(fleets):
        gradient[:] = 0
        _add_to_gradient(gradient, tables.pair_weights, usual_totals[fleet])
        _choose_group(tables, levels[fleet], periods_left[fleet], gradient, requests[fleet])
        for unit in range(units):
            left_after_starts[unit] = countdown if requests[fleet, unit] else periods_left[fleet, unit]
        _choose_rates(tables, levels[fleet], left_after_starts, gradient, rate_indices[fleet])
    return requests, rate_indices


def _tables(values: ApproximateValues, production_price: float, usual_rates: Array | None) -> _Tables:
    model = values.model
    unit = model.mechanics.unit
    rates = listed_rates(model)
    transitions = transition_matrices(unit).swapaxes(0, 1)  # [level, rate, next level]
    rows = transitions.reshape(-1, len(transitions))
    option_shape = (model.mechanics.countdown + 1, len(transitions), len(rates))

    features = expect_after_period(model, rows, values.features).reshape(*option_shape, len(values.pair_weights))
    costs = expect_after_period(model, rows, values.unit_values).reshape(option_shape)
    costs += (1 - rates) * model.revenue * model.period
    costs[1] += transitions @ unit.mechanics.maintenance_costs

    period_price = production_price * model.period
    if usual_rates is None:
        usual_rates = (costs - period_price * rates)[:-1].argmin(axis=2)
    usual_features = np.take_along_axis(features[:-1], usual_rates[:, :, None, None], axis=2)
    # A unit that starts now had 0 periods left, and would usually wait.
    feature_changes = features - np.concatenate([usual_features, usual_features[:1]])
    # Add the second-order part of a change, and take out the unit's pairing with itself.
    costs += values.quadratic_form(feature_changes) - values.quadratic_form(features)
    return _Tables(
        costs=costs,
        feature_changes=feature_changes,
        usual_rates=usual_rates,
        usual_features=np.ascontiguousarray(usual_features[:, :, 0]),
        pair_weights=values.pair_weights,
        rates=rates,
        production_price=float(period_price),
        shortfall_price=float(model.shortfall_cost * model.period),
        target=float(model.production_target * model.units),
        setup_cost=float(model.setup_cost),
        crews=model.mechanics.crews,
    )


class Lookahead:
    """The rule that looks ahead with some values.

    Args:
        values: The values.
        production_price: What production is taken to be worth when a group is chosen, per time unit.
        usual_rates: The index of the usual rate, as [periods left, level]. By default it is the best one by the units'
            own terms. Values with terms for pairs must be given it, as their units' terms alone mean little.
    """

    def __init__(self, values: ApproximateValues, production_price: float, usual_rates: Array | None = None) -> None:
        self.values = values
        self.production_price = production_price
        self._tables = _tables(values, production_price, usual_rates)
        self.usual_rates = self._tables.usual_rates

    def __call__(self, levels: Array, periods_left: Array) -> tuple[Array, Array]:
        """Return the requests and the rates that look best."""
        usual_totals = sum_over_units(self._tables.usual_features, periods_left, levels)
        requests, rate_indices = _decide(self._tables, levels, periods_left, usual_totals)
        return requests, self._tables.rates[rate_indices]


@dataclasses.dataclass(frozen=True, eq=False)
class GuardedLookahead:
    """The rule that trusts fitted values only in fleets like those that they were fitted on.

    A quadratic form says nothing true far from its data. There it may rate a fleet of worn units above a fleet of new
    ones, and a rule that believed it would stop maintaining, and never come back.

    Attributes:
        fitted: The rule for fleets whose sums of features lie within the limits.
        fallback: The rule for all others.
        lowest_totals: The lower limit of each feature's sum over the units.
        highest_totals: The upper limit.
    """

    fitted: Lookahead
    fallback: Lookahead
    lowest_totals: Array
    highest_totals: Array

    def __call__(self, levels: Array, periods_left: Array) -> tuple[Array, Array]:
        """Return the requests and the rates that look best."""
        requests, rates = self.fitted(levels, periods_left)
        totals = sum_over_units(self.fitted.values.features, periods_left, levels)
        is_unfamiliar = ((totals < self.lowest_totals) | (totals > self.highest_totals)).any(axis=1)
        if is_unfamiliar.any():
            safe_requests, safe_rates = self.fallback(levels[is_unfamiliar], periods_left[is_unfamiliar])
            requests[is_unfamiliar] = safe_requests
            rates[is_unfamiliar] = safe_rates
        return requests, rates
