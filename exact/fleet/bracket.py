"""A bracket around the optimum of a large fleet.

The lower end is the highest of the bounds of `lagrangian`, `frequencies`, `shared_state` and `subfleets`, which are
proved. The upper end is the cost of the best known policy, simulated on fresh random numbers, plus the simulation's
error at a confidence of 99.9%. Every shipped heuristic is a candidate for that policy, unless a bound shows that it
cannot win. All seeds are fixed, so every call gives the same.
"""

import dataclasses
import math
from typing import NamedTuple

from cbm_envs import Fleet
from exact import cache, progress
from exact.fleet import frequencies, lagrangian, lstd, plain_data, rules, shared_state, subfleets, trials
from exact.fleet.lagrangian import Relaxation
from exact.fleet.periods import check_unit_size
from exact.fleet.values import STEP_OVERHEAD, ApproximateValues
from exact.policies import Policy
from exact.results import Solution
from exact.simulation import estimates
from exact.simulation.estimates import Estimate

_CONFIDENCE = 0.998  # two-sided
_SEED = 7_000_003  # far from the seeds that users score with
_MACHINE_STEPS = 12_000_000
_UNSEEN_FAILURES = 10  # at that confidence, an interval allows for about so many
_TOLERATED_ALLOWANCE = 0.4  # standard errors of a trial, which is about half of the final sampling error
_MAX_EXTENSION = 2.5  # times the usual steps, to bring the allowance down to that
_FAR_FROM_BOUND = 1.25
_NOISE = 3  # standard errors of a trial
_LOOKAHEAD_DESCRIPTION = (
    "start a group when its members' gains from starting now pay for the set-up, and raise rates, the cheapest first, "
    "until the production target is met"
)


class Candidate(NamedTuple):
    """A policy that may be the best known one."""

    rule: trials.Rule
    description: str
    trial_cost: trials.Cost
    values: ApproximateValues  # those that take most noise out of its simulation


def _full_rate_rules(model: Fleet, relaxation: Relaxation, cost_to_beat: float) -> list[rules.Thresholds]:
    """Tune the rules that never slow down, unless the lower bound for such rules shows that none can win."""
    at_full_rate = dataclasses.replace(model, adjustable_rate=False)
    if lagrangian.best_relaxation(at_full_rate).bound > cost_to_beat:
        return []
    progress.report("tuning the thresholds")
    threshold = rules.best_threshold(model, relaxation)
    opportunistic = rules.best_opportunistic(model, relaxation, threshold)
    return list(dict.fromkeys([opportunistic, threshold, rules.run_to_failure(model)]))


def _candidates(model: Fleet, relaxation: Relaxation) -> list[Candidate]:
    """Return the candidates, the cheapest in a long trial first."""
    progress.report("tuning the prices")
    priced = rules.priced(model, relaxation)
    fitted = lstd.improve(priced)
    yardstick = priced.values if fitted is None else fitted.fitted.values

    def candidate(rule: trials.Rule, description: str, values: ApproximateValues) -> Candidate:
        # One yardstick serves all, as the errors that it leaves are then much the same for each.
        return Candidate(rule, description, trials.long_cost(rule, yardstick), values)

    progress.report("comparing the candidates")
    candidates = [candidate(priced, _LOOKAHEAD_DESCRIPTION, yardstick)]
    if fitted is not None:
        candidates.insert(0, candidate(fitted, _LOOKAHEAD_DESCRIPTION, yardstick))
    cost_to_beat = min(rival.trial_cost.mean + _NOISE * rival.trial_cost.standard_error for rival in candidates)
    simple_rules = _full_rate_rules(model, relaxation, cost_to_beat)
    if cost_to_beat > _FAR_FROM_BOUND * relaxation.bound:  # the prices are then a poor guide
        simple_rules += rules.best_slowed(model, relaxation)
    for rule in simple_rules:
        candidates.append(candidate(rule, rule.describe(model), rules.yardstick_of(model, relaxation)))
    return sorted(candidates, key=lambda rival: rival.trial_cost.mean)


