"""The optimal policy of BufferPM, with bounds on its lost demand.

The lower bound comes from policy iteration. The upper bound is the final policy's value, measured without any discount.
"""

from functools import partial

import numpy as np

from cbm_envs import BufferPM
from cbm_envs.engine.compiled import Array
from exact import progress
from exact.buffer import policy_iteration
from exact.buffer.cycles import Cycles
from exact.buffer.evaluation import measure_table
from exact.buffer.regrets import BufferRegrets
from exact.policies import Policy
from exact.results import Solution, are_tight


def _act(model: BufferPM, maintain: Array, observations: Array) -> Array:
    ages, stock = model.mechanics.read(observations)
    levels = stock + model.max_backlog
    return model.action(maintain[ages, levels] & model.mechanics.running(observations))


def table_policy(model: BufferPM, maintain: Array, description: str) -> Policy:
    """Return the policy that starts maintenance where the table [age, level] says."""
    return Policy(model, partial(_act, model, maintain), description)


def _control_limits(model: BufferPM, maintain: Array) -> dict[int, int | None]:
    """Return the first age at which to maintain, for each stock, or None for never."""
    limits: dict[int, int | None] = {}
    for level, first_age in enumerate(maintain.argmax(axis=0)):
        stock = level - model.max_backlog
        limits[stock] = int(first_age) if maintain[first_age, level] else None
    return limits


def _describe(model: BufferPM, limits: dict[int, int | None], is_control_limit_rule: bool) -> str:
    maintained_stocks = [stock for stock, age in limits.items() if age is not None]
    if not maintained_stocks:
        return "never start preventive maintenance"
    if not is_control_limit_rule:
        return "start preventive maintenance only at some ages of each stock level; see the picture of the policy"
    full_half_and_empty = sorted({model.capacity, model.capacity // 2, 0}, reverse=True)
    shown_stocks = [stock for stock in full_half_and_empty if limits[stock] is not None]
    if not shown_stocks:
        shown_stocks = [max(maintained_stocks)]
    examples = ", ".join(f"from age {limits[stock]} at stock {stock}" for stock in shown_stocks)
    return f"start preventive maintenance {examples}"


def solve(model: BufferPM) -> Solution:
    """Find the optimum and its bounds."""
    cycles = Cycles(model)
    values, lower_bound, rounding = policy_iteration.iterate(cycles)

    progress.report("measuring the policy")
    maintain = values.run_on - values.preventive > rounding
    value, metrics, _ = measure_table(cycles, maintain)
    low = float(np.clip(lower_bound, 0, value))
    high = float(value * (1 + 1e-12) + 1e-14 * model.demand_rate)

    limits = _control_limits(model, maintain)
    is_control_limit_rule = bool((maintain[1:] >= maintain[:-1]).all())
    return Solution(
        value=value,
        bounds=(low, high),
        certified=are_tight(model, (low, high)),
        policy=table_policy(model, maintain, _describe(model, limits, is_control_limit_rule)),
        details={"control_limit_by_stock": limits, "is_control_limit_rule": is_control_limit_rule},
        measure=metrics.copy,
        regrets=BufferRegrets(cycles, value, values),
    )
