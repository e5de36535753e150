"""Approximate relative values of a large fleet.

    h(fleet) = Σ over units i of v(unit i) + Σ over pairs i ≠ j of φ(unit i)ᵀ W φ(unit j)

Here φ holds a few features of a unit. Units wear independently, so E[h after a period] has the same form, with each
unit's expected v and φ. It is therefore exact and cheap for any action.
"""

import numpy as np

from cbm_envs import Fleet
from cbm_envs.engine.compiled import Array, jit
from exact.fleet.periods import Period, period_of
from exact.results import Regrets

_MACHINE_STEPS = 30_000_000  # that a simulation can afford to price
_CONTINUOUS_MACHINE_STEPS = 4_000_000  # every new rate needs its own probabilities
STEP_OVERHEAD = 8  # a step of a fleet takes as long as its units, and this many more


def expect_after_period(model: Fleet, transitions: Array, table: Array) -> Array:
    """Take expectations of a table [periods left, level, ...], for a period with each row of `transitions`.

    The result is [periods left once the crews are given out, row, ...].
    """
    countdown = model.mechanics.countdown
    columns = table.reshape(*table.shape[:2], -1)
    expected = np.empty((countdown + 1, len(transitions), columns.shape[2]))
    expected[0] = transitions @ columns[0]
    expected[1] = columns[0, 0]  # the unit is renewed
    expected[2:] = transitions @ columns[1:]
    return expected.reshape(countdown + 1, len(transitions), *table.shape[2:])


@jit
def sum_over_units(table: Array, periods_left: Array, rows: Array) -> Array:
    """Add up, for each fleet, its units' entries of a table [periods left, level or row, column]."""
    fleets, units = rows.shape
    sums = np.zeros((fleets, table.shape[2]))
    for fleet in range(fleets):
        for unit in range(units):
            left = periods_left[fleet, unit]
            row = rows[fleet, unit]
            for column in range(table.shape[2]):
                sums[fleet, column] += table[left, row, column]
    return sums


class ApproximateValues(Regrets):
    """The values h. A `Lookahead` acts on them, and they take most of the noise out of a simulation of any policy.

    The mean regret is right for any h, as the h terms cancel along a run. A single regret may be negative.

    Args:
        model: The fleet.
        bound: The lower bound on its cost per time unit, from which the regrets count.
        unit_values: v, as [periods left, level].
        features: φ, as [periods left, level, feature]. By default there are none, and no terms for pairs.
        pair_weights: W, which is symmetric. By default it is 0.
    """

    model: Fleet

    def __init__(
        self,
        model: Fleet,
        bound: float,
        unit_values: Array,
        features: Array | None = None,
        pair_weights: Array | None = None,
    ) -> None:
        super().__init__(model, bound)
        self.unit_values = unit_values
        self.features = np.zeros((*unit_values.shape, 0)) if features is None else features
        feature_count = self.features.shape[-1]
        self.pair_weights = np.zeros((feature_count, feature_count)) if pair_weights is None else pair_weights
        machine_steps = _CONTINUOUS_MACHINE_STEPS if model.continuous else _MACHINE_STEPS
        self.affordable_steps = machine_steps // (model.units + STEP_OVERHEAD)

    def worst(self) -> float:
        """Return what a rare run of mistakes may lose: a new unit's failure, with a set-up and a stop of its own."""
        model = self.model
        stop = (model.revenue + model.shortfall_cost) * model.planning_time
        failure = max(float(np.ptp(self.unit_values)), model.corrective_cost, model.preventive_cost)
        return failure + model.setup_cost + stop

    def of(self, observations: Array, decisions: Array) -> Array:
        """Return the regret of each decision."""
        levels, periods_left = self.model.mechanics.read(observations)
        requests, rates = self.model.mechanics.split(decisions)
        period = period_of(self.model, levels, periods_left, requests, rates)
        return self.of_period(levels, periods_left, period)

    def of_period(self, levels: Array, periods_left: Array, period: Period) -> Array:
        """Return the regret of each period that follows these states."""
        expected_values = expect_after_period(self.model, period.transitions, self.unit_values)
        expected_features = expect_after_period(self.model, period.transitions, self.features)
        after = self._fleet_values(expected_values, expected_features, period.periods_left, period.rows)
        before = self._fleet_values(self.unit_values, self.features, periods_left, levels)
        return np.asarray(period.costs - self.base * self.model.period + after - before)

    def quadratic_form(self, features: Array) -> Array:
        """Return φᵀ W φ, for features on the last axis."""
        return np.asarray(((features @ self.pair_weights) * features).sum(axis=-1))

    def _fleet_values(self, unit_values: Array, features: Array, periods_left: Array, rows: Array) -> Array:
        # The form of the features' sum also pairs each unit with itself, which is taken out of that unit's term.
        unit_terms = unit_values - self.quadratic_form(features)
        table = np.concatenate([unit_terms[..., None], features], axis=-1)
        sums = sum_over_units(table, periods_left, rows)
        return np.asarray(sums[:, 0] + self.quadratic_form(sums[:, 1:]))
