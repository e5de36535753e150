"""What single CBOM decisions lose against the best ones. With y as the state after the chosen plan,

regret = (V(x) − Q(y)) + (the best mission's reward from y − the chosen mission's).
"""

import numpy as np

from cbm_envs import CBOM
from cbm_envs.cbom.dynamics import MISSION
from cbm_envs.engine.compiled import Array
from exact.cbom import grid
from exact.cbom.induction import best_plans
from exact.results import Regrets


class CBOMRegrets(Regrets):
    """Regrets by the optimal values Q after each break.

    `worst` keeps its default, as no run of mistakes can lose more than a whole episode's rewards.
    """

    model: CBOM

    def __init__(self, model: CBOM, base: float, q_values: list[Array]) -> None:
        super().__init__(model, base)
        self._q_values = q_values

    def of_places(self, batch: int, places: Array, new_places: Array, rewards: Array) -> Array:
        """Return the regrets of going from `places` to `new_places` in a break, and then earning `rewards`."""
        model = self.model
        q_values = self._q_values[batch]
        best_places = grid.after_work(model, places, best_plans(model, q_values, places))
        plan_regrets = q_values[tuple(best_places.T)] - q_values[tuple(new_places.T)]
        mission_regrets = grid.mission_rewards(model, new_places).max(axis=1) - rewards
        return np.asarray(plan_regrets + mission_regrets)

    def of(self, observations: Array, decisions: Array) -> Array:
        """Return the regret of each decision."""
        model = self.model
        places, batches = grid.read(model, observations)
        plans = decisions[:, :MISSION]
        missions = decisions[:, MISSION].astype(np.intp)
        new_places = grid.after_work(model, places, plans)
        rewards = grid.mission_rewards(model, new_places)[np.arange(len(missions)), missions]

        regrets = np.empty(len(observations))
        for batch in np.unique(batches):
            rows = batches == batch
            regrets[rows] = self.of_places(batch, places[rows], new_places[rows], rewards[rows])
        return regrets
