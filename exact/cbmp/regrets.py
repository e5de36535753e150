"""What single CBMP decisions lose against the best ones.

regret(s, a) = lost revenue + maintenance cost − g + E[h(s')] − h(s)
"""

from functools import cached_property

import numpy as np

from cbm_envs import CBMP
from cbm_envs.cbmp.dynamics import Decision
from cbm_envs.engine.compiled import Array, jit
from exact.cbmp.wear import WearByRate, WearDistribution
from exact.results import Regrets


@jit
def _expected_values(
    end_values: Array, periods_left: Array, levels: Array, rows: Array, wear: WearDistribution
) -> Array:
    """Return the expectation of `end_values` after a period from each working level, at the rate of its row."""
    failed = end_values.shape[1] - 1
    expected = np.empty(len(levels))
    for i in range(len(levels)):
        level = levels[i]
        values = end_values[periods_left[i]]
        values_above = values[level + 1 : failed]
        jumps = wear.pmf[rows[i], 1:]
        after_jump = values[failed] * wear.tail[rows[i], failed - level - 1]
        for j in range(len(values_above)):
            after_jump += values_above[j] * jumps[j]
        expected[i] = values[level] + wear.p_move[rows[i]] * (after_jump - values[level])
    return expected


class CBMPRegrets(Regrets):
    """Regrets by the relative values of an optimum.

    Attributes:
        gain: The cost per period.
        relative_values: [layer, level]. A new unit is worth 0.
    """

    model: CBMP

    def __init__(self, model: CBMP, gain: float, relative_values: Array) -> None:
        super().__init__(model, gain / model.period)
        self.gain = gain
        self.relative_values = relative_values

    @cached_property
    def _end_values(self) -> Array:
        """[periods left, level]: the value of ending a period at this level, by the periods left during it."""
        mechanics = self.model.mechanics
        unscheduled = self.relative_values[0]
        last_period = mechanics.maintenance_costs  # and then a new unit, which is worth 0
        later_layers = mechanics.layer_of(np.arange(1, mechanics.timing.countdown))
        return np.vstack([unscheduled, last_period, self.relative_values[later_layers]])

    @cached_property
    def _discrete_wear(self) -> WearByRate:
        return WearByRate(self.model, self.model.mechanics.rates)

    def _expected_end_values(self, periods_left: Array, levels: Array, rates: Array) -> Array:
        expected = self._end_values[periods_left, levels]  # a failed unit stays failed
        working = np.flatnonzero(levels < self.model.mechanics.levels)
        if self.model.continuous:
            wear_by_rate = WearByRate(self.model, rates)
            working = working[np.lexsort((levels[working], rates[working]))]  # so that each rate is tabulated once
        else:
            wear_by_rate = self._discrete_wear
        for piece, rows, wear in wear_by_rate.pieces(levels[working], rates[working]):
            chosen = working[piece]
            expected[chosen] = _expected_values(self._end_values, periods_left[chosen], levels[chosen], rows, wear)
        return expected

    def of(self, observations: Array, decisions: Array) -> Array:
        """Return the regret of each decision."""
        model = self.model
        mechanics = model.mechanics
        failed = mechanics.levels
        levels, observed_periods_left = mechanics.read(observations)
        layers = mechanics.layer_of(observed_periods_left)
        periods_left = layers + mechanics.timing.layers[0]
        regrets = -self.gain - self.relative_values[layers, levels]

        requested = (decisions[:, Decision.SCHEDULE] > 0) | (levels == failed)
        starts_countdown = requested & (periods_left == 0)
        periods_left[starts_countdown] = mechanics.timing.countdown
        if mechanics.timing.countdown == 0:  # maintenance comes first, and the new unit runs the period
            regrets[starts_countdown] += mechanics.maintenance_costs[levels[starts_countdown]]
            levels[starts_countdown] = 0

        rates = np.where(levels < failed, decisions[:, Decision.RATE], 0.0)
        regrets += (1 - rates) * model.revenue * model.period
        return np.asarray(regrets + self._expected_end_values(periods_left, levels, rates))

    def worst(self) -> float:
        """Return a bound on the regret of any one decision, and on that of running on at the full rate to any state.

        The regrets of a run add up to its costs, less its gains, plus the rise in h. At the full rate that is at most
        the span of h, which holds a failure's idle countdown. Slowing down without need has no such bound, as every
        further period loses more.
        """
        model = self.model
        highest = max(self._end_values.max(), self.relative_values.max())
        span = highest - self.relative_values.min()
        one_period = model.revenue * model.period
        if model.mechanics.timing.countdown == 0:  # a period can then begin with a needless replacement
            one_period += model.preventive_cost
        return max(super().worst(), float(span + one_period))
