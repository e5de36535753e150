"""Counts how often a run should have met each event, to find those that it was too short for.

An event is a *signal*, which is a reading or the announcement of a failure, or a change of a component's state that
signals can give away. What a policy does after an event that never came is not known, so it may lose everything there.
"""

import numpy as np

from cbm_envs.engine.compiled import Array
from cbm_envs.k_out_of_n.dynamics import INSPECT, KINDS_OF_WORK, NOTHING
from exact.k_out_of_n.system import Filter, System

_WELL_MET = 8  # expected events; a run then misses them all with a chance of 1 in 3,000


class EventCounts:
    """The expected numbers of events in a run. Each step counts by its weight in the discounted total.

    Attributes:
        steps: The total weight of the steps so far.
    """

    def __init__(self, system: System) -> None:
        self.steps = 0.0
        self._system = system
        # How often each work was done in each state of each component. The chance of any event is linear in that.
        self._exposures = [np.zeros((KINDS_OF_WORK, component.states)) for component in system.filters]

    def add(self, beliefs: list[Array], work: Array, weights: Array) -> None:
        """Count a batch of steps."""
        self.steps += float(weights.sum())
        for c, exposure in enumerate(self._exposures):
            is_done = work[:, c] == np.arange(KINDS_OF_WORK)[:, None]
            exposure += (is_done * weights) @ beliefs[c]

    def rare(self) -> float:
        """Return the expected number of events that are rare in the model, and not merely under the policy."""
        total = 0.0
        for component, exposure in zip(self._system.filters, self._exposures, strict=True):
            # A rare change and the signal that shows it are one event.
            total += max(self._rare_signals(component, exposure), self._rare_changes(component, exposure))
        return total

    def _rare_signals(self, component: Filter, exposure: Array) -> float:
        """Count the signals that would be seldom met even if every step could show them."""
        counts = component.outcome_counts(exposure)
        is_reading = component.work == INSPECT
        readings = counts[is_reading]
        announcements = counts[~is_reading].reshape(2, -1).sum(axis=0)  # after no work, and after a replacement
        total = 0.0
        for signals in (readings, announcements):
            is_rare = signals * self.steps < _WELL_MET * signals.sum()
            is_rare[signals.argmax()] = False  # however short the run
            total += float(signals[is_rare].sum())
        return total

    def _rare_changes(self, component: Filter, exposure: Array) -> float:
        """Count the ways into a seldom entered state that would be seldom taken even if no work were ever done."""
        model = self._system.model
        if not (model.failures_announced or exposure[INSPECT].any()):
            return 0.0  # the policy has seen nothing of this component
        is_change = ~np.eye(component.states, dtype=bool)
        changes = np.einsum("ws,wst->st", exposure, component.moves) * is_change

        wear = component.moves[NOTHING]
        survival = 1 - 1 / model.mechanics.weight_of_steps  # a chain that lasts as long as an episode
        shares = (1 - survival) * np.linalg.solve(np.eye(component.states) - survival * wear.T, component.start)
        changes_without_work = self.steps * shares[:, None] * wear

        is_rare = (wear > 0) & (changes_without_work < _WELL_MET) & (changes.sum(axis=0) < _WELL_MET)
        return float(changes[is_rare].sum())
