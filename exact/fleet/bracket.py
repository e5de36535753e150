"""A bracket around the optimum of a large fleet.

The lower end is the bound of `prices`. The upper end is the cost of the best policy that was found, simulated on fresh
random numbers, plus the simulation's error at a confidence of 99.9%. All seeds are fixed, so every call gives the same.
"""

import math

import numpy as np

from cbm_envs import Fleet
from exact import progress
from exact.fleet import lagrangian, lstd, trials
from exact.fleet.periods import check_unit_size
from exact.fleet.values import Values
from exact.policies import Policy
from exact.results import Solution
from exact.simulation import estimates

_CONFIDENCE = 0.998  # two-sided
_SEED = 7_000_003  # far from the seeds that users score with
_MACHINE_STEPS = 12_000_000
_DESCRIPTION = (
    "start a group when its members' gains from starting now pay for the set-up, and raise rates, the cheapest first, "
    "until the production target is met"
)


def best_policy(model: Fleet) -> tuple[Policy, Values, lagrangian.Prices]:
    """Return the best policy that can be found, the values that it acts on, and the prices of the lower bound."""
    check_unit_size(model)
    progress.report("pricing crews and production")
    standing = lagrangian.best(model)
    progress.report("tuning the prices")
    values = lstd.refined(trials.tuned_prices(model, standing))
    return trials.as_policy(model, values.decide, _DESCRIPTION), values, standing


def solve(model: Fleet) -> Solution:
    """Find a lower bound, and the best known policy with its simulated value."""
    policy, values, standing = best_policy(model)
    progress.report("simulating the best policy")
    steps = _MACHINE_STEPS // (model.units + 8)
    found = estimates.of_policy(policy, _SEED, steps, _CONFIDENCE, values)
    low = max(float(standing.bound), 0.0)
    value = max(found.value, low)
    details = {"crew_price": float(standing.crew), "production_price": float(standing.production)}
    metrics = {
        "production": found.metrics["rate"] * model.period,
        "failure_rate": found.metrics["failure"],
        "maintenance_rate": found.metrics["maintenance"],
        "setup_rate": found.metrics["setup_cost"] / model.setup_cost if model.setup_cost else math.nan,
    }
    return Solution(
        value, (low, float(np.maximum(found.interval[1], value))), False, policy, details, metrics.copy, values
    )
