"""The Bayes filter that keeps the belief for a rule on beliefs."""

import dataclasses
from collections.abc import Callable

import numpy as np

from cbm_envs import CBMPNoisy
from cbm_envs.cbmp.dynamics import Observation
from cbm_envs.engine.compiled import Array
from exact.cbmp.wear import transition_matrices
from exact.policies import MemoryPolicy, MemoryStep, needs_memory

_DOUBT = 1e-12  # added to every level's prior, so that the readings can overrule a start that was not a new unit

# From beliefs over the working levels and periods left, to requests and indices of rates. A failed unit's belief is 0.
BeliefRule = Callable[[Array, Array], tuple[Array, Array]]


def with_memory(model: CBMPNoisy, step: MemoryStep, width: int, description: str) -> MemoryPolicy:
    """Make a policy from its `step`."""
    return MemoryPolicy(model, needs_memory, description, step=step, width=width)


@dataclasses.dataclass(frozen=True)
class _BayesFilter:
    """The step of a policy on beliefs. Its memory is the prior: the belief about the next level, before the reading."""

    model: CBMPNoisy
    rule: BeliefRule

    def __call__(self, observations: Array, priors: Array, episode_starts: Array) -> tuple[Array, Array]:
        mechanics = self.model.mechanics
        readings, periods_left = mechanics.read(observations)
        if self.model.observe_belief:
            beliefs = observations[:, len(Observation) :].astype(float)
        else:
            priors = np.where(episode_starts[:, None], self._new_unit(), priors)
            beliefs = (priors + _DOUBT) * mechanics.likelihoods[readings]
        beliefs /= np.maximum(beliefs.sum(axis=1, keepdims=True), 1e-300)

        requests, rate_indices = self.rule(beliefs[:, :-1], periods_left)
        starts_countdown = (periods_left == 0) & (requests | (readings == mechanics.levels))
        next_priors = self._predict(beliefs, periods_left, starts_countdown, rate_indices)
        return self.model.action(mechanics.rates[rate_indices], requests), next_priors

    def _new_unit(self) -> Array:
        return np.eye(1, self.model.mechanics.levels + 1)

    def _predict(self, beliefs: Array, periods_left: Array, starts_countdown: Array, rate_indices: Array) -> Array:
        """Carry the beliefs through one period, in place."""
        countdown = self.model.mechanics.timing.countdown
        transitions = transition_matrices(self.model.as_cbmp())
        if countdown == 0:  # maintenance comes first, and the new unit runs the period
            beliefs[starts_countdown] = self._new_unit()
        for rate_index in np.unique(rate_indices):
            at_rate = rate_indices == rate_index
            beliefs[at_rate] = beliefs[at_rate] @ transitions[rate_index]
        periods_left = np.where(starts_countdown, countdown, periods_left)
        beliefs[periods_left == 1] = self._new_unit()
        return beliefs


def filtering(model: CBMPNoisy, rule: BeliefRule, description: str) -> MemoryPolicy:
    """Make a policy that keeps the exact belief, and acts on it by a rule."""
    return with_memory(model, _BayesFilter(model, rule), model.mechanics.levels + 1, description)
