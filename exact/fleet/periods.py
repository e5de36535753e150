"""One period of a fleet, as the solvers see it: who gets a crew, what it costs, and the law of each unit's wear."""

from typing import NamedTuple

import numpy as np

from cbm_envs import CBMP, Fleet
from cbm_envs.core.checks import TooLargeError
from cbm_envs.engine.compiled import Array, jit
from exact.cbmp.wear import first_periods, listed_laws, shifted

MAX_UNIT_TABLE = 25_000_000
MAX_UNIT_OPTIONS = 200_000


def check_unit_size(model: Fleet) -> None:
    """Refuse a grid that is too fine for a fleet's solvers."""
    size, rates, countdown = (
        model.mechanics.levels + 1,
        len(model.mechanics.unit.mechanics.rates),
        model.mechanics.countdown,
    )
    if rates * size**2 > MAX_UNIT_TABLE or rates * size * (countdown + 1) > MAX_UNIT_OPTIONS:
        raise TooLargeError(
            f"units with {size:,} levels, {rates:,} rates and a countdown of {countdown:,} periods are too large for "
            f"a fleet's solver: rates * levels² may be {MAX_UNIT_TABLE:,} at most, and rates * levels * periods "
            f"{MAX_UNIT_OPTIONS:,}; raise level_step={model.level_step:g} or lower rate_steps={model.rate_steps}"
        )


def has_free_rates(model: Fleet | CBMP) -> bool:
    """Say whether an action may hold any rate, and not only a listed one."""
    return model.continuous and model.adjustable_rate


def laws_of(unit: CBMP, levels: Array, rates: Array) -> tuple[Array, Array]:
    """Return a table of chances of the next level, and the row in it of each pair of a level and a rate."""
    size, listed = unit.mechanics.levels + 1, unit.mechanics.rates
    nearest = np.rint(rates * (len(listed) - 1)).astype(np.intp)
    if ((np.abs(listed[nearest] - rates) < 1e-7) | (levels == size - 1)).all():
        return listed_laws(unit).reshape(-1, size), nearest * size + levels
    distinct, which = np.unique(rates, return_inverse=True)
    pairs, rows = np.unique(which.reshape(rates.shape) * size + levels, return_inverse=True)
    return shifted(first_periods(unit, distinct)[pairs // size], pairs % size), rows.reshape(rates.shape)


@jit
def after_starts(levels: Array, lefts: Array, schedule: Array, failed: int, crews: int, countdown: int) -> Array:
    """Give the free crews to the most worn units that ask, and return each unit's periods left, this one included."""
    after, asking = lefts.copy(), np.empty(levels.shape[1], np.intp)
    for i in range(len(levels)):
        free, count = crews, 0
        for unit in range(levels.shape[1]):
            free -= lefts[i, unit] > 0
            asking[count] = unit
            count += lefts[i, unit] == 0 and (schedule[i, unit] or levels[i, unit] == failed)
        served = asking[:count]
        if count > free:
            served = served[np.argsort(-levels[i][served], kind="mergesort")[: max(free, 0)]]
        for unit in served:
            after[i, unit] = countdown
    return after


class Period(NamedTuple):
    """A coming period in each of some fleets. The first three arrays are [fleet, unit]."""

    lefts: Array  # once the crews are given out
    rates: Array
    rows: Array  # of `laws`
    laws: Array
    costs: Array  # expected


def joint_costs(model: Fleet, lefts: Array, production: Array) -> Array:
    """Return the set-up and shortfall costs of periods, given the periods left once the crews are given out."""
    shortfall = np.maximum(model.production_target * model.units - production, 0)
    setups = (lefts == model.mechanics.countdown).any(axis=-1)
    return np.asarray(model.shortfall_cost * model.period * shortfall + model.setup_cost * setups)


def period_of(model: Fleet, levels: Array, lefts: Array, schedule: Array, rates: Array) -> Period:
    """Work out the periods that follow these states and decisions."""
    mechanics = model.mechanics
    lefts = after_starts(
        levels, lefts, np.ascontiguousarray(schedule), mechanics.levels, mechanics.crews, mechanics.countdown
    )
    rates = rates * (levels < mechanics.levels)
    laws, rows = laws_of(mechanics.unit, levels, rates)
    maintenance = ((laws @ mechanics.unit.mechanics.maintenance_costs)[rows] * (lefts == 1)).sum(axis=1)
    production = rates.sum(axis=1)
    lost = model.revenue * model.period * (model.units - production)
    return Period(lefts, rates, rows, laws, lost + maintenance + joint_costs(model, lefts, production))
