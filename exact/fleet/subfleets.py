"""A lower bound for a fleet in which every unit has a crew. It keeps the shared set-up exact within small subfleets.

The bound of `lagrangian` charges each start only 1 / N of a set-up, as if all units always started together. It could
do no better with prices that depend on a shared state, such as the time since the last set-up: it would still hold for
units that all wear alike, and those do start together. A tighter bound must see that units wear independently.

So take any k of the N units, and charge them k / N of the set-up cost in each period in which one of them starts. Price
production by μ, as `lagrangian` does. Averaged over all such subfleets and multiplied by N / k, these costs are at most
the fleet's, in every period. No unit ever waits for a crew, and the other units tell nothing about a subfleet's coming
wear. So each subfleet costs at least its own optimum g(μ), which is solved exactly, and the fleet costs at least

    N / k · g(μ) − μ · N · (1 − production_target).
"""

import dataclasses

from cbm_envs import Fleet
from exact import progress
from exact.fleet import policy_iteration
from exact.fleet.periods import has_free_rates

_SIZES = (4, 3, 2)  # larger subfleets give tighter bounds
_AFFORDABLE_WORK = 50_000_000  # three units on the default grid, which take some seconds


def _subfleet(model: Fleet, size: int, production_price: float) -> Fleet:
    return dataclasses.replace(
        model,
        units=size,
        crews=size,
        setup_cost=model.setup_cost * size / model.units,
        revenue=model.revenue + production_price,
        production_target=0,
    )


def lower_bound(model: Fleet, production_price: float) -> float:
    """Return the bound per time unit, at a price from 0 to `shortfall_cost`. It is 0 where it has nothing to add."""
    if model.crews < model.units or model.setup_cost == 0 or has_free_rates(model):
        return 0.0
    subfleets = [_subfleet(model, size, production_price) for size in _SIZES if size < model.units]
    for subfleet in subfleets:
        if policy_iteration.fits(subfleet, _AFFORDABLE_WORK):
            progress.report(f"solving a subfleet of {subfleet.units} units")
            subfleet_cost, _ = policy_iteration.solve(subfleet).bounds
            allowed_loss = model.units * (1 - model.production_target)
            return model.units / subfleet.units * subfleet_cost - production_price * allowed_loss
    return 0.0
