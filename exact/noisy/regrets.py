"""What single decisions lose under noisy readings, against the optimum with the level in sight."""

from functools import cached_property

import numpy as np

from cbm_envs import CBMPNoisy
from cbm_envs.cbmp.dynamics import Decision, Observation
from cbm_envs.engine.compiled import Array
from cbm_envs.noisy.dynamics import State
from exact.results import Regrets, Solution

_SAME_RATE = 1e-7  # a continuous action is a float32, so it holds a listed rate only this closely


class BeliefRegrets(Regrets):
    """The regrets that a decision would have with the level in sight, averaged over the belief.

    The average has the same mean as the regret at the true level, and less noise.

    Args:
        model: The model with noisy readings.
        in_sight: The solution of the same unit with its level in sight.
    """

    model: CBMPNoisy
    affordable_steps = 8_000_000

    def __init__(self, model: CBMPNoisy, in_sight: Solution) -> None:
        assert in_sight.regrets is not None
        super().__init__(model, in_sight.regrets.base)
        self._in_sight = in_sight.regrets

    def worst(self) -> float:
        """Return the most that a run of mistakes loses. Averaging over the belief cannot raise it."""
        return self._in_sight.worst()

    def of(self, observations: Array, decisions: Array) -> Array:
        """Return the regrets if the readings are exact."""
        return self._in_sight.of(observations[:, : len(Observation)], decisions)

    def of_states(self, states: Array, notes: Array, decisions: Array) -> Array:
        """Return the regrets. A rate that is not listed is priced at the true level."""
        mechanics = self.model.mechanics
        rate_count = len(mechanics.rates)
        rates = decisions[:, Decision.RATE]
        nearest = np.rint(rates * (rate_count - 1)).astype(np.intp)
        actions = np.where(decisions[:, Decision.SCHEDULE] > 0, rate_count + nearest, nearest)
        layers = mechanics.layer_of(states[:, State.PERIODS_LEFT].astype(np.intp))
        beliefs = mechanics.beliefs(states, notes)
        regrets = np.einsum("ij,ij->i", self._listed_regrets[layers, actions], beliefs)

        is_unlisted = np.abs(mechanics.rates[nearest] - rates) > _SAME_RATE
        if is_unlisted.any():
            true_observations = self._in_sight.model.mechanics.observe(states[is_unlisted])
            regrets[is_unlisted] = self._in_sight.of(true_observations, decisions[is_unlisted])
        return np.asarray(regrets)

    @cached_property
    def _listed_regrets(self) -> Array:
        """The regrets [layer, action, level] of the discrete actions."""
        observations = self.model.as_cbmp().mechanics.all_observations()
        by_action = []
        for decision in self.model.mechanics.list_decisions():
            regrets = self._in_sight.of(observations, np.tile(decision, (len(observations), 1)))
            by_action.append(regrets.reshape(-1, self.model.mechanics.levels + 1))
        return np.stack(by_action, axis=1)
