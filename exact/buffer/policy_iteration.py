"""Policy iteration on the embedded chain of BufferPM.

A policy's gain g and relative values h solve

    h = cost − g · time + P h

over the stock levels of a new machine. Given those, one pass down the ages finds the best whole cycle from every level.
The optimal gain is the same from any start, but a policy on the way may have several closed classes. A vanishing
discount keeps its equations solvable.

If no cycle from any level falls short of h by more than r, then no policy costs less than g − r, as a cycle lasts at
least one period. That is the lower bound.

Costs here are the lost demand less the whole demand. A very long repair then adds nothing, where it would otherwise add
two huge numbers that cancel.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from cbm_envs.engine.compiled import Array, jit
from exact import progress
from exact.buffer.cycles import CORRECTIVE_REPAIR, PREVENTIVE_REPAIR, Cycles
from exact.buffer.repairs import TIME, expected_at_end

_DISCOUNT_RATES = (1e-4, 1e-9, 1e-14)  # per cycle
_MAX_STEPS = 500  # at each of them
_TIE = 1e-5  # of a period's demand, per cycle
_DENSE_LEVELS = 300  # up to here, a dense solve is the faster one


class ActionValues(NamedTuple):
    """Relative values, if the best decisions follow.

    Attributes:
        preventive: [level]: of starting a preventive repair.
        corrective: [level]: of starting a corrective repair.
        run_on: [age, level]: of running for a period.
    """

    preventive: Array
    corrective: Array
    run_on: Array


class Outcome(NamedTuple):
    """The end of policy iteration.

    Attributes:
        values: The final action values.
        lower_bound: What they prove of the lost demand per period.
        rounding: The size of their rounding errors.
    """

    values: ActionValues
    lower_bound: float
    rounding: float


@jit
def run_on_values(hazard: Array, next_level: Array, preventive: Array, corrective: Array, period_cost: float) -> Array:
    """Work down the ages, with q as the hazard and x' as the level after a running period.

    run_on(i, x) = period_cost + q_i · corrective(x') + (1 − q_i) · min{ run_on(i + 1, x'), preventive(x') }
    """
    run_on = np.empty((len(hazard), len(next_level)))
    best_when_older = corrective.copy()  # at the last age it has no weight, as failure is certain
    for age in range(len(hazard) - 1, -1, -1):
        for level, after in enumerate(next_level):
            survives = (1 - hazard[age]) * best_when_older[after]
            fails = hazard[age] * corrective[after]
            run_on[age, level] = survives + fails + period_cost
        for level in range(len(next_level)):
            best_when_older[level] = min(run_on[age, level], preventive[level])
    return run_on


def _factorise_in_reverse(system: Array) -> Callable[[Array], Array]:
    """Return a solver of the system. If the gain's dense column came last, elimination would blow up its rounding."""
    factors = scipy.linalg.lu_factor(system[::-1, ::-1])

    def solve(right_side: Array) -> Array:
        return np.asarray(scipy.linalg.lu_solve(factors, right_side[::-1])[::-1])

    return solve


def _shift_matrix(probabilities: Array, shifts: Array) -> Any:
    """Return the sparse matrix that moves each level by `shifts[j]`, with the probability `probabilities[level, j]`."""
    size = len(probabilities)
    levels, j = np.nonzero(probabilities)
    targets = np.clip(levels + shifts[j], 0, size - 1)
    return scipy.sparse.csc_array((probabilities[levels, j], (levels, targets)), (size, size))


class _Steps:
    """The two steps of policy iteration.

    In the equations of a policy, a full buffer has h = 0, and the gain takes its place as the last unknown.
    """

    def __init__(self, cycles: Cycles) -> None:
        self._cycles = cycles
        self._demand = cycles.model.demand_rate
        levels = np.arange(cycles.model.mechanics.levels, dtype=float)
        # The cost is minus the demand that is served. A repair serves as much as it takes from the stock.
        served = [levels - self._after_repair(kind, levels) for kind in (PREVENTIVE_REPAIR, CORRECTIVE_REPAIR)]
        served.append(np.full(len(levels), self._demand))
        self._costs_and_times = np.stack([-np.array(served), cycles.part_totals[..., TIME]], axis=-1)

    def _after_repair(self, kind: int, values: Array) -> Array:
        repair = self._cycles.repairs[kind]
        return expected_at_end(values, self._demand, repair.p_end, repair.p_again)

    def _dense_system(self, repair_starts: Array, times: Array, discount: float) -> Array:
        system = self._cycles.transitions(repair_starts) * -discount
        system[np.diag_indices(len(system))] += 1
        system[:, -1] = times
        return system

    def _sparse_system(self, repair_starts: Array, times: Array, discount: float) -> Any:
        """Take the values w at the start of each kind of repair as unknowns too, which keeps every row short.

        h + g · time − Σ_kind P(repair starts) w_kind = cost
        w_kind − P(begins again) w_kind − discount · P(ends) h = 0
        """
        size = len(times)
        h_and_gain = scipy.sparse.hstack([scipy.sparse.eye(size, size - 1), times[:, None]])
        minus_discounted_h = scipy.sparse.diags(np.append(np.full(size - 1, -discount), 0))
        rises = np.arange(repair_starts.shape[2]) * self._cycles.surplus

        blocks: list[list[Any]] = [[h_and_gain, None, None], [None, None, None], [None, None, None]]
        for kind, repair in enumerate(self._cycles.repairs):
            p_end = np.tile(repair.p_end, (size, 1))
            p_again = np.full((size, 1), repair.p_again)
            # A repair that begins at level 0 also ends there, however long it takes.
            p_end[0] = 0
            p_end[0, 0] = 1
            p_again[0] = 0

            falls = -self._demand * np.arange(1, len(repair.p_end) + 1)
            w = 1 + kind  # the block of this repair's unknowns and equations
            blocks[0][w] = -_shift_matrix(repair_starts[kind], rises)
            blocks[w][0] = _shift_matrix(p_end, falls) @ minus_discounted_h
            blocks[w][w] = scipy.sparse.identity(size) - _shift_matrix(p_again, falls[:1])
        return scipy.sparse.bmat(blocks, "csc")

    def evaluate(self, maintain: Array, discount: float) -> tuple[float, Array]:
        """Return a policy's gain and relative values."""
        repair_starts, totals = self._cycles.run(maintain, self._costs_and_times)
        costs, times = totals.T
        size = len(costs)
        time_scale = times.max()  # keeps the gain's column as large as the others
        if size <= _DENSE_LEVELS:
            system = self._dense_system(repair_starts, times / time_scale, discount)
            right_side = costs
            solve = _factorise_in_reverse(system)
        else:
            system = self._sparse_system(repair_starts, times / time_scale, discount)
            right_side = np.pad(costs, (0, 2 * size))
            solve = scipy.sparse.linalg.splu(system).solve
        solution = solve(right_side)
        solution = solution + solve(right_side - system @ solution)  # corrects the rounding
        gain = float(solution[size - 1] / time_scale)
        return gain, np.append(solution[: size - 1], 0)

    def improve(self, gain: float, end_values: Array) -> ActionValues:
        """Return the action values of the best cycles that end in `end_values`."""
        cycles = self._cycles
        net_costs = self._costs_and_times @ [1, -gain]
        preventive = net_costs[PREVENTIVE_REPAIR] + self._after_repair(PREVENTIVE_REPAIR, end_values)
        corrective = net_costs[CORRECTIVE_REPAIR] + self._after_repair(CORRECTIVE_REPAIR, end_values)
        run_on = run_on_values(cycles.hazard, cycles.next_level, preventive, corrective, -self._demand - gain)
        return ActionValues(preventive, corrective, run_on)


def iterate(cycles: Cycles) -> Outcome:
    """Improve on the policy that never maintains, until nothing is gained, at ever smaller discount rates."""
    demand = cycles.model.demand_rate
    ages = len(cycles.hazard)
    steps = _Steps(cycles)
    maintain = np.zeros((ages, cycles.model.mechanics.levels), bool)
    step_count = 0
    for discount_rate in _DISCOUNT_RATES:
        discount = 1 - discount_rate
        for _ in range(_MAX_STEPS):
            step_count += 1
            progress.report(f"policy iteration, step {step_count}")
            gain, relative_values = steps.evaluate(maintain, discount)
            values = steps.improve(gain, relative_values * discount)

            lost_demand = demand + gain
            new_machine = np.minimum(values.run_on[0], values.preventive)
            residual = (new_machine - relative_values).min()
            rounding = 1e-14 * max(np.abs(new_machine).max(), np.abs(relative_values).max(), demand)

            # Nothing beats a policy that loses no demand. Many such policies tie, and rounding would wander among them.
            loses_nothing = lost_demand < rounding and residual > -_TIE * demand
            if loses_nothing and discount_rate < _DISCOUNT_RATES[0]:
                return Outcome(values, 0.0, rounding)

            # A tie keeps the present decision.
            saving = values.run_on - values.preventive
            improved = np.where(maintain, saving >= -rounding, saving > rounding)
            # Each age of a cycle may hide a saving below the rounding. Only a tiny optimum needs more digits than that.
            tolerance = np.clip(1e-6 * lost_demand, 10 * rounding, (100 + ages) * rounding)
            converged = residual > -max(tolerance, discount_rate * 1e-2)
            if converged or (improved == maintain).all():
                break
            maintain = improved
    return Outcome(values, lost_demand + min(residual, 0) - 10 * rounding, rounding)
