"""What single BufferPM decisions lose against the best ones: the difference between the two action values."""

import numpy as np

from cbm_envs import BufferPM
from cbm_envs.buffer.dynamics import Decision
from cbm_envs.engine.compiled import Array
from exact.buffer.cycles import Cycles
from exact.buffer.policy_iteration import ActionValues, run_on_values
from exact.results import Regrets


class BufferRegrets(Regrets):
    """Regrets by the action values of an optimum.

    Attributes:
        values: Those action values.
    """

    model: BufferPM

    def __init__(self, cycles: Cycles, base: float, values: ActionValues) -> None:
        super().__init__(cycles.model, base)
        self.values = values
        self._cycles = cycles

    def of(self, observations: Array, decisions: Array) -> Array:
        """Return the regret of each decision. During a repair there is none."""
        mechanics = self.model.mechanics
        ages, stock = mechanics.read(observations)
        levels = stock + self.model.max_backlog
        run_on = self.values.run_on[ages, levels]
        preventive = self.values.preventive[levels]
        chosen = np.where(decisions[:, Decision.MAINTAIN] > 0, preventive, run_on)
        regrets = chosen - np.minimum(run_on, preventive)
        return np.where(mechanics.running(observations), regrets, 0.0)

    def worst(self) -> float:
        """Return what the worst decisions lose from any state to the next repair, or the default if that is more."""
        preventive, corrective, run_on = self.values
        # The pass that finds the best decisions finds the worst ones when every sign is turned. A running period
        # loses no demand, so its cost is minus the optimum.
        turned = run_on_values(self._cycles.hazard, self._cycles.next_level, -preventive, -corrective, self.base)
        worst_values = np.maximum(-turned, preventive)
        best_values = np.minimum(run_on, preventive)
        return max(super().worst(), float((worst_values - best_values).max()))