def _steps_for(candidate: Candidate) -> int:
    """Return the length of the final simulation. It is longer if unseen failures would be most of its error."""
    values = candidate.values
    usual_steps = _MACHINE_STEPS // (values.model.units + STEP_OVERHEAD)
    tolerated_per_period = _TOLERATED_ALLOWANCE * candidate.trial_cost.standard_error * values.model.period
    if tolerated_per_period == 0:  # nothing varies, as when all units rest
        return usual_steps
    wanted_steps = _UNSEEN_FAILURES * values.worst() / tolerated_per_period
    return int(min(max(wanted_steps, usual_steps), _MAX_EXTENSION * usual_steps))


def _simulate(candidate: Candidate) -> Estimate:
    policy = trials.as_policy(candidate.values.model, candidate.rule, candidate.description)
    return estimates.of_policy(policy, _SEED, _steps_for(candidate), _CONFIDENCE, candidate.values)


def _winner(candidates: list[Candidate]) -> tuple[Candidate, Estimate]:
    """Simulate the favourite. If its trial turns out to have flattered it, simulate those that may now be better."""
    progress.report("simulating the best policy")
    winner = candidates[0]
    best_estimate = _simulate(winner)
    for rival in candidates[1:]:
        rival_cost = rival.trial_cost.mean + _NOISE * rival.trial_cost.standard_error
        if rival_cost >= best_estimate.value:
            continue
        estimate = _simulate(rival)
        if estimate.value < best_estimate.value:
            winner = rival
            best_estimate = estimate
    return winner, best_estimate


def lower_bound(model: Fleet, relaxation: Relaxation) -> float:
    """Return the highest of the proved bounds. Each of the last three is 0 where it does not apply."""
    return max(
        relaxation.bound,
        frequencies.lower_bound(model),
        shared_state.lower_bound(model, due_level=max(relaxation.start_level, 1)),
        subfleets.lower_bound(model, relaxation.production_price),
    )


def _metrics(model: Fleet, estimate: Estimate) -> dict[str, float]:
    return {
        "production": estimate.metrics["rate"] * model.period,
        "failure_rate": estimate.metrics["failure"],
        "maintenance_rate": estimate.metrics["maintenance"],
        "setup_rate": estimate.metrics["setup_cost"] / model.setup_cost if model.setup_cost else math.nan,
    }


def _policy_as_data(candidate: Candidate) -> cache.Data:
    return {"rule": plain_data.from_rule(candidate.rule), "description": candidate.description}


def _policy_from(model: Fleet, data: cache.Data) -> Policy:
    return trials.as_policy(model, plain_data.to_rule(model, data["rule"]), data["description"])


@cache.kept
def _search_favourite(model: Fleet) -> cache.Data:
    candidates = _candidates(model, lagrangian.best_relaxation(model))
    return _policy_as_data(candidates[0])


def favourite(model: Fleet) -> Policy:
    """Return the policy that does best in the trials, without the simulation that a bracket needs."""
    check_unit_size(model)
    return _policy_from(model, _search_favourite(model))


@cache.kept
def _search(model: Fleet) -> cache.Data:
    progress.report("pricing crews and production")
    relaxation = lagrangian.best_relaxation(model)
    winner, estimate = _winner(_candidates(model, relaxation))

    low = lower_bound(model, relaxation)
    value = max(estimate.value, low)
    high = max(float(estimate.interval[1]), value)
    return {
        "value": value,
        "bounds": (low, high),
        "policy": _policy_as_data(winner),
        "details": {"crew_price": relaxation.crew_price, "production_price": relaxation.production_price},
        "metrics": _metrics(model, estimate),
        "values": plain_data.from_values(winner.values),
    }


def solve(model: Fleet) -> Solution:
    """Find a lower bound, and the best known policy with its simulated value."""
    check_unit_size(model)
    result = _search(model)
    return Solution(
        value=result["value"],
        bounds=tuple(result["bounds"]),
        certified=False,
        policy=_policy_from(model, result["policy"]),
        details=result["details"],
        measure=result["metrics"].copy,
        regrets=plain_data.to_values(model, result["values"]),
        simulated=("value", "metrics"),
    )
