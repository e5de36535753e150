"""The embedded chain of BufferPM: the stock level each time that a repair ends and the machine is new.

A *cycle* runs from one such moment to the next. A policy is a table [age, level] of the probability of starting
maintenance. With x as the rates at which cycles start at each level, every long-run mean per period is

    Σ_level x[level] · E[total over a cycle | level].
"""

import numpy as np

from cbm_envs import BufferPM
from cbm_envs.core.checks import TooLargeError
from cbm_envs.engine.compiled import Array, jit
from exact import chains
from exact.buffer import repairs
from exact.buffer.repairs import BACKORDERS, COLUMNS, FAILURES, NEGLIGIBLE, STOCK, TIME

MAX_LEVELS = 5000
MAX_STATES = 20_000_000
LEAST_REPAIR_PROBABILITY = 1e-300  # the mean length of a repair must fit a float

# The parts of a cycle: a whole repair of either kind, and one running period.
PREVENTIVE_REPAIR = 0
CORRECTIVE_REPAIR = 1
RUNNING_PERIOD = 2


def _check_size(model: BufferPM) -> None:
    levels = model.mechanics.levels
    ages = len(model.hazard)
    if levels > MAX_LEVELS or levels * ages > MAX_STATES:
        raise TooLargeError(
            f"{ages:,} ages by {levels:,} stock levels (capacity + max_backlog + 1) is too large to solve: "
            f"at most {MAX_LEVELS:,} levels and {MAX_STATES:,} states are allowed; count stock in larger units"
        )
    for name in ("preventive_repair", "corrective_repair"):
        repair_time = getattr(model, name)
        if isinstance(repair_time, float) and repair_time < LEAST_REPAIR_PROBABILITY:
            raise TooLargeError(
                f"{name}={repair_time:g} is too long a repair to solve: the least is {LEAST_REPAIR_PROBABILITY:g}"
            )


@jit
def _run_until_repair(maintain: Array, hazard: Array, surplus: int, part_totals: Array) -> tuple[Array, Array]:
    levels = maintain.shape[1]
    full = levels - 1
    most_rises = min(len(hazard), full // surplus + 1)
    repair_starts = np.zeros((2, levels, most_rises + 1))
    totals = np.zeros((levels, part_totals.shape[2]))
    for start in range(levels):
        level = start
        rises = 0
        p_reach = 1.0  # of reaching this age without a repair
        for age in range(len(hazard)):
            p_maintain = p_reach * maintain[age, level]
            repair_starts[PREVENTIVE_REPAIR, start, rises] += p_maintain

            # A machine that fails has still produced for the period.
            p_run = p_reach * (1.0 - maintain[age, level])
            p_fail = p_run * hazard[age]
            next_level = min(level + surplus, full)
            if next_level > level:
                rises += 1
            repair_starts[CORRECTIVE_REPAIR, start, rises] += p_fail

            for column in range(totals.shape[1]):
                preventive = p_maintain * part_totals[PREVENTIVE_REPAIR, level, column]
                corrective = p_fail * part_totals[CORRECTIVE_REPAIR, next_level, column]
                running = p_run * part_totals[RUNNING_PERIOD, level, column]
                totals[start, column] += preventive + corrective + running

            level = next_level
            p_reach = p_run * (1 - hazard[age])
            if p_reach < NEGLIGIBLE:
                break
    return repair_starts, totals


@jit
def _add_repair(starts: Array, surplus: int, demand: int, p_end: Array, p_again: float, transitions: Array) -> None:
    """Carry each row of `starts` [level, rises] through one kind of repair, and add where it ends to `transitions`."""
    full = len(transitions) - 1
    begins_at = np.zeros(len(transitions))  # it is empty again after each row
    for start in range(len(transitions)):
        for rises in range(starts.shape[1]):
            begins_at[min(start + rises * surplus, full)] += starts[start, rises]
        # From the top down, as a repair that begins again does so at a lower level.
        highest = min(start + starts.shape[1] * surplus, full)
        for level in range(highest, 0, -1):
            mass = begins_at[level]
            begins_at[level] = 0.0
            if mass > NEGLIGIBLE:
                begins_at[max(level - demand, 0)] += mass * p_again
                for n in range(len(p_end)):
                    end_level = max(level - (n + 1) * demand, 0)
                    transitions[start, end_level] += mass * p_end[n]
        transitions[start, 0] += begins_at[0]
        begins_at[0] = 0.0


class Cycles:
    """The cycles of one model.

    Attributes:
        model: The model.
        hazard: The probability of failure at each age.
        surplus: What a running period adds to the stock.
        next_level: [level]: the level after a running period.
        repairs: The preventive and the corrective repair.
        part_totals: [part of a cycle, level at its start, column]: the expected totals.
    """

    def __init__(self, model: BufferPM) -> None:
        _check_size(model)
        levels = np.arange(model.mechanics.levels)
        self.model = model
        self.hazard = np.array(model.hazard)
        self.surplus = model.production_rate - model.demand_rate
        self.next_level = np.minimum(levels + self.surplus, levels[-1])
        self.repairs = [repairs.tabulate(model, repair_time) for repair_time in model.mechanics.repair_times]

        stock = levels - model.max_backlog
        running = np.zeros((len(levels), len(COLUMNS)))
        running[:, TIME] = 1
        running[:, BACKORDERS] = np.clip(-stock, 0, self.surplus)
        running[:, STOCK] = stock.clip(0)
        preventive, corrective = self.repairs
        self.part_totals = np.array([preventive.totals, corrective.totals, running])
        self.part_totals[CORRECTIVE_REPAIR, :, FAILURES] = 1

    def run(self, maintain: Array, part_totals: Array) -> tuple[Array, Array]:
        """Follow a new machine from each level to its next repair.

        Args:
            maintain: The policy.
            part_totals: What to add up, laid out as the attribute of that name, but with any columns.

        Returns:
            The probabilities [kind of repair, level, n] that the repair begins after the stock has risen n times, and
            the cycle's expected totals [level, column].
        """
        return _run_until_repair(maintain, self.hazard, self.surplus, part_totals)

    def transitions(self, repair_starts: Array) -> Array:
        """Return the dense transition matrix, given where the repairs begin."""
        levels = self.model.mechanics.levels
        transitions = np.zeros((levels, levels))
        for starts, repair in zip(repair_starts, self.repairs, strict=True):
            _add_repair(starts, self.surplus, self.model.demand_rate, repair.p_end, repair.p_again, transitions)
        return transitions

    def long_run(self, maintain: Array) -> tuple[Array, Array]:
        """Return how often a cycle starts at each level, and the mean of each column, both per period."""
        repair_starts, totals = self.run(maintain, self.part_totals)
        durations = totals[:, TIME].copy()
        no_stock = self.model.max_backlog  # the level at which the environment starts
        start_rates = chains.entry_rates(self.transitions(repair_starts), durations, no_stock)
        return start_rates, start_rates @ totals
