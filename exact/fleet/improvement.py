"""The improvement step for a small fleet: in every joint state, the decision that is best for given relative values h.

It finds  min over groups to start and over rates of (expected cost + E[h after])  in two stages. Once the crews are
given out, the best rates depend only on the levels and on the pattern of periods left. So the rates are chosen once for
each such pattern, and then each state compares the groups that it could start.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cbm_envs import Fleet
from cbm_envs.engine.compiled import Array, jit
from exact.cbmp.wear import transition_matrices
from exact.fleet.joint import JointStates, rising_patterns
from exact.fleet.periods import listed_rates

_CACHED_OPTIONS = 50_000  # so many are compared at a time, as they fit into the processor's cache
_TIE = 1e-13  # a larger group must be cheaper by this share


class Improvement(NamedTuple):
    """The best decision in each state."""

    costs: Array  # [state]: of the period, plus the expected relative value after it
    requests: Array  # [state, unit]
    rate_indices: Array  # [state, unit]


class _Options(NamedTuple):
    """Combinations of a level and a rate, for one unit or for several. Every field is a sum over those units."""

    costs: Any  # lost revenue and maintenance
    production: Any
    states: Any  # the levels, as a number within a block
    rate_codes: Any  # the indices of the rates, as the digits of one number


def _unit_options(model: Fleet, axis: int, periods_left: int) -> tuple[_Options, Array]:
    """Return the options of the unit on one axis, and their probabilities [option, next level]."""
    unit = model.mechanics.unit
    level_count = model.mechanics.levels + 1
    rates = listed_rates(model)
    transitions = transition_matrices(unit).reshape(-1, level_count)
    rate_indices, levels = np.divmod(np.arange(len(transitions)), level_count)
    production = np.where(levels < model.mechanics.levels, rates[rate_indices], 0.0)
    costs = (1 - production) * model.revenue * model.period
    if periods_left == 1:
        costs += transitions @ unit.mechanics.maintenance_costs
        transitions = np.eye(1, level_count).repeat(len(transitions), axis=0)  # the unit is renewed
    digit = model.units - 1 - axis
    return _Options(costs, production, levels * level_count**digit, rate_indices * len(rates) ** digit), transitions


def _combined(options_by_unit: list[_Options]) -> _Options:
    """Return all combinations of these units' options. The last unit's option changes fastest."""
    fields = zip(*options_by_unit, strict=True)
    return _Options(*(functools.reduce(np.add.outer, field).ravel() for field in fields))


def _expectations(values: Array, transitions: list[Array], outer_units: int) -> Iterator[Array]:
    """For each combination of the first units' options, yield E[h after] for all combinations of the others'."""
    if outer_units == 0:
        for unit_transitions in transitions:
            # This sums out the first axis, and puts the unit's options last.
            values = values.reshape(unit_transitions.shape[1], -1).T @ unit_transitions.T
        yield values.ravel()
        return
    first_unit = transitions[0]
    for remaining_values in first_unit @ values.reshape(first_unit.shape[1], -1):
        yield from _expectations(remaining_values, transitions[1:], outer_units - 1)


@jit
def _keep_cheapest(
    outer: _Options,
    outer_index: int,
    inner: _Options,
    expected_values: Array,
    target: float,
    shortfall_price: float,
    least_costs: Array,
    best_codes: Array,
) -> None:
    """Join one outer option to every inner one, and keep each state's cheapest rates."""
    outer_cost = outer.costs[outer_index]
    remaining_target = target - outer.production[outer_index]
    outer_state = outer.states[outer_index]
    outer_code = outer.rate_codes[outer_index]
    costs, production, states, rate_codes = inner
    for i in range(len(expected_values)):
        shortfall = max(remaining_target - production[i], 0.0)
        cost = expected_values[i] + outer_cost + costs[i] + shortfall_price * shortfall
        state = np.uint64(outer_state + states[i])
        if cost <= least_costs[state]:  # a tie goes to the higher rates
            least_costs[state] = cost
            best_codes[state] = outer_code + rate_codes[i]


