"""The paper's (M, T) policies: inspect every T time units, and replace at age M·T."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
import scipy

from cbm_envs import Inspection, ids
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from exact.inspection.schedules import MAX_CUTS, Schedule, cycle, schedule

_SCAN_RATIO = 1.15  # of one T to the next
_SHORTEST = 1e-6  # T, as a share of the mean life
_SPLINE_POINTS = 200  # between two points of the scan
_FINALISTS = 5  # values of M, whose T is then found precisely
_SLOPE_STEP = 1e-3  # in log T


class _Rates(NamedTuple):
    """Arrays over M, and perhaps first over T."""

    cost: Array
    violation: Array  # the log of the failure rate over its limit, which holds where this is not positive


class _Candidate(NamedTuple):
    """Candidates compare by their cost rate first."""

    cost_rate: float
    cut_count: int  # M
    log_interval: float  # log T


def _cuts(count: int, interval: float) -> Array:
    return np.arange(1.0, count + 1) * interval


def best_on_grid(model: Inspection) -> Array:
    """The cuts of the best (M, T) under the penalty, with T a multiple of the period and M·T within the age cap."""
    best_cuts = _cuts(1, model.mechanics.max_age)
    best_value = math.inf
    for periods in range(model.max_periods, 0, -1):
        cuts = _cuts(model.max_periods // periods, periods) * model.period
        values = cycle(model, cuts).objective(model)
        if values.min() < best_value:
            best_cuts = cuts[: values.argmin() + 1]
            best_value = values.min()
    return best_cuts


def _rates(model: Inspection, count: int, log_interval: float) -> _Rates:
    """Return the rates of one T, for each M up to `count`."""
    totals = cycle(model, _cuts(count, math.exp(log_interval)))
    share_of_limit = totals.failures / totals.length / model.max_failure_rate
    return _Rates(totals.cost / totals.length, np.log(np.maximum(share_of_limit, 1e-30)))


def _scan(model: Inspection, max_count: int) -> tuple[Array, _Rates]:
    """Return a rising grid of log T, and the rates on it.

    The grid reaches down to where the replacements alone cost more than a policy that was already found.
    """
    life = model.defect_mean + model.delay_mean
    step = math.log(_SCAN_RATIO)
    cheapest_renewal = min(model.preventive_cost, model.corrective_cost)
    grid = []
    rows = []
    best_cost = math.inf
    for log_interval in np.arange(math.log(2 * life), math.log(_SHORTEST * life), -step):
        rates = _rates(model, max_count, log_interval)
        grid.append(log_interval)
        rows.append(rates)
        best_cost = rates.cost.min(where=rates.violation <= 0, initial=best_cost)
        longest_cycle = max_count * math.exp(log_interval + 3 * step)  # with some points to spare for the spline
        if cheapest_renewal / longest_cycle > best_cost:
            break

    costs, violations = np.array(rows[::-1]).swapaxes(0, 1)
    if best_cost == math.inf:
        least = math.exp(violations.min()) * model.max_failure_rate
        raise checks.InputError(
            f"no (M, T) policy meets max_failure_rate={model.max_failure_rate:g}: with M up to {max_count} and T down "
            f"to {_SHORTEST * life:.3g}, the least failure rate is {least:.3g}"
        )
    return np.array(grid[::-1]), _Rates(costs, violations)


def _refine(model: Inspection, count: int, low: float, high: float) -> _Candidate:
    """Find the best T within the limit for one M, between two values of log T."""

    def cost(log_interval: float) -> float:
        return float(_rates(model, count, log_interval).cost[-1])

    def violation(log_interval: float) -> float:
        return float(_rates(model, count, log_interval).violation[-1])

    # The best is at an end, at the unconstrained minimum, or where the limit binds.
    unconstrained = scipy.optimize.minimize_scalar(cost, bounds=(low, high), options={"xatol": 1e-7}).x
    points = [low, high, unconstrained]
    if violation(low) * violation(high) < 0:
        points.append(scipy.optimize.brentq(violation, low, high, xtol=1e-12))
    feasible = [_Candidate(cost(point), count, point) for point in points if violation(point) <= 1e-9]
    return min(feasible, default=_Candidate(math.inf, count, low))


def _best_candidate(model: Inspection, max_count: int) -> _Candidate:
    """Interpolate the scan to find the most promising values of M, and refine those."""
    grid, rates = _scan(model, max_count)
    fine_grid = np.linspace(grid[0], grid[-1], _SPLINE_POINTS * (len(grid) - 1) + 1)
    costs = scipy.interpolate.CubicSpline(grid, rates.cost)(fine_grid)
    violations = scipy.interpolate.CubicSpline(grid, rates.violation)(fine_grid)
    costs = np.where(violations <= 1e-12, costs, np.inf)

    step = grid[1] - grid[0]
    candidates = []
    for column in np.argsort(costs.min(axis=0), kind="stable")[:_FINALISTS]:
        centre = fine_grid[costs[:, column].argmin()]
        candidates.append(_refine(model, int(column) + 1, centre - step, min(centre + step, grid[-1])))
    return min(candidates)


def _shadow_price(model: Inspection, best: _Candidate) -> float:
    """Return the cost rate saved per unit of extra failure rate, where the limit binds."""
    longer = _rates(model, best.cut_count, best.log_interval + _SLOPE_STEP)
    shorter = _rates(model, best.cut_count, best.log_interval - _SLOPE_STEP)
    saved = shorter.cost[-1] - longer.cost[-1]
    extra_failures = (longer.violation[-1] - shorter.violation[-1]) * model.max_failure_rate
    return float(saved / extra_failures)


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
    candidate = _best_candidate(model, checks.integer("max_count", max_count, 1, MAX_CUTS))
    interval = math.exp(candidate.log_interval)
    best = schedule(model, _cuts(candidate.cut_count, interval))
    limit_binds = best.metrics["failure_rate"] > model.max_failure_rate * (1 - 1e-6)
    metrics = best.metrics | {
        "count": candidate.cut_count,
        "interval": interval,
        "shadow_price": _shadow_price(model, candidate) if limit_binds else 0.0,
    }
    return dataclasses.replace(best, metrics=metrics)


def _with_constant_errors(model: Inspection, metrics: dict[str, float]) -> Inspection:
    """Return the model in which every inspection errs as often as a policy's do on average."""
    return dataclasses.replace(
        model,
        false_positive_base=np.nan_to_num(metrics["false_positive_fraction"]),
        false_positive_growth=0,
        false_negative_base=np.nan_to_num(metrics["false_negative_fraction"]),
        detection_slope=0,
        detection_offset=700,  # so that only the base probability is missed
    )


def _relative_change(value: float, reference: float) -> float:
    return value / reference - 1 if reference else math.nan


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
    optimal = best_periodic(model, max_count).metrics
    believed = optimal
    if optimal["count"] > 1:  # or else there are no inspections to err
        believed = best_periodic(_with_constant_errors(model, optimal), max_count).metrics
    chosen = schedule(model, _cuts(int(believed["count"]), believed["interval"]))
    metrics = chosen.metrics | {
        "count": believed["count"],
        "interval": believed["interval"],
        "cost_change": _relative_change(chosen.metrics["cost_rate"], optimal["cost_rate"]),
        "failure_rate_change": _relative_change(chosen.metrics["failure_rate"], optimal["failure_rate"]),
    }
    return dataclasses.replace(chosen, metrics=metrics)
