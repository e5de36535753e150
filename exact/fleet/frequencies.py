"""A lower bound from the long-run frequencies of a unit's options, which knows that failures must be repaired.

The frequencies of any policy keep the flows into and out of each state of a unit in balance. On average they also keep
to the crews, pay a share 1 / crews of the set-up for each start, and pay for any shortfall. The least cost of such
frequencies is the bound of `lagrangian`. Where crews are far too few, it leaves most units failed for ever, and gives
the crews cheap preventive work. No policy can do that, because failed units are served first. So one limit is added.

Let a countdown last c periods. Once a failed unit has been refused c times in a row, every one of the C crews holds a
unit that had failed at its start. With R such repairs, there are at most R · c / C periods like that, and at most N − C
units wait in each. Each repair may also follow c − 1 earlier refusals. So in the long run

    periods that failed units wait  ≤  (c · N / C − 1) · repairs of failed units.
"""

from typing import NamedTuple

import numpy as np

from cbm_envs import Fleet
from cbm_envs.engine.compiled import Array
from exact.cbmp.wear import transition_matrices
from exact.fleet.linear_program import LinearProgram
from exact.fleet.periods import has_free_rates, listed_rates
from exact.fleet.values import expect_after_period

_MAX_TABLE = 2_000_000  # options times states of a unit


class UnitOptions(NamedTuple):
    """All that a unit can do in a period. Every field has a row for each option."""

    periods_left: Array  # once the crews are given out
    levels: Array
    production: Array
    costs: Array  # lost revenue and maintenance
    states: Array  # [option, state]: 1 at the unit's present state, which is periods left * level count + level
    next_states: Array  # [option, state]: the probabilities after the period

    def where(self, is_kept: Array) -> "UnitOptions":
        """Return some of the options."""
        return UnitOptions(*(field[is_kept] for field in self))


def can_list_options(model: Fleet) -> bool:
    """Say whether a unit's options are few enough for a linear program."""
    level_count = model.mechanics.levels + 1
    countdown = model.mechanics.countdown
    option_count = (countdown + 1) * len(listed_rates(model)) * level_count
    return not has_free_rates(model) and option_count * countdown * level_count <= _MAX_TABLE


def unit_options(model: Fleet) -> UnitOptions:
    """List the combinations of periods left, a rate and a level."""
    mechanics = model.mechanics
    level_count = mechanics.levels + 1
    rates = listed_rates(model)
    transitions = transition_matrices(mechanics.unit).reshape(-1, level_count)
    periods_left, rate_indices, levels = np.indices((mechanics.countdown + 1, len(rates), level_count)).reshape(3, -1)

    production = np.where(levels < mechanics.levels, rates[rate_indices], 0.0)
    costs = (1 - production) * model.revenue * model.period
    costs[periods_left == 1] += transitions @ mechanics.unit.mechanics.maintenance_costs

    indicators = np.eye(mechanics.countdown * level_count).reshape(mechanics.countdown, level_count, -1)
    states = indicators[periods_left % mechanics.countdown, levels]  # a unit that starts had 0 periods left
    next_states = expect_after_period(model, transitions, indicators).reshape(states.shape)
    options = UnitOptions(periods_left, levels, production, costs, states, next_states)
    return options.where((levels < mechanics.levels) | (rate_indices == 0))  # a failed unit has no rate to choose


def add_waiting_limit(program: LinearProgram, model: Fleet, options: UnitOptions, frequencies: Array) -> None:
    """Count these frequencies towards the limit on how long failed units wait."""
    mechanics = model.mechanics
    has_failed = options.levels == mechanics.levels
    waits = has_failed & (options.periods_left == 0)
    is_repaired = has_failed & (options.periods_left == mechanics.countdown)
    longest_mean_wait = mechanics.countdown * model.units / mechanics.crews - 1
    program.add_to_limit("waiting", frequencies, waits - longest_mean_wait * is_repaired)


def add_shortfall(
    program: LinearProgram, model: Fleet, options: UnitOptions, frequencies: Array, shares: Array
) -> None:
    """Charge for the mean shortfall in a kind of period, which is at least the shortfall of its mean production."""
    shortfall = program.add_variables(np.array([model.shortfall_cost * model.period]))
    name = ("target", shortfall[0])
    program.add_to_limit(name, shares, model.production_target * model.units)
    program.add_to_limit(name, frequencies, -options.production)
    program.add_to_limit(name, shortfall, -1.0)


def least_cost(program: LinearProgram, model: Fleet) -> float:
    """Return the bound per time unit of a program over frequencies, shortfalls and shares."""
    largest_sum = 2 * model.units + 1  # the frequencies add up to N, the shortfalls to N at most, and the shares to 1
    return max(program.lower_bound(largest_sum) / model.period, 0.0)


def lower_bound(model: Fleet) -> float:
    """Return the bound per time unit. It is 0 where a unit's options cannot be listed."""
    if not can_list_options(model):
        return 0.0
    mechanics = model.mechanics
    options = unit_options(model)
    setup_shares = np.where(options.periods_left == mechanics.countdown, model.setup_cost / mechanics.crews, 0.0)

    program = LinearProgram()
    all_periods = program.add_shares(np.zeros(1))
    frequencies = program.add_variables(options.costs + setup_shares)
    program.add_flows("flows", "flows", frequencies, options.states, options.next_states)
    program.add_to_balance("units", frequencies, 1.0)
    program.add_to_balance("units", all_periods, -model.units)
    program.add_to_limit("crews", frequencies, options.periods_left > 0)
    program.add_to_limit("crews", all_periods, -mechanics.crews)
    add_shortfall(program, model, options, frequencies, all_periods)
    add_waiting_limit(program, model, options, frequencies)
    return least_cost(program, model)