def _best_rates(model: Fleet, pattern: tuple[int, ...], next_values: Array) -> tuple[Array, Array]:
    """For a pattern once the crews are given out, return blocks of the least costs, and of their rates' indices."""
    units = model.units
    options = []
    transitions = []
    for axis, periods_left in enumerate(pattern):
        unit_options, unit_transitions = _unit_options(model, axis, periods_left)
        options.append(unit_options)
        transitions.append(unit_transitions)

    # The combinations of all units would not fit into memory, so those of the first, outer units are looped over.
    cached_units = int(math.log(_CACHED_OPTIONS, len(transitions[0])))
    outer_units = max(units - max(cached_units, 1), 0)
    no_units = _Options(np.zeros(1), np.zeros(1), np.zeros(1, np.intp), np.zeros(1, np.intp))
    outer = _combined([no_units, *options[:outer_units]])
    inner = _combined(options[outer_units:])

    target = model.production_target * units
    shortfall_price = model.shortfall_cost * model.period
    least_costs = np.full(len(next_values), np.inf)
    best_codes = np.zeros(len(next_values), np.int64)
    for outer_index, expected_values in enumerate(_expectations(next_values, transitions, outer_units)):
        _keep_cheapest(outer, outer_index, inner, expected_values, target, shortfall_price, least_costs, best_codes)

    block_shape = (model.mechanics.levels + 1,) * units
    rates_shape = (len(listed_rates(model)),) * units
    rate_indices = np.stack(np.unravel_index(best_codes, rates_shape), axis=-1).astype(np.int16)
    return least_costs.reshape(block_shape), rate_indices.reshape(*block_shape, units)


def _possible_groups(periods_left: Array, free_crews: int) -> Iterator[Array]:
    """Yield a mask of the units in each group that could start, the empty group first."""
    waiting = np.flatnonzero(periods_left == 0)
    for size in range(free_crews + 1):
        for members in itertools.combinations(waiting, size):
            yield np.isin(np.arange(len(periods_left)), members)


def improve(states: JointStates, relative_values: Array) -> Improvement:
    """Return the best decision in each of the exchangeable `states`."""
    model = states.model
    mechanics = model.mechanics
    value_blocks = relative_values.reshape(len(states.patterns), -1)
    best_by_pattern = {}
    for rising_pattern in rising_patterns(model, mechanics.countdown):
        next_pattern = np.maximum(np.array(rising_pattern) - 1, 0)
        next_values = value_blocks[states.block_of(next_pattern)]
        best_by_pattern[rising_pattern] = _best_rates(model, rising_pattern, next_values)

    has_failed = np.indices(states.block_shape) == mechanics.levels  # [unit, *levels]
    least_costs = np.full((len(states.patterns), *states.block_shape), np.inf)
    requests = np.zeros((*least_costs.shape, model.units), bool)
    rate_indices = np.zeros((*least_costs.shape, model.units), np.int16)
    for block, periods_left in enumerate(states.patterns):
        free_crews = mechanics.crews - int(np.count_nonzero(periods_left))
        for starts in _possible_groups(periods_left, free_crews):
            # The rates were chosen for the pattern in rising order. Put each unit back on its own axis.
            pattern = np.where(starts, mechanics.countdown, periods_left)
            sorted_costs, sorted_rates = best_by_pattern[tuple(sorted(pattern))]
            axis_of_unit = np.argsort(np.argsort(pattern, kind="stable"))
            costs = sorted_costs.transpose(axis_of_unit)
            group_rates = sorted_rates.transpose(*axis_of_unit, model.units)
            if starts.any():
                costs = costs + model.setup_cost

            # A failed unit waits only if other failed units take all the free crews.
            is_allowed = ~has_failed[pattern == 0].any(axis=0)
            if starts.sum() == free_crews:
                is_allowed |= has_failed[starts].all(axis=0)

            is_better = is_allowed & (costs < least_costs[block] - _TIE * np.abs(costs))
            least_costs[block][is_better] = costs[is_better]
            requests[block][is_better] = starts
            rate_indices[block][is_better] = group_rates[is_better][:, axis_of_unit]
    return Improvement(least_costs.ravel(), requests.reshape(-1, model.units), rate_indices.reshape(-1, model.units))
