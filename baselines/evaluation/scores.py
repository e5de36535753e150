"""A policy's value, set against the optimum."""

import math
from dataclasses import dataclass

from exact import evaluation
from exact.results import Solution

EXACT = "exact"
REGRET = "regret"
SIMULATED = "simulated"

_ROUNDING = 1e-9  # of the optimum

Interval = tuple[float, float]


@dataclass(frozen=True)
class Score:
    """A policy's value and gap, as `score` returns them.

    Attributes:
        value: The policy's value, in the units of the model's objective.
        gap: Its distance from `optimum`, as a share of that. It is None without an optimum, and for a policy that
            beats it under other rules. It is infinite beside an optimum of about 0, where `excess` says more.
        optimum: The optimum or the best known value; None if there is neither.
        method: "exact", "regret" or "simulated".
        interval: The 95% interval around the value; None where the value is exact. It need not be symmetric.
        metrics: Long-run measures: the solver's if the value is exact, and otherwise the means of `info`. With a
            discount, those are mean discounted totals.
        excess: The distance from `optimum` in the objective's own units.
        gap_bounds: The true gap lies between these, given the interval and the bounds on the optimum.
        certified: Whether `optimum` is certified. If not, a negative gap means that the policy beats the best known.
        reason: Why this method was used, in words.
        other_rules: Empty, or which of the environment's rules the policy does not play by.
        objective: What the value measures, in words.
    """

    value: float
    gap: float | None
    optimum: float | None
    method: str
    interval: tuple[float, float] | None
    metrics: dict[str, float]
    excess: float | None = None
    gap_bounds: tuple[float, float] | None = None
    certified: bool = False
    reason: str = ""
    other_rules: str = ""
    objective: str = ""


def gap_bounds(bounds: Interval, interval: Interval, maximise: bool) -> Interval:
    """Return the least and the greatest gap of a value in `interval` to an optimum within `bounds`."""
    low_optimum, high_optimum = bounds
    low_value, high_value = interval
    # The arithmetic is that of `Solution.gap`, so that rounding cannot leave a gap outside its own bounds.
    if maximise:
        least = (low_optimum - high_value) / low_optimum if low_optimum > 0 else 0.0
        greatest = (high_optimum - low_value) / high_optimum if high_optimum > 0 else 0.0
    else:
        least = (low_value - high_optimum) / high_optimum if high_optimum > 0 else 0.0
        greatest = (high_value - low_optimum) / low_optimum if low_optimum > 0 else math.inf
    return float(max(least, 0.0)), float(max(greatest, 0.0))


def _beats_best_known(best: Solution, interval: Interval) -> bool:
    """The best known value may be simulated too. The bound on its worse side shows how far off it can be."""
    if best.certified:
        return False
    low, high = best.bounds
    doubt = best.value - low if best.model.maximise else high - best.value
    margin = doubt + _ROUNDING * abs(best.value)
    return all(best.excess(end) < -margin for end in interval)


def against_optimum(
    best: Solution | None,
    value: float,
    interval: Interval | None,
    *,
    method: str,
    metrics: dict[str, float],
    reasons: list[str],
    other_rules: str,
    objective: str,
) -> Score:
    """Make the score of a value. `best` is None if there is no optimum to set it against."""
    reason = "; ".join(dict.fromkeys(reasons))
    if best is None:
        return Score(
            value, None, None, method, interval, metrics, reason=reason, other_rules=other_rules, objective=objective
        )

    ends = interval or (value, value)
    gap = evaluation.gap_of(best, value, other_rules)
    if not other_rules and _beats_best_known(best, ends):
        reason += "; the policy beats the best known one"
    return Score(
        value=value,
        gap=gap,
        optimum=best.value,
        method=method,
        interval=interval,
        metrics=metrics,
        excess=best.excess(value),
        gap_bounds=None if gap is None else gap_bounds(best.bounds, ends, best.model.maximise),
        certified=best.certified,
        reason=reason,
        other_rules=other_rules,
        objective=objective,
    )
