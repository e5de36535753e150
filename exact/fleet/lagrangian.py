"""A lower bound on a fleet's cost, by a Lagrangian relaxation with prices for crews and for production.

Take any price λ ≥ 0 for a period of a crew, and any price μ from 0 to `shortfall_cost` for production. In each period,
whatever the policy, the set-up cost is at least its share 1 / crews for each start, the shortfall cost is at least μ
times the shortfall (which may be negative), and λ times (busy crews − crews) is at most 0. So the fleet costs at least

    N · g(λ, μ) − μ · N · (1 − production_target) − λ · crews / Δt.

Here g is the optimum of one CBMP unit with a higher revenue and higher maintenance costs, which may also leave a
failure unrepaired. The bound is concave in the prices, and cutting planes find the best ones.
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
_TOLERANCE = 1e-10  # of the bound
_CONTINUOUS_TOLERANCE = 1e-5  # a unit with continuous rates is solved less exactly


class Relaxation(NamedTuple):
    """The relaxed fleet at two prices.

    Attributes:
        crew_price: λ, for one period of a crew.
        production_price: μ, per time unit of one unit at full rate.
        bound: The lower bound, per time unit.
        slopes: The bound's slopes in the two prices.
        unit_values: One unit's relative values [periods left, level], without what it has already paid.
        start_level: The lowest level at which that unit asks for maintenance, in grid steps.
    """

    crew_price: float
    production_price: float
    bound: float
    slopes: tuple[float, float]
    unit_values: Array
    start_level: int

    @property
    def prices(self) -> tuple[float, float]:
        """The two prices, in the order of `slopes`."""
        return self.crew_price, self.production_price


def relax(model: Fleet, crew_price: float, production_price: float) -> Relaxation:
    """Solve one unit at these prices."""
    mechanics = model.mechanics
    countdown = mechanics.countdown
    setup_share = model.setup_cost / mechanics.crews
    surcharge = setup_share + crew_price * countdown
    unit = dataclasses.replace(
        mechanics.unit,
        revenue=model.revenue + production_price,
        preventive_cost=model.preventive_cost + surcharge,
        corrective_cost=model.corrective_cost + surcharge,
    )
    solution = optimum.solve(unit)
    if unit.revenue < solution.value:  # it is cheaper to stay failed
        production = 0.0
        start_rate = 0.0
    else:
        production = solution.metrics["production"]
        start_rate = 1 / solution.metrics["time_to_maintenance"]
    unit_cost = min(solution.bounds[0], unit.revenue)

    allowed_loss = model.units * (1 - model.production_target)
    crew_supply = mechanics.crews / model.period  # in periods of a crew per time unit
    bound = model.units * unit_cost - production_price * allowed_loss - crew_price * crew_supply
    crew_slope = model.units * start_rate * countdown - crew_supply
    production_slope = model.units * (1 - production) - allowed_loss

    # CBMP pays the whole surcharge at the end of the countdown. In the fleet, part of it has been paid by then.
    assert isinstance(solution.regrets, CBMPRegrets)
    periods_left = np.arange(countdown)[:, None]
    already_paid = np.where(periods_left > 0, setup_share + crew_price * (countdown - periods_left), 0.0)
    unit_values = solution.regrets.relative_values - already_paid
    start_level = round(solution.details["threshold"] / model.level_step)
    return Relaxation(crew_price, production_price, bound, (crew_slope, production_slope), unit_values, start_level)


def _top_of_cuts(model: Fleet, cuts: list[Relaxation]) -> tuple[tuple[float, float], float] | None:
    """Return the prices at which the lowest tangent plane is highest, and its height. None if the search fails."""
    # No price can be right at which the crews would cost more than an idle fleet.
    max_crew_price = (model.revenue + model.shortfall_cost) * model.period * model.units / model.mechanics.crews
    scale = max_crew_price or 1.0  # the linear program has absolute tolerances

    # The variables are the two prices and the height, which lies below each plane.
    planes = [[-cut.slopes[0], -cut.slopes[1], 1] for cut in cuts]
    intercepts = [(cut.bound - np.dot(cut.slopes, cut.prices)) / scale for cut in cuts]
    limits = [(0, max_crew_price / scale), (0, model.shortfall_cost / scale), (None, None)]
    result = scipy.optimize.linprog([0, 0, -1], planes, intercepts, bounds=limits)
    if not result.success:
        return None
    crew_price, production_price, height = result.x * scale
    prices = (max(crew_price, 0.0), float(np.clip(production_price, 0, model.shortfall_cost)))
    return prices, height


def best_relaxation(model: Fleet) -> Relaxation:
    """Find the prices that give the highest bound, by Kelley's cutting planes."""
    tolerance = _CONTINUOUS_TOLERANCE if model.continuous else _TOLERANCE
    best = relax(model, 0.0, 0.0)
    cuts = [best]
    for _ in range(_MAX_CUTS):
        top = _top_of_cuts(model, cuts)
        if top is None:
            break
        prices, height = top
        is_close = height - best.bound <= tolerance * abs(best.bound)
        was_tried = any(np.allclose(prices, cut.prices, rtol=1e-9, atol=0) for cut in cuts)
        if is_close or was_tried:
            break
        cuts.append(relax(model, *prices))
        best = max(cuts, key=lambda cut: cut.bound)
    return best
