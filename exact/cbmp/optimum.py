"""The optimal policy of CBMP, with bounds on its cost.

The upper bound is the value of the policy, measured apart from the calculation that found it. For the lower bound, take
any gain g and values h. The h terms cancel along a run, so no policy costs less than

    g + min over states and actions of { cost − g + E[h(s')] − h(s) },

which is g plus the least residual.
"""

from functools import partial

import numpy as np

from cbm_envs import CBMP
from cbm_envs.engine.compiled import Array
from exact import progress
from exact.cbmp.evaluation import measure_table
from exact.cbmp.free_rates import FreeRates
from exact.cbmp.limits import check_size
from exact.cbmp.planning import Plan, best_plan, has_free_rates, period_operator
from exact.cbmp.regrets import CBMPRegrets
from exact.policies import Policy
from exact.results import Solution, are_tight
from exact.wording import Wording


def _act(model: CBMP, rates: Array, schedule: Array, observations: Array) -> Array:
    levels, periods_left = model.mechanics.read(observations)
    layers = model.mechanics.layer_of(periods_left)
    requests = schedule[levels] & (periods_left == 0)
    return model.action(rates[layers, levels], requests)


def _describe(model: CBMP, plan: Plan) -> tuple[Wording, dict[str, float]]:
    """Return the policy in words, and its own numbers."""
    first_request = int(plan.schedule.argmax())
    levels = {"threshold": round(first_request * model.level_step, 12)}
    details = dict(levels)
    if model.block_length is not None:
        details = {"block_length": model.block_length}
        maintenance = f"maintain every {model.block_length:g} {{time_unit}}"
    elif not plan.schedule[:-1].any():
        maintenance = "schedule no maintenance before a failure"
    elif plan.schedule[first_request:].all():
        maintenance = "schedule maintenance at {threshold}"
    else:
        maintenance = "schedule maintenance at {threshold}, though not at every level {above} it"

    slowed_levels = np.flatnonzero((plan.rates[:, :-1] < 1).any(axis=0))
    if len(slowed_levels) == 0:
        production = "run at full rate"
    else:
        levels["first_slowed"] = float(slowed_levels[0] * model.level_step)
        production = "lower the rate when failure threatens (from level {first_slowed} at the earliest)"
    return Wording(f"{maintenance}, and {production}", levels), details


def _bounds(model: CBMP, plan: Plan, value: float, tried_all_rates: bool) -> tuple[float, float]:
    """Bound the optimum, per time unit. Residuals over only some of the rates prove nothing."""
    scale = max(np.abs(plan.relative_values).max(), model.mechanics.largest_reward)
    rounding = 1e-14 * scale
    high = float(value + rounding / model.period)
    if not tried_all_rates:
        return 0.0, high
    low = (plan.gain + plan.residual - rounding) / model.period
    return float(np.clip(low, 0, value)), high


def solve(model: CBMP) -> Solution:
    """Find the optimum and its bounds."""
    periods = len(model.mechanics.timing.layers)
    fewest_rates = 1 if model.continuous else len(model.mechanics.rates)
    check_size(model, fewest_rates, periods)  # before the operator allocates its tables
    operator = period_operator(model)
    check_size(model, operator.rate_count, periods)
    plan = best_plan(model, operator)
    tried_all_rates = isinstance(operator, FreeRates) or not has_free_rates(model)
    del operator  # its tables are as large as those that the measurement needs

    progress.report("measuring the policy")
    value, metrics, _ = measure_table(model, plan.rates, plan.schedule)
    bounds = _bounds(model, plan, value, tried_all_rates)
    wording, details = _describe(model, plan)
    rule = partial(_act, model, plan.rates, plan.schedule)
    return Solution(
        value=value,
        bounds=bounds,
        certified=are_tight(model, bounds),
        policy=Policy(model, rule, wording.text(), wording=wording),
        details=details,
        measure=(metrics | details).copy,
        regrets=CBMPRegrets(model, plan.gain, plan.relative_values),
    )
