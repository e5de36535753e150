"""The optimal policy of BufferPM, by policy iteration on the embedded chain.

A policy's gain g and relative values h solve  h = lost − g · time + P h  over the stock levels of a new machine. Given
those, one pass down the ages finds the best whole cycle from every level. The optimal gain is the same from any
start, but a policy on the way may have several closed classes. A vanishing discount keeps its equations solvable.

The upper bound is the final policy's value, measured without any discount. For the lower bound: if no cycle from any
level falls short of h by more than r, then no policy costs less than g − r, as a cycle lasts at least one period.

Costs here are the lost demand less the whole demand. A very long repair then adds nothing, where it would otherwise add
two huge numbers that cancel.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from cbm_envs import BufferPM
from cbm_envs.buffer.dynamics import Decision
from cbm_envs.engine.compiled import Array, jit
from exact import progress
from exact.buffer.cycles import TIME, Cycles
from exact.buffer.evaluation import measure_table
from exact.policies import Policy
from exact.results import Regrets, Solution, are_tight

_DISCOUNTS = (1e-4, 1e-9, 1e-14)
_MAX_STEPS = 500
_TIE = 1e-5  # of a period's demand, per cycle
_DENSE_LEVELS = 300  # up to here, a dense solve is the faster one


class Values(NamedTuple):
    """Relative values of starting each kind of repair [level], and of running on [age, level]."""

    preventive: Array
    corrective: Array
    run_on: Array


class BufferRegrets(Regrets):
    """Regrets by the relative values of an optimum."""

    model: BufferPM

    def __init__(self, model: BufferPM, base: float, values: Values) -> None:
        super().__init__(model, base)
        self.values = values

    def of(self, observations: Array, decisions: Array) -> Array:
        """Return the regret of each decision. During a repair there is none."""
        age, stock = self.model.mechanics.read(observations)
        level = stock + self.model.max_backlog
        saving = self.values.run_on[age, level] - self.values.preventive[level]
        regrets = np.maximum(np.where(decisions[:, Decision.MAINTAIN] > 0, -saving, saving), 0)
        return np.asarray(regrets * self.model.mechanics.running(observations))


def _act(model: BufferPM, maintain: Array, observations: Array) -> Array:
    age, stock = model.mechanics.read(observations)
    return model.action(maintain[age, stock + model.max_backlog] & model.mechanics.running(observations))


def table_policy(model: BufferPM, maintain: Array, description: str) -> Policy:
    """Return the policy that starts maintenance where the table [age, level] says."""
    return Policy(model, partial(_act, model, maintain), description)


@jit
def _after_repair(values: Array, demand: int, ending: Array, again: float) -> Array:
    """Return the expected value at the end of a repair that begins at each level."""
    expected = np.full(len(values), values[0])
    for level in range(1, len(values)):
        expected[level] = again * expected[max(level - demand, 0)]
        for n in range(len(ending)):
            expected[level] += ending[n] * values[max(level - (n + 1) * demand, 0)]
    return expected


@jit
def _run_on(hazard: Array, grown: Array, preventive: Array, corrective: Array, period_cost: float) -> Array:
    run_on, older = np.empty((len(hazard), len(grown))), corrective.copy()
    for age in range(len(hazard) - 1, -1, -1):
        for level, after in enumerate(grown):
            run_on[age, level] = (1 - hazard[age]) * older[after] + hazard[age] * corrective[after] + period_cost
        for level in range(len(grown)):
            older[level] = min(run_on[age, level], preventive[level])
    return run_on


def _factorise_in_reverse(system: Array) -> Callable[[Array], Array]:
    """Return a solver of the system. If the gain's dense column came last, elimination would blow up its rounding."""
    factors = scipy.linalg.lu_factor(system[::-1, ::-1])
    return lambda right: scipy.linalg.lu_solve(factors, right[::-1])[::-1]


