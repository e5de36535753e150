"""A lower bound on a fleet's cost, from prices for crews and for production.

Take any price λ ≥ 0 for a period of a crew, and any price μ from 0 to `shortfall_cost` for production. In each period,
whatever the policy, the set-up cost is at least its share 1 / crews for each start, the shortfall cost is at least μ
times the shortfall (which may be negative), and λ times (busy crews − crews) is at most 0. So the fleet's cost is at
least a constant plus a sum of costs of single units. Each of those is a CBMP unit with a higher revenue and higher
maintenance costs, which may also leave a failure unrepaired. The bound is concave in the prices, and cutting planes
find the best ones.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
import scipy

from cbm_envs import Fleet
from cbm_envs.engine.compiled import Array
from exact.cbmp import optimum
from exact.cbmp.regrets import CBMPRegrets

_MAX_CUTS = 60


class Prices(NamedTuple):
    """Two prices, and what follows from them."""

    crew: float  # for one period
    production: float  # per time unit of one unit at full rate
    bound: float  # per time unit
    slopes: tuple[float, float]  # of the bound
    values: Array  # [periods left, level]: one unit's relative values, without what it has already paid


def at(model: Fleet, crew: float, production: float) -> Prices:
    """Solve one unit at these prices."""
    mechanics, units, countdown = model.mechanics, model.units, model.mechanics.countdown
    share, revenue = model.setup_cost / mechanics.crews, model.revenue + production
    charge = share + crew * countdown
    costs = {name: getattr(model, name) + charge for name in ("preventive_cost", "corrective_cost")}
    best = optimum.solve(dataclasses.replace(mechanics.unit, revenue=revenue, **costs))
    output, starts = best.metrics["production"], 1 / best.metrics["time_to_maintenance"]
    if revenue < best.value:  # it is cheaper to stay failed
        output = starts = 0
    allowed_loss, crew_periods = units * (1 - model.production_target), mechanics.crews / model.period
    bound = units * min(best.bounds[0], revenue) - production * allowed_loss - crew * crew_periods
    slopes = units * starts * countdown - crew_periods, units * (1 - output) - allowed_loss
    assert isinstance(best.regrets, CBMPRegrets)
    lefts = np.arange(countdown)[:, None]
    return Prices(
        crew, production, bound, slopes, best.regrets.relative - (share + crew * (countdown - lefts)) * (lefts > 0)
    )


def best(model: Fleet) -> Prices:
    """Find the prices that give the highest bound."""
    found = [at(model, 0.0, 0.0)]
    # No price can be right at which the crews would cost more than an idle fleet.
    highest = (model.revenue + model.shortfall_cost) * model.period * model.units / model.mechanics.crews
    scale = highest or 1.0
    for _ in range(_MAX_CUTS):
        planes = [[-own.slopes[0], -own.slopes[1], 1] for own in found]
        heights = [(own.bound - np.dot(own.slopes, own[:2])) / scale for own in found]
        limits = [(0, highest / scale), (0, model.shortfall_cost / scale), (None, None)]
        top = scipy.optimize.linprog([0, 0, -1], planes, heights, bounds=limits)
        if not top.success:
            break
        crew, production, height = top.x * scale
        point, so_far = (
            (max(crew, 0.0), float(np.clip(production, 0, model.shortfall_cost))),
            max(own.bound for own in found),
        )
        if height - so_far <= (1e-5 if model.continuous else 1e-10) * abs(so_far) or any(
            np.allclose(point, own[:2], 1e-9, 0) for own in found
        ):
            break
        found.append(at(model, *point))
    return max(found, key=lambda own: own.bound)
