"""The probabilities and the costs of one period, which the solvers for noisy readings share."""

import numpy as np

from cbm_envs import CBMPNoisy
from cbm_envs.core import checks
from exact.cbmp.wear import transition_matrices

MAX_WORK = 200_000_000  # rates times levels cubed times periods
USUAL_LEVELS = 25  # those of CBMPNoisy-v0, for which the solvers' budgets are set


def check_size(model: CBMPNoisy) -> None:
    """Refuse a grid that is too fine for work on beliefs."""
    levels = model.mechanics.levels
    rates = len(model.mechanics.rates)
    periods = len(model.mechanics.timing.layers)
    if rates * max(levels, USUAL_LEVELS) ** 3 * periods > MAX_WORK:
        raise checks.TooLargeError(
            f"{levels:,} hidden levels, {rates:,} rates and {periods:,} periods are too many to solve: rates * levels³ "
            f"* periods may be {MAX_WORK:,} at most; raise level_step={model.level_step:g} or period={model.period:g}"
        )


class Tables:
    """A period of a working unit. Failure is seen for certain, so beliefs are over the working levels alone.

    Attributes:
        model: The model.
        timing: How its countdown runs.
        levels: The number of working levels, which is also that of the readings.
        transitions: The probabilities [rate, level, next level] of going on working.
        failure_probabilities: The probabilities [rate, level] of a failure.
        likelihoods: The probabilities [reading, level] of each reading.
        lost_revenue: What a period at each rate loses.
        last_period_costs: The expected cost [rate, level] of a period that ends with maintenance.
        resting_rate: The index of the best rate that causes no wear, and so can be kept for ever. It is None if there
            is no such rate, or if maintenance comes at fixed dates in any case.
        resting_cost: The cost per period of that, or infinity.
    """

    def __init__(self, model: CBMPNoisy) -> None:
        mechanics = model.mechanics
        with_failure = transition_matrices(model.as_cbmp())
        self.model = model
        self.timing = mechanics.timing
        self.levels = mechanics.levels
        self.transitions = np.ascontiguousarray(with_failure[:, :-1, :-1])
        self.failure_probabilities = with_failure[:, :-1, -1]
        self.likelihoods = np.ascontiguousarray(mechanics.likelihoods[:-1, :-1])
        self.lost_revenue = (1 - mechanics.rates) * model.revenue * model.period
        self.last_period_costs = self.lost_revenue[:, None] + with_failure[:, :-1] @ mechanics.maintenance_costs

        self.resting_rate: int | None = None
        self.resting_cost = np.inf
        rates_without_wear = np.flatnonzero(self.transitions[:, 0, 0] == 1)
        if self.timing.on_request and len(rates_without_wear) > 0:
            self.resting_rate = int(rates_without_wear[self.lost_revenue[rates_without_wear].argmin()])
            self.resting_cost = float(self.lost_revenue[self.resting_rate])

    def after_failure(self, periods_left: int) -> tuple[float, int]:
        """Return the cost and the periods until the renewal of a failed unit with so many periods left."""
        idle_periods = periods_left or self.timing.countdown  # a failure starts the countdown, if none is running
        cost = self.model.corrective_cost + idle_periods * self.model.revenue * self.model.period
        return cost, idle_periods
