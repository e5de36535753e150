"""The optimal policy of BufferPM, by policy iteration on the embedded chain.

A policy's gain g and relative values h solve  h = lost − g · time + P h  over the stock levels of a new machine. Given
those, one pass down the ages finds the best whole cycle from every level. The optimal gain is the same from any
start, but a policy on the way may have several closed classes. A vanishing discount keeps its equations solvable.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from cbm_envs import BufferPM
from cbm_envs.compiled import Array
from exact.buffer.cycles import LOST, TIME, Cycles
from exact.buffer.evaluation import measure_table
from exact.policies import Policy
from exact.results import Solution

_DISCOUNTS = (1e-4, 1e-9, 1e-14)
_MAX_STEPS = 500


class Values(NamedTuple):
    """Relative values of starting each kind of repair [level], and of running on [age, level]."""

    preventive: Array
    corrective: Array
    run_on: Array


def _act(model: BufferPM, maintain: Array, observations: Array) -> Array:
    age, stock = model._read(observations)
    return model.action(maintain[age, stock + model.max_backlog] & ~observations[:, 2:4].any(axis=1))


def table_policy(model: BufferPM, maintain: Array, description: str) -> Policy:
    return Policy(model, partial(_act, model, maintain), description)


def _evaluate(chain: tuple[Array, Array], discount: float) -> tuple[float, Array]:
    chances, totals = chain
    system = chances * (discount - 1)
    system.flat[:: len(system) + 1] += 1
    system[:, -1] = totals[:, TIME]  # h is 0 at a full buffer, and the gain takes its place among the unknowns
    # In reverse order: if that dense column came last, elimination would blow up its rounding.
    solution = np.linalg.solve(system[::-1, ::-1], totals[::-1, LOST])[::-1]
    return float(solution[-1]), np.append(solution[:-1], 0)


def _best_cycle(cycles: Cycles, gain: float, relative: Array) -> Values:
    preventive, corrective = cycles.totals[:2, :, LOST] - gain * cycles.totals[:2, :, TIME] + cycles.after @ relative
    run_on, older = np.empty((len(cycles.hazard), len(relative))), corrective
    for age in range(len(run_on) - 1, -1, -1):
        run_on[age] = (older + cycles.hazard[age] * (corrective - older))[cycles.grown] - gain
        older = np.minimum(run_on[age], preventive)
    return Values(preventive, corrective, run_on)


def _describe(model: BufferPM, limits: dict[int, int | None], monotone: bool) -> str:
    ages = {stock: age for stock, age in limits.items() if age is not None}
    if not ages:
        return "never start preventive maintenance"
    if not monotone:
        return "start preventive maintenance only at some ages of each stock level; see the picture of the policy"
    shown = [stock for stock in dict.fromkeys((model.capacity, model.capacity // 2, 0)) if stock in ages] or [max(ages)]
    return "start preventive maintenance " + ", ".join(f"from age {ages[stock]} at stock {stock}" for stock in shown)


def solve(model: BufferPM) -> Solution:
    cycles = Cycles(model)
    maintain = np.zeros((len(model.hazard), model._levels), bool)
    chain = cycles.embed(maintain)
    for discount in _DISCOUNTS:
        for _ in range(_MAX_STEPS):
            gain, relative = _evaluate(chain, discount)
            values = _best_cycle(cycles, gain, relative * (1 - discount))
            noise = 1e-14 * max(np.abs(values.corrective).max(), np.abs(values.preventive).max(), 1)
            saving = values.run_on - values.preventive
            residual = np.minimum(values.run_on[0], values.preventive) - relative
            improved = np.where(np.abs(saving) > noise, saving > 0, maintain)
            # Each age of a cycle may hide a saving below the noise.
            if residual.min() > -max((100 + len(maintain)) * noise, discount * 1e-2) or (improved == maintain).all():
                break
            maintain, chain = improved, cycles.embed(improved)

    maintain = saving > noise
    value, metrics, _ = measure_table(cycles, maintain)
    low = gain + min(residual.min(), 0) - 10 * noise  # a cycle lasts at least one period
    if value - low > 1e-7 * max(value, model.demand_rate):
        raise RuntimeError(f"policy iteration did not converge: the optimum lies between {low} and {value}")
    first = maintain.argmax(axis=0)
    limits = {level - model.max_backlog: int(age) if maintain[age, level] else None for level, age in enumerate(first)}
    monotone = bool((maintain[1:] >= maintain[:-1]).all())
    policy = table_policy(model, maintain, _describe(model, limits, monotone))
    details = {"control_limit_by_stock": limits, "is_control_limit_rule": monotone}
    return Solution(
        value, (float(np.clip(low, 0, value)), float(value + noise)), True, policy, details, metrics.copy, values
    )
