"""What single decisions lose against the bound: the Bellman residuals of V."""

import copy

import numpy as np

from cbm_envs import KOutOfN
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from exact.k_out_of_n import limits, splits
from exact.k_out_of_n.rarities import EventCounts
from exact.k_out_of_n.values import Values
from exact.results import Regrets

_UNSEEN_LOSS = (0.25, 0.5)  # the least and the most, as shares of the bound
_HIGH_STAKES = 100  # times the bound; one step of the published systems costs less than 20 times theirs
_UNSEEN_EPISODES = 3.84  # a 95% interval allows for so many of a kind that it has not met


class Residuals(Regrets):
    """cost + discount · E[V(next beliefs)] − V(beliefs). Any policy's cost is V(start) plus their discounted total."""

    model: KOutOfN

    def __init__(self, values: Values) -> None:
        super().__init__(values.system.model, values.at_start())
        self.affordable_steps = limits.priced_steps(self.model, values.widest)
        self._values = values
        self._events = EventCounts(values.system)

    def for_simulation(self) -> "Residuals":
        """Return a copy that has counted no events."""
        fresh = copy.copy(self)
        fresh._events = EventCounts(self._values.system)
        return fresh

    def worst(self) -> float:
        """Return the cost of the dearest job, kept between a quarter of the bound and a half.

        A policy that gives up for good can lose more. To allow for that in an interval of 0.1% would take millions of
        steps. So an interval allows for such a loss once it has been met, or where `unmet_loss` gives reason to.
        """
        dearest_work = max(component.costs.max() for component in self._values.system.filters)
        dearest_job = dearest_work + self.model.mobilisation_cost
        least, most = _UNSEEN_LOSS
        return float(np.clip(dearest_job, least * self.base, most * self.base))

    def count(self, states: Array, decisions: Array, weights: Array) -> None:
        """Count the events that these steps could have brought."""
        beliefs, _ = self.model.mechanics.read_states(states)
        self._events.add(beliefs, decisions, weights)

    @property
    def _has_high_stakes(self) -> bool:
        """Whether a step can cost so much that an ordinary coincidence, too rare to be met, may be most of a value."""
        return self.model.mechanics.largest_reward > _HIGH_STAKES * self.base

    def unmet_loss(self) -> float:
        """Let all be lost after each rare event or, if the stakes are high, in a few episodes of any kind."""
        episodes = _UNSEEN_EPISODES if self._has_high_stakes else self._events.rare()
        return episodes * self.model.mechanics.largest_loss

    def caveat(self) -> str:
        """Say how much of the interval is for events that were not met, and what it still leaves out."""
        mechanics = self.model.mechanics
        episodes = max(self._events.steps / mechanics.weight_of_steps, 1)
        allowance = self.unmet_loss() / episodes
        if self._has_high_stakes:
            return (
                f"one step can cost over {_HIGH_STAKES} times the optimum, so the interval's upper end includes "
                f"{allowance:.3g} for episodes that were too rare to be met, and more steps would narrow it"
            )
        left_out = _UNSEEN_EPISODES * mechanics.largest_loss / episodes
        caveat = (
            f"the interval cannot rule out mistakes that lose over {self.worst():.3g} and are too rare to have been "
            f"met, which could add up to {left_out:.3g}"
        )
        if allowance > 0:
            caveat += f"; its upper end includes {allowance:.3g} for failures or readings that are rare in this model"
        return caveat

    def _residuals(self, beliefs: list[Array], steps: Array, decisions: Array) -> Array:
        after = self._values.after(beliefs, steps, decisions.astype(np.intp))
        return np.asarray(after - self._values.at(beliefs, steps))

    def of(self, observations: Array, decisions: Array) -> Array:
        """Return the residual of each decision."""
        return self._residuals(*self.model.mechanics.read(observations), decisions)

    def of_states(self, states: Array, notes: Array, decisions: Array) -> Array:
        """Do the same from the states, whose beliefs have double precision."""
        return self._residuals(*self.model.mechanics.read_states(states), decisions)


class TreeRegrets(Residuals):
    """The residuals of a tree that was searched whole. At its own beliefs, they are regrets against the optimum."""

    def __init__(self, values: Values, reachable: list[list[Array]]) -> None:
        super().__init__(values)
        self._reachable = reachable

    def of(self, observations: Array, decisions: Array) -> Array:
        """Return the regret of each decision, or refuse a belief that is not in the tree."""
        beliefs, steps = self.model.mechanics.read(observations)
        for step, reachable in enumerate(self._reachable):
            for listed, belief in zip(reachable, beliefs, strict=True):
                for row in np.unique(belief[steps == step], axis=0):
                    if splits.find(listed, row.astype(float)) < 0:
                        raise checks.InputError(
                            f"the belief {row.tolist()} cannot be reached in {step} steps, so its optimum is not "
                            "known; solve a model with this initial_belief"
                        )
        regrets = super().of(observations, decisions)
        return np.where(steps < self.model.horizon, regrets, 0.0)  # an episode's last observation has no decision