class _Iteration:
    """The two steps of policy iteration."""

    def __init__(self, cycles: Cycles) -> None:
        self._cycles, demand, size = cycles, cycles.model.demand_rate, len(cycles.grown)
        # A repair serves as much demand as it takes from the stock.
        level = np.arange(size, dtype=float)
        served = [level - _after_repair(level, demand, repair.ending, repair.again) for repair in cycles.repairs]
        self._totals = np.stack([-np.array([*served, np.full(size, demand)]), cycles.totals[..., TIME]], axis=-1)

    def _sparse_system(self, stops: Array, times: Array, discount: float) -> Any:
        """The values at the start of each kind of repair are unknowns too, which keeps every row short."""
        cycles, size = self._cycles, len(times)
        identity, above_floor = scipy.sparse.identity(size), (np.arange(size) > 0)[:, None]
        first_row: list[Any] = [scipy.sparse.hstack([scipy.sparse.eye(size, size - 1), times[:, None]])]
        rows = [first_row]
        for kind, repair in enumerate(cycles.repairs):
            first_row.append(-cycles.moves(stops[kind], np.arange(stops.shape[2]) * cycles.surplus))
            falls = -cycles.model.demand_rate * np.arange(1, len(repair.ending) + 1)
            ends = cycles.moves(np.where(above_floor, repair.ending, falls == falls[0]), falls)
            ends = ends @ scipy.sparse.diags(np.append(np.full(size - 1, discount - 1), 0))
            again = identity - cycles.moves(above_floor * repair.again, falls[:1])
            rows.append([ends, *(again if other == kind else None for other in range(2))])
        return scipy.sparse.bmat(rows, "csc")

    def evaluate(self, maintain: Array, discount: float) -> tuple[float, Array]:
        """Return a policy's gain and relative values. A full buffer has the value 0, and the gain takes its place."""
        stops, totals = self._cycles.run(maintain, self._totals)
        costs, times = totals.T
        longest = times.max()
        if len(costs) <= _DENSE_LEVELS:
            system = self._cycles.chances(stops) * (discount - 1)
            system.flat[:: len(system) + 1] += 1
            system[:, -1] = times / longest
            right, solve_for = costs, _factorise_in_reverse(system)
        else:
            system, right = self._sparse_system(stops, times / longest, discount), np.pad(costs, (0, 2 * len(costs)))
            solve_for = scipy.sparse.linalg.splu(system).solve
        solution = solve_for(right)
        solution = (solution + solve_for(right - system @ solution))[: len(costs)]  # corrects the rounding
        return float(solution[-1] / longest), np.append(solution[:-1], 0)

    def best_cycle(self, gain: float, relative: Array) -> Values:
        """Return the values of the best cycles that end in `relative`."""
        cycles, demand = self._cycles, self._cycles.model.demand_rate
        preventive, corrective = (
            self._totals[kind] @ [1, -gain] + _after_repair(relative, demand, repair.ending, repair.again)
            for kind, repair in enumerate(cycles.repairs)
        )
        run_on = _run_on(cycles.hazard, cycles.grown, preventive, corrective, -demand - gain)
        return Values(preventive, corrective, run_on)


def _describe(model: BufferPM, limits: dict[int, int | None], monotone: bool) -> str:
    ages = {stock: age for stock, age in limits.items() if age is not None}
    if not ages:
        return "never start preventive maintenance"
    if not monotone:
        return "start preventive maintenance only at some ages of each stock level; see the picture of the policy"
    shown = [stock for stock in dict.fromkeys((model.capacity, model.capacity // 2, 0)) if stock in ages] or [max(ages)]
    return "start preventive maintenance " + ", ".join(f"from age {ages[stock]} at stock {stock}" for stock in shown)


def _iterate(cycles: Cycles) -> tuple[Values, float, float]:
    """Return the final values, the lower bound that they prove, and the size of their rounding errors."""
    model, iteration, steps = cycles.model, _Iteration(cycles), 0
    maintain = np.zeros((len(model.hazard), model.mechanics.levels), bool)
    for discount in _DISCOUNTS:
        for _ in range(_MAX_STEPS):
            progress.report(f"policy iteration, step {(steps := steps + 1)}")
            gain, relative = iteration.evaluate(maintain, discount)
            values = iteration.best_cycle(gain, relative * (1 - discount))
            new_machine = np.minimum(values.run_on[0], values.preventive)
            noise = 1e-14 * max(np.abs(new_machine).max(), np.abs(relative).max(), model.demand_rate)
            lost = model.demand_rate + gain
            saving, residual = values.run_on - values.preventive, (new_machine - relative).min()
            # Nothing beats a policy that loses no demand. Many such policies tie, and rounding would wander among them.
            if discount < _DISCOUNTS[0] and lost < noise and residual > -_TIE * model.demand_rate:
                return values, 0.0, noise
            improved = (saving > noise) | (maintain & (saving >= -noise))
            # Each age of a cycle may hide a saving below the noise. Only a tiny optimum needs more digits than that.
            enough = np.clip(1e-6 * lost, 10 * noise, (100 + len(maintain)) * noise)
            if residual > -max(enough, discount * 1e-2) or (improved == maintain).all():
                break
            maintain = improved
    return values, lost + min(residual, 0) - 10 * noise, noise


def solve(model: BufferPM) -> Solution:
    """Find the optimum and its bounds."""
    cycles = Cycles(model)
    values, low, noise = _iterate(cycles)
    progress.report("measuring the policy")
    maintain = values.run_on - values.preventive > noise
    value, metrics, _ = measure_table(cycles, maintain)
    bounds = (float(np.clip(low, 0, value)), float(value * (1 + 1e-12) + 1e-14 * model.demand_rate))
    first = maintain.argmax(axis=0)
    limits = {level - model.max_backlog: int(age) if maintain[age, level] else None for level, age in enumerate(first)}
    monotone = bool((maintain[1:] >= maintain[:-1]).all())
    policy = table_policy(model, maintain, _describe(model, limits, monotone))
    details = {"control_limit_by_stock": limits, "is_control_limit_rule": monotone}
    regrets = BufferRegrets(model, value, values)
    return Solution(value, bounds, are_tight(model, bounds), policy, details, metrics.copy, regrets)
