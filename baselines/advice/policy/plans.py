"""The cheapest rule for a machine, perhaps under a cap on its failures, and what following it will bring."""

import dataclasses
import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from baselines.advice import numbers
from baselines.advice.asset import Asset
from baselines.advice.policy import plant
from baselines.advice.policy.plant import Cycles
from baselines.advice.policy.rules import MarginRule, OptimalRule, RateRule, Rule, StandIn
from baselines.advice.wear import uncertainty
from baselines.advice.wear.forecast import Forecaster
from baselines.advice.wear.model import WearModel
from cbm_envs import CBMP
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from exact import progress, solvers
from exact.cbmp import evaluation
from exact.results import Measurement

# The margins that are tried, in standard deviations. The first runs to failure.
_LEAST_MARGINS = np.append(-np.inf, np.sinh(np.linspace(np.arcsinh(-3), np.arcsinh(300), 600)))
_QUICK_WORK = 50_000_000  # a model with more levels² times periods is measured on fewer draws
_LARGEST_PENALTY = 1e8  # on a failure, in the costs of a cycle
_HALVINGS = 9


class Draws(NamedTuple):
    """A rule's long-run figures under each of these plausible models."""

    models: list[WearModel]
    cost_rates: Array
    failure_shares: Array


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """A rule, and what it promises.

    Attributes:
        rule: The rule.
        cost_rate: Its long-run cost per time unit.
        time_to_maintenance: The mean length of a cycle.
        failure_share: The share of the cycles that end in a failure.
        find_draws: Calculates `draws`.
        uncapped_cost_rate: The cost rate of the cheapest rule, if this one was chosen under a cap on the failures.
    """

    rule: Rule
    cost_rate: float
    time_to_maintenance: float
    failure_share: float
    find_draws: Callable[[], Draws]
    uncapped_cost_rate: float | None = None

    @cached_property
    def draws(self) -> Draws:
        """The same figures under each model that the fit allows."""
        return self.find_draws()


def best_plan(asset: Asset, model: CBMP, forecaster: Forecaster, max_risk: float | None) -> Plan:
    """Find the cheapest rule in which at most `max_risk` of the cycles end in a failure."""
    if asset.choice is None:
        return _under_cap(partial(_optimal_plan, asset, model), model, max_risk)
    progress.report("simulating the advice")
    worlds = asset.plausible_models()
    if model.adjustable_rate:
        stand_in = StandIn(forecaster, model)
        return _under_cap(partial(_rate_plan, forecaster, worlds, model, stand_in), model, max_risk)
    return _margin_plan(forecaster, worlds, model, max_risk)


def _simulated_plan(rule: Rule, worlds: list[WearModel], cycles: Cycles) -> Plan:
    draws = Draws(worlds, cycles.cost_rate, cycles.failure)
    return Plan(
        rule=rule,
        cost_rate=float(cycles.cost_rate.mean()),
        time_to_maintenance=float(np.median(cycles.length)),
        failure_share=float(cycles.failure.mean()),
        find_draws=lambda: draws,
    )


