"""What single Inspection decisions lose against the best ones.

The probability of a hidden defect depends on every inspection that the unit has passed, so a state here is a *history*:
the age in periods, and the periods after which it was inspected. The branch and bound finds the least cost of a cycle
that begins with a given history. A decision's regret is the rise in that cost, over the history's probability.
"""

import copy
from typing import NamedTuple

import numpy as np

from cbm_envs import Inspection
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from cbm_envs.inspection.dynamics import INSPECT, Decision, Observation, State
from exact.inspection.schedules import cycle
from exact.inspection.search import Search
from exact.results import Regrets

# Each new history takes a search. A simulation that has met this many stops after fewer steps.
_MANY_HISTORIES = 2000
_STEPS_WITH_MANY_HISTORIES = 60_000


class History(NamedTuple):
    """All that is known of a unit in service."""

    periods: int
    inspected: tuple[int, ...]  # after these periods


def _distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Return the places of the distinct rows of whole numbers, and which of them each row is.

    Sorting one random 64-bit checksum for each row is far faster than sorting the rows.
    """
    weights = np.random.default_rng(0).integers(2**64, size=rows.shape[1], dtype=np.uint64)
    checksums = rows.astype(np.uint64) @ weights
    _, places, which = np.unique(checksums, return_index=True, return_inverse=True)
    return places, which


class InspectionRegrets(Regrets):
    """Regrets on the grid of periods. `search` holds the optimum as its price of time."""

    model: Inspection

    def __init__(self, model: Inspection, base: float, search: Search, optimal_cuts: Array) -> None:
        super().__init__(model, base)
        self.search = search
        self._optimal_inspections = self._in_periods(optimal_cuts[:-1])
        self._known: dict[History, Array] = {}
        self._met: set[History] | None = None  # by the simulation that this copy serves

    def for_simulation(self) -> "InspectionRegrets":
        """Return a copy that counts the histories of one run, so that its length does not depend on earlier runs."""
        counting = copy.copy(self)
        counting._met = set()
        return counting

    def _in_periods(self, ages: Array | tuple[float, ...]) -> tuple[int, ...]:
        return tuple(round(age / self.model.period) for age in ages)

    def worst(self) -> float:
        """Bound what one cycle can lose: by a replacement at once, or by useless inspections up to the age cap."""
        model = self.model
        failure_probability = cycle(model, np.array([model.mechanics.max_age])).failures[0]
        failure_loss = failure_probability * (model.corrective_cost + model.failure_penalty)
        return float(max(model.preventive_cost, failure_loss) + model.max_periods * model.inspection_cost)

    def _of_history(self, history: History) -> Array:
        """Return the regret of each of the three actions."""
        if history not in self._known:
            costs, probability = self.search.action_costs(list(history.inspected), history.periods)
            self._known[history] = (costs - costs.min()) / max(probability, 1e-12)
        return self._known[history]

    def _of_histories(self, histories: list[History], which: Array, decisions: Array) -> Array:
        """Return the regret of each decision, which is made after the history numbered `which`."""
        regrets = np.array([self._of_history(history) for history in histories]).reshape(-1, 3)
        if self._met is not None:
            self._met.update(histories)
            if len(self._met) > _MANY_HISTORIES:
                self.affordable_steps = _STEPS_WITH_MANY_HISTORIES
        return regrets[which, decisions[:, Decision.WHAT].astype(np.intp)]

    def of_states(self, states: Array, notes: Array, decisions: Array) -> Array:
        """Return the regret of each decision. An environment's notes hold the whole history."""
        counts = states[:, State.INSPECTIONS]
        ages = notes[:, : int(counts.max(initial=0))]
        is_noted = np.arange(ages.shape[1]) < counts[:, None]
        inspected = np.where(is_noted, np.rint(ages / self.model.period), 0)
        places, which = _distinct_rows(np.column_stack([states[:, State.PERIODS], inspected]))

        distinct = self.model.mechanics.histories(states[places], notes[places])
        histories = [History(periods, self._in_periods(ages)) for periods, ages in distinct]
        return self._of_histories(histories, which, decisions)

    def of(self, observations: Array, decisions: Array) -> Array:
        """Return the regret of each decision. A history comes from the row before, or else from the optimal path."""
        shown = [Observation.AGE, Observation.SINCE_CHECK, Observation.INSPECTIONS]
        rows = np.rint(observations[:, shown] * float(self.model.max_periods)).astype(int).tolist()
        histories = []
        expected = History(0, ())
        for (periods, since_check, count), what in zip(rows, decisions[:, Decision.WHAT], strict=True):
            inspected = self._inspections(periods, periods - since_check, count, expected)
            histories.append(History(periods, inspected))
            if what == INSPECT:
                inspected = (*inspected, periods + 1)
            expected = History(periods + 1, inspected)
        return self._of_histories(histories, np.arange(len(histories)), decisions)

    def _inspections(self, periods: int, last: int, count: int, expected: History) -> tuple[int, ...]:
        """Recover the inspections of a unit that shows only their count and the last of them."""
        candidates = [(last,), self._optimal_inspections[:count]]
        if expected.periods == periods:
            candidates.insert(0, expected.inspected)
        if periods < self.model.max_periods:
            for inspected in candidates:
                if len(inspected) == count and (count == 0 or inspected[-1] == last):
                    return inspected
        raise checks.InputError(
            f"an observation at age {periods} periods shows only the last of its {count} inspections; give "
            "the steps of each unit in order, from when it was new, or use exact.RecordRegret"
        )
