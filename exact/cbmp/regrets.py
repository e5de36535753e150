"""What single CBMP decisions lose against the best ones."""

from functools import cached_property

import numpy as np

from cbm_envs import CBMP
from cbm_envs.cbmp.dynamics import Decision
from cbm_envs.engine.compiled import Array, jit
from exact.cbmp.wear import Wear, WearByRate
from exact.results import Regrets


@jit
def _expect(ahead: Array, lefts: Array, levels: Array, rows: Array, wear: Wear) -> Array:
    failed, expected = ahead.shape[1] - 1, np.empty(len(levels))
    for i in range(len(levels)):
        values, k, row = ahead[lefts[i]], levels[i], rows[i]
        above, jumps = values[k + 1 : failed], wear.jumps[row, 1:]
        moved = values[failed] * wear.beyond[row, failed - k - 1]
        for j in range(len(above)):
            moved += above[j] * jumps[j]
        expected[i] = values[k] + wear.moves[row] * (moved - values[k])
    return expected


class CBMPRegrets(Regrets):
    """Regrets by the relative values [layer, level] of an optimum, in which a new unit is worth 0."""

    model: CBMP

    def __init__(self, model: CBMP, gain: float, relative: Array) -> None:
        super().__init__(model, gain / model.period)
        self.gain, self.relative_values = gain, relative
        self.relative = relative  # the former name, until nothing reads it

    @cached_property
    def _ahead(self) -> Array:
        """The value of the level at the end of a period, by the periods left at its start."""
        mechanics = self.model.mechanics
        counting = self.relative_values[mechanics.layer_of(np.arange(1, mechanics.timing.countdown))]
        return np.vstack([self.relative_values[0], mechanics.maintenance_costs, counting])

    @cached_property
    def _listed_laws(self) -> WearByRate:
        return WearByRate(self.model, self.model.mechanics.rates)

    def of(self, observations: Array, decisions: Array) -> Array:
        """Return the regret of each decision."""
        model, mechanics, timing = self.model, self.model.mechanics, self.model.mechanics.timing
        level, left = mechanics.read(observations)
        layer = mechanics.layer_of(left)
        left, regrets = layer + timing.layers[0], -self.gain - self.relative_values[layer, level]
        begins = (left == 0) & ((decisions[:, Decision.SCHEDULE] > 0) | (level == mechanics.levels))
        left[begins] = timing.countdown
        if timing.countdown == 0:
            regrets += begins * mechanics.maintenance_costs[level]
            level[begins] = 0
        rates = decisions[:, Decision.RATE] * (level < mechanics.levels)
        regrets += (1 - rates) * model.revenue * model.period

        expected, working = self._ahead[left, level], np.flatnonzero(level < mechanics.levels)
        laws = self._listed_laws
        if model.continuous:
            laws, working = WearByRate(model, rates), working[np.lexsort((level[working], rates[working]))]
        for piece, rows, wear in laws.pieces(level[working], rates[working]):
            at = working[piece]
            expected[at] = _expect(self._ahead, left[at], level[at], rows, wear)
        return np.asarray(regrets + expected)