def _margin_plan(forecaster: Forecaster, worlds: list[WearModel], model: CBMP, max_risk: float | None) -> Plan:
    tried = plant.try_margins(forecaster, worlds, model, _LEAST_MARGINS)
    cost_rates = tried.cost_rate.mean(axis=1)
    failure_shares = tried.failure.mean(axis=1)
    is_allowed = np.isfinite(cost_rates)
    cheapest = cost_rates.min()
    if max_risk is not None:
        _check_reachable(max_risk, failure_shares[is_allowed].min())
        is_allowed &= failure_shares <= max_risk

    # Many margins can give the same cycles. The middle one is furthest from those that are known to be worse.
    cost_rates = np.where(is_allowed, cost_rates, np.inf)
    ties = np.flatnonzero(cost_rates <= cost_rates.min() * (1 + 1e-9))
    best = 0 if ties[0] == 0 else ties[len(ties) // 2]
    rule = MarginRule(forecaster, model, float(_LEAST_MARGINS[best]))
    plan = _simulated_plan(rule, worlds, Cycles(*(figures[best] for figures in tried)))
    return dataclasses.replace(plan, uncapped_cost_rate=None if max_risk is None else float(cheapest))


def _with_penalty(model: CBMP, penalty: float) -> CBMP:
    return dataclasses.replace(model, corrective_cost=model.corrective_cost + penalty)


def _rate_plan(forecaster: Forecaster, worlds: list[WearModel], model: CBMP, stand_in: StandIn, penalty: float) -> Plan:
    rule = RateRule(stand_in, solvers.optimum(_with_penalty(stand_in.model, penalty)))
    return _simulated_plan(rule, worlds, plant.follow_rule(forecaster, worlds, model, rule))


def _failure_share(measured: Measurement) -> float:
    failure_rate = measured.metrics["failure_rate"]
    if failure_rate == 0:
        return 0.0
    return min(failure_rate * measured.metrics["time_to_maintenance"], 1.0)


def _optimal_plan(asset: Asset, model: CBMP, penalty: float) -> Plan:
    """Return CBMP's optimal policy with its exact figures, for parameters that are taken as exact."""
    solution = solvers.optimum(_with_penalty(model, penalty))
    measured = evaluation.measure(model, solution.policy.decide)

    def find_draws() -> Draws:
        worlds = [asset.wear_model]
        if asset.fitted:
            is_quick = model.mechanics.levels**2 * model.mechanics.timing.countdown <= _QUICK_WORK
            worlds = asset.plausible_models(uncertainty.DRAWS if is_quick else uncertainty.DRAWS // 4)
        results = [evaluation.measure(_with_wear(model, world), solution.policy.decide) for world in worlds]
        cost_rates = np.array([result.value for result in results])
        return Draws(worlds, cost_rates, np.array([_failure_share(result) for result in results]))

    return Plan(
        rule=OptimalRule(solution),
        cost_rate=measured.value,
        time_to_maintenance=measured.metrics["time_to_maintenance"],
        failure_share=_failure_share(measured),
        find_draws=find_draws,
    )


def _with_wear(model: CBMP, wear: WearModel) -> CBMP:
    return dataclasses.replace(
        model,
        max_wear=wear.max_wear,
        wear_std=wear.wear_std,
        idle_wear=wear.idle_wear,
        wear_exponent=wear.wear_exponent,
    )


def _under_cap(plan_with_penalty: Callable[[float], Plan], model: CBMP, max_risk: float | None) -> Plan:
    """Meet the cap by the smallest penalty on each failure that does so, which is the cap's Lagrange multiplier."""
    cheapest = plan_with_penalty(0.0)
    if max_risk is None:
        return cheapest
    best = cheapest
    if cheapest.failure_share > max_risk:
        life = model.failure_level / model.max_wear
        cycle_cost = (model.preventive_cost + model.corrective_cost + model.revenue * life) or 1.0
        too_low = 1e-3 * cycle_cost
        enough = _LARGEST_PENALTY * cycle_cost
        best = plan_with_penalty(enough)
        _check_reachable(max_risk, best.failure_share)
        for halving in range(_HALVINGS):
            progress.report(f"meeting the cap on the risk, step {halving + 1} of {_HALVINGS}")
            penalty = math.sqrt(too_low * enough)
            plan = plan_with_penalty(penalty)
            if plan.failure_share > max_risk:
                too_low = penalty
            else:
                enough = penalty
                best = min(plan, best, key=lambda candidate: candidate.cost_rate)
    return dataclasses.replace(best, uncapped_cost_rate=cheapest.cost_rate)


def _check_reachable(max_risk: float, lowest_share: float) -> None:
    if lowest_share > max_risk:
        raise checks.InputError(
            f"no policy meets max_risk={max_risk:g}: at best, {numbers.plain(lowest_share, 2)} of the cycles end in a "
            "failure; a shorter period or planning time would lower that"
        )
