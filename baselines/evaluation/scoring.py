"""Scores any policy by the best method that is valid for it."""

import math
from dataclasses import dataclass
from typing import Any

from cbm_envs import ids
from cbm_envs.core import checks
from exact import evaluation, solvers
from exact.contract import NotExactError
from exact.probing.players import WrappedPlayer
from exact.probing.policy_probe import PolicyProbe
from exact.results import Solution
from exact.simulation import estimates

EXACT, REGRET, SIMULATED = "exact", "regret", "simulated"
_REGRET_CHAINS = 128
_LEAST_STEPS, _MOST_STEPS_THROUGH_WRAPPERS, _MOST_CALLS = 60_000, 400_000, 200_000
_PRECISION = 4.5e-4  # of the optimum; a run may stop there, or at a hundredth of the gap
_BRACKETED_PRECISION = 1.6e-3  # where the optimum itself is known only roughly


@dataclass(frozen=True)
class Score:
    """A policy's value and gap, as `score` returns them.

    Attributes:
        value: The policy's value, in the units of the model's objective.
        gap: Its distance from `optimum`, as a share of that. It is None without an optimum, and for a policy that
            beats it under other rules. It is infinite beside an optimum of about 0, where `excess` says more.
        optimum: The optimum or the best known value; None if there is neither.
        method: "exact", "regret" or "simulated".
        interval: The 95% interval around the value; None where the value is exact.
        metrics: Long-run measures: the solver's if the value is exact, and otherwise the means of `info`.
        excess: The distance from `optimum` in the objective's own units.
        gap_bounds: The true gap lies between these, given the interval and the bounds on the optimum.
        certified: Whether `optimum` is certified. If not, a negative gap means that the policy beats the best known.
        reason: Why this method was used, in words.
        other_rules: Empty, or which of the environment's rules the policy does not play by.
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


def gap_bounds(bounds: tuple[float, float], interval: tuple[float, float], maximise: bool) -> tuple[float, float]:
    """Return the least and the greatest gap of a value in `interval` to an optimum within `bounds`."""
    (low, high), (least, most) = bounds, interval
    # The arithmetic is that of `Solution.gap`, so that rounding cannot leave a gap outside its own bounds.
    if maximise:
        gaps = ((low - most) / low if low > 0 else 0.0, (high - least) / high if high > 0 else 0.0)
    else:
        gaps = ((least - high) / high if high > 0 else 0.0, (most - low) / low if low > 0 else math.inf)
    return max(gaps[0], 0.0), max(gaps[1], 0.0)


def _scored(
    best: Solution | None, value: float, interval: tuple[float, float] | None, other_rules: str, **fields: Any
) -> Score:
    if best is None:
        return Score(value, None, None, interval=interval, other_rules=other_rules, **fields)
    gap = evaluation.gap_of(best, value, other_rules)
    if gap is not None:
        fields["gap_bounds"] = gap_bounds(best.bounds, interval or (value, value), best.model.maximise)
    if not best.certified and not other_rules and all(best.gap(end) < -1e-9 for end in interval or [value]):
        fields["reason"] += "; the policy beats the best known one"
    fields |= {"excess": best.excess(value), "certified": best.certified, "other_rules": other_rules}
    return Score(value, gap, best.value, interval=interval, **fields)


def _precision(best: Solution, value: float) -> float:
    if not best.certified:
        return _BRACKETED_PRECISION * best.bounds[0]
    return max(_PRECISION * best.value, best.excess(value) / 100)


def _by_simulation(examination: PolicyProbe, policy: Any, steps: int | None, cause: str, raw: bool) -> Score:
    stack, other_rules = examination.stack, evaluation.other_rules_of(examination, policy)
    count = examination.most_environments(estimates.chains_for(stack.model, stack.is_plain))
    best, lacking = None, "there is no single optimum, as the parameters change between episodes"
    if not examination.varies:
        try:
            best, lacking = solvers.optimum(stack.model), "there is no certified optimum to measure regret against"
        except checks.TooLargeError as error:
            lacking = str(error)
    regrets = best.regrets if best and not raw and not other_rules else None
    most = min(estimates.default_steps(stack.model), math.inf if stack.is_plain else _MOST_STEPS_THROUGH_WRAPPERS)
    most = int(min(most, _MOST_CALLS * count, regrets.affordable_steps if regrets else most))
    if best is None or regrets is None:
        found = estimates.estimate(WrappedPlayer(examination, count), (steps or most, steps or most))
    else:
        budget = (steps, steps) if steps else (min(_LEAST_STEPS, most // 4), most)
        count = count if count == stack.count else min(count, _REGRET_CHAINS)
        found = estimates.estimate(
            WrappedPlayer(examination, count), budget, 0.95, regrets, lambda value: _precision(best, value)
        )

    method, interval = SIMULATED, found.interval
    if best and regrets and best.certified:
        method, doubt = REGRET, best.bounds[1] - best.bounds[0]
        interval = (interval[0] - doubt, interval[1] + doubt)
        how = f"the regret of each action was averaged over {found.steps:,} steps"
    else:
        how = f"{found.steps:,} steps were simulated"
    parts = [cause, lacking * (method == SIMULATED and not raw and not other_rules), how, found.warning]
    reason = "; ".join(dict.fromkeys(filter(None, parts)))
    return _scored(best, found.value, interval, other_rules, method=method, metrics=found.metrics, reason=reason)


def _exactly(examination: PolicyProbe, policy: Any) -> Score:
    result = evaluation.evaluate_examined(examination, policy)
    kind = "known probabilities" if examination.samples else "one action"
    parts = [f"the policy has {kind} for each state", *(f"its action is {own}" for own in examination.actor.remarks)]
    if examination.calls:
        parts.append(f"that was checked in {examination.calls:,} calls")
    best = solvers.optimum(examination.stack.model)
    return _scored(
        best, result.value, None, result.other_rules, method=EXACT, metrics=result.metrics, reason="; ".join(parts)
    )


def simulated(env: ids.Target, policy: Any, seed: int, steps: int | None, deterministic: bool) -> Score:
    """Score by the raw rewards, even where a better method is valid."""
    examination = PolicyProbe(env, policy, seed, deterministic)
    with examination.contained():
        return _by_simulation(examination, policy, steps, "simulation was asked for", raw=True)


def score(
    env: ids.Target, policy: Any, seed: int = 0, *, deterministic: bool = True, steps: int | None = None
) -> Score:
    """Find a policy's value and gap, as it really acts in this environment.

    The value is exact if the policy and the wrappers have no memory, and any chances are known. Otherwise the policy
    plays through a copy of the environment, and its regrets are averaged, or its rewards if there is no solution.

    Args:
        env: An id, a model, or an environment under any wrappers, Gymnasium's or SB3's. It is left as it was, and its
            running statistics are used as they stand.
        policy: An SB3 model or another object with `predict`; a function of one observation or of a batch; a torch
            module; or a table with an action for each state. An object may offer `action_probabilities`.
        seed: Seeds the environments, and the global generators while the policy plays.
        deterministic: Passed to the policy if it takes that argument.
        steps: How many steps to score if the value is not exact. By default, enough for about ±0.05 points of gap.

    Returns:
        The value and the gap, with the method that was used and the reason.

    Raises:
        ValueError: If no value would be right, as for a policy that does not fit the spaces, depends on the rest of
            its batch, or lacks its `VecNormalize` statistics.

    Examples:
        >>> result = score("CBM-v0", lambda observation: observation[0] >= 0.6)
        >>> result.method, f"{result.gap:.1%}"
        ('exact', '7.2%')
    """
    steps = steps if steps is None else checks.integer("steps", steps, 1)
    examination = PolicyProbe(env, policy, seed, deterministic)
    with examination.contained():
        try:
            return _exactly(examination, policy)
        except NotExactError as objection:
            cause = objection.cause
        except checks.TooLargeError as error:
            cause = str(error)
        return _by_simulation(examination, policy, steps, cause, raw=False)
