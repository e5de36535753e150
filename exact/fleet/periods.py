"""One period of a fleet, as the solvers see it: who gets a crew, what it costs, and how each unit may wear.

The solvers work on many fleets at once. Levels, periods left, requests and rates are arrays [fleet, unit].
"""

from typing import NamedTuple

import numpy as np

from cbm_envs import CBMP, Fleet
from cbm_envs.core.checks import TooLargeError
from cbm_envs.engine.compiled import Array, jit
from exact.cbmp.wear import new_unit_transitions, shift_to_levels, transition_matrices

MAX_UNIT_TABLE = 25_000_000
MAX_UNIT_OPTIONS = 200_000
_SAME_RATE = 1e-7  # a continuous action is a float32, so it holds a listed rate only this closely


class Period(NamedTuple):
    """The coming period of each of some fleets.

    Attributes:
        periods_left: Each unit's periods left once the crews are given out, this period included.
        rates: Each unit's rate, which is 0 if it has failed.
        transitions: A table [row, next level] of probabilities. Units with the same level and rate share a row.
        rows: Each unit's row of that table.
        costs: Each fleet's expected cost.
    """

    periods_left: Array
    rates: Array
    transitions: Array
    rows: Array
    costs: Array


def check_unit_size(model: Fleet) -> None:
    """Refuse a grid that is too fine for a fleet's solvers."""
    level_count = model.mechanics.levels + 1
    rate_count = len(listed_rates(model))
    countdown = model.mechanics.countdown
    table_size = rate_count * level_count**2
    option_count = rate_count * level_count * (countdown + 1)
    if table_size > MAX_UNIT_TABLE or option_count > MAX_UNIT_OPTIONS:
        raise TooLargeError(
            f"units with {level_count:,} levels, {rate_count:,} rates and a countdown of {countdown:,} periods are "
            f"too large for a fleet's solver: rates * levels² may be {MAX_UNIT_TABLE:,} at most, and rates * levels "
            f"* periods {MAX_UNIT_OPTIONS:,}; raise level_step={model.level_step:g} or lower "
            f"rate_steps={model.rate_steps}"
        )


def listed_rates(model: Fleet) -> Array:
    """Return the rates of a unit's discrete actions, the lowest first."""
    return model.mechanics.unit.mechanics.rates


def has_free_rates(model: Fleet) -> bool:
    """Say whether an action may hold any rate, and not only a listed one."""
    return model.continuous and model.adjustable_rate


def _transitions_of(unit: CBMP, levels: Array, rates: Array) -> tuple[Array, Array]:
    """Return a table of probabilities of the next level, and the row in it of each pair of a level and a rate."""
    level_count = unit.mechanics.levels + 1
    listed = unit.mechanics.rates
    nearest = np.rint(rates * (len(listed) - 1)).astype(np.intp)
    is_listed = np.abs(listed[nearest] - rates) < _SAME_RATE
    has_failed = levels == unit.mechanics.levels
    if (is_listed | has_failed).all():
        return transition_matrices(unit).reshape(-1, level_count), nearest * level_count + levels

    distinct_rates, rate_indices = np.unique(rates, return_inverse=True)
    pair_codes = rate_indices.reshape(rates.shape) * level_count + levels
    distinct_pairs, rows = np.unique(pair_codes, return_inverse=True)
    pair_rates, pair_levels = np.divmod(distinct_pairs, level_count)
    from_new = new_unit_transitions(unit, distinct_rates)
    return shift_to_levels(from_new[pair_rates], pair_levels), rows.reshape(rates.shape)


@jit
def _assign_crews(
    levels: Array, periods_left: Array, requests: Array, failed: int, crews: int, countdown: int
) -> Array:
    """Give the free crews to the most worn units that ask, and return each unit's periods left after that."""
    fleets, units = levels.shape
    after = periods_left.copy()
    asking = np.empty(units, np.intp)
    for fleet in range(fleets):
        free_crews = crews
        asking_count = 0
        for unit in range(units):
            if periods_left[fleet, unit] > 0:
                free_crews -= 1
            elif requests[fleet, unit] or levels[fleet, unit] == failed:
                asking[asking_count] = unit
                asking_count += 1
        served = asking[:asking_count]
        if asking_count > free_crews:
            most_worn_first = np.argsort(-levels[fleet][served], kind="mergesort")  # ties go to the lowest index
            served = served[most_worn_first[: max(free_crews, 0)]]
        for unit in served:
            after[fleet, unit] = countdown
    return after


def period_of(model: Fleet, levels: Array, periods_left: Array, requests: Array, rates: Array) -> Period:
    """Work out the periods that follow these states and decisions."""
    mechanics = model.mechanics
    requests = np.ascontiguousarray(requests)  # any other layout would be compiled anew
    periods_left = _assign_crews(levels, periods_left, requests, mechanics.levels, mechanics.crews, mechanics.countdown)
    rates = np.where(levels < mechanics.levels, rates, 0.0)
    transitions, rows = _transitions_of(mechanics.unit, levels, rates)

    maintenance_by_row = transitions @ mechanics.unit.mechanics.maintenance_costs
    maintenance_costs = np.where(periods_left == 1, maintenance_by_row[rows], 0.0).sum(axis=1)
    production = rates.sum(axis=1)
    lost_revenue = model.revenue * model.period * (model.units - production)
    shortfall = np.maximum(model.production_target * model.units - production, 0)
    shortfall_costs = model.shortfall_cost * model.period * shortfall
    any_starts = (periods_left == mechanics.countdown).any(axis=1)
    setup_costs = np.where(any_starts, model.setup_cost, 0.0)
    costs = lost_revenue + maintenance_costs + shortfall_costs + setup_costs
    return Period(periods_left, rates, transitions, rows, costs)
