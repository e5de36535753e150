"""The paper's (M, T) policies: inspect every T time units, and replace at age M·T."""

import dataclasses
import math

import numpy as np
import scipy

from cbm_envs import Inspection, ids
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from exact.inspection.schedules import MAX_CUTS, Schedule, cycle, schedule

_SCAN_RATIO = 1.15
_SHORTEST = 1e-6  # T, as a share of the mean life
_FINALISTS = 5


def _cuts(count: int, interval: float) -> Array:
    return np.arange(1.0, count + 1) * interval


def best_on_grid(model: Inspection) -> Array:
    """The cuts of the best (M, T) under the penalty, with T a multiple of the period and M·T within the age cap."""
    best, best_value = _cuts(1, model.mechanics.max_age), math.inf
    for periods in range(model.max_periods, 0, -1):
        cuts = _cuts(model.max_periods // periods, periods) * model.period
        values = cycle(model, cuts).objective(model)
        if values.min() < best_value:
            best, best_value = cuts[: values.argmin() + 1], values.min()
    return best


def _rates(model: Inspection, count: int, log_interval: float) -> Array:
    """For each M up to `count`: the cost rate, and the log of the failure rate over its limit."""
    totals = cycle(model, _cuts(count, math.exp(log_interval)))
    excess = np.log(np.maximum(totals.failures / totals.length / model.max_failure_rate, 1e-30))
    return np.array([totals.cost / totals.length, excess])


def _scan(model: Inspection, max_count: int) -> tuple[Array, Array]:
    """Rates on a grid of log T, down to where the replacements alone cost more than a policy already found."""
    life, step = model.defect_mean + model.delay_mean, math.log(_SCAN_RATIO)
    cheapest = min(model.preventive_cost, model.corrective_cost)
    points, rows, best = [], [], math.inf
    for point in np.arange(math.log(2 * life), math.log(_SHORTEST * life), -step):
        points.append(point)
        rows.append(_rates(model, max_count, point))
        best = rows[-1][0].min(where=rows[-1][1] <= 0, initial=best)
        if cheapest / (max_count * math.exp(point + 3 * step)) > best:
            break
    if best == math.inf:
        least = math.exp(np.min(rows, axis=(0, 2))[1]) * model.max_failure_rate
        raise checks.InputError(
            f"no (M, T) policy meets max_failure_rate={model.max_failure_rate:g}: with M up to {max_count} and T down "
            f"to {_SHORTEST * life:.3g}, the least failure rate is {least:.3g}"
        )
    return np.array(points[::-1]), np.array(rows[::-1])


def _refine(model: Inspection, count: int, low: float, high: float) -> tuple[float, int, float]:
    """The least cost rate within the limit for one M, between two values of log T; then M and that log T."""

    def cost(point: float) -> float:
        return float(_rates(model, count, point)[0, -1])

    def excess(point: float) -> float:
        return float(_rates(model, count, point)[1, -1])

    points = [low, high, scipy.optimize.minimize_scalar(cost, bounds=(low, high), options={"xatol": 1e-7}).x]
    if excess(low) * excess(high) < 0:
        points.append(scipy.optimize.brentq(excess, low, high, xtol=1e-12))
    return min(
        ((cost(point), count, point) for point in points if excess(point) <= 1e-9), default=(math.inf, count, low)
    )


def best_periodic(env: ids.Target, max_count: int = 40) -> Schedule:
    """Solve the paper's problem: the least cost rate within `max_failure_rate`, over (M, T) policies.

    Args:
        env: An Inspection id, environment or model.
        max_count: The highest M to try.

    Returns:
        The schedule. Its metrics also hold `count` (M), `interval` (T) and `shadow_price`, which is the cost rate
        saved per unit of extra failure rate.

    Raises:
        ValueError: If no such policy meets the limit.
    """
    model = ids.as_model_of(Inspection, env)
    points, rows = _scan(model, checks.integer("max_count", max_count, 1, MAX_CUTS))
    fine = np.linspace(points[0], points[-1], 200 * (len(points) - 1) + 1)
    costs, excesses = scipy.interpolate.CubicSpline(points, rows)(fine).transpose(1, 2, 0)
    costs = np.where(excesses <= 1e-12, costs, np.inf)
    step, finalists = points[1] - points[0], np.argsort(costs.min(axis=1), kind="stable")[:_FINALISTS]
    centres = fine[costs.argmin(axis=1)]
    _, count, point = min(
        _refine(model, int(i) + 1, centres[i] - step, min(centres[i] + step, points[-1])) for i in finalists
    )

    best = schedule(model, _cuts(count, math.exp(point)))
    cost_slope, excess_slope = (_rates(model, count, point + 1e-3) - _rates(model, count, point - 1e-3))[:, -1]
    binding = best.metrics["failure_rate"] > model.max_failure_rate * (1 - 1e-6)
    price = -cost_slope / excess_slope / model.max_failure_rate if binding else 0.0
    extra = {"count": count, "interval": math.exp(point), "shadow_price": float(price)}
    return dataclasses.replace(best, metrics=best.metrics | extra)


def approximate(env: ids.Target, max_count: int = 40) -> Schedule:
    """Find the (M, T) that one would choose if the error probabilities were constant.

    The constants are the mean error fractions of `best_periodic`.

    Args:
        env: An Inspection id, environment or model.
        max_count: The highest M to try.

    Returns:
        The schedule, with its measures in the true model. They also hold `count`, `interval`, and the relative
        differences from `best_periodic`: `cost_change` (Δg) and `failure_rate_change` (ΔR).

    Raises:
        ValueError: If no such policy meets the limit.
    """
    model = ids.as_model_of(Inspection, env)
    true = believed = best_periodic(model, max_count).metrics
    if true["count"] > 1:
        constant = dataclasses.replace(
            model,
            false_positive_base=np.nan_to_num(true["false_positive_fraction"]),
            false_positive_growth=0,
            false_negative_base=np.nan_to_num(true["false_negative_fraction"]),
            detection_slope=0,
            detection_offset=700,
        )
        believed = best_periodic(constant, max_count).metrics
    chosen = schedule(model, _cuts(int(believed["count"]), believed["interval"]))
    extra = {name: believed[name] for name in ("count", "interval")}
    for name, measure in (("cost_change", "cost_rate"), ("failure_rate_change", "failure_rate")):
        extra[name] = chosen.metrics[measure] / true[measure] - 1 if true[measure] else math.nan
    return dataclasses.replace(chosen, metrics=chosen.metrics | extra)
