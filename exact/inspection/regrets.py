"""What single Inspection decisions lose against the best ones.

The chance of a hidden defect depends on every inspection that the unit has passed, so a state here is a *history*:
the age in periods, and the periods after which it was inspected. The branch and bound finds the least cost of a cycle
that begins with a given history. A decision's regret is the rise in that cost, over the chance of getting this far.
"""

import numpy as np

from cbm_envs import Inspection
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from cbm_envs.inspection.dynamics import INSPECT, REPLACE, Decision, Observation
from exact.inspection.search import Search
from exact.results import Regrets

History = tuple[int, tuple[int, ...]]


class InspectionRegrets(Regrets):
    """Regrets on the grid of periods. `search` holds the optimum as its price of time."""

    model: Inspection
    affordable_steps = 60_000  # each new history takes a search

    def __init__(self, model: Inspection, base: float, search: Search, optimal: Array) -> None:
        super().__init__(model, base)
        self.search, self._optimal = search, self._in_periods(optimal[:-1])
        self._known: dict[History, Array] = {}

    def _in_periods(self, ages: Array | tuple[float, ...]) -> tuple[int, ...]:
        return tuple(round(age / self.model.period) for age in ages)

    def _of_histories(self, histories: list[History], decisions: Array) -> Array:
        for periods, inspected in set(histories) - self._known.keys():
            costs, reached = self.search.choices(list(inspected), periods)
            self._known[periods, inspected] = (costs - costs.min()) / max(reached, 1e-12)
        regrets = np.array([self._known[history] for history in histories]).reshape(-1, REPLACE + 1)
        return regrets[np.arange(len(histories)), decisions[:, Decision.WHAT].astype(np.intp)]

    def of_states(self, states: Array, notes: Array, decisions: Array) -> Array:
        """Return the regret of each decision. An environment's notes hold the whole history."""
        histories = self.model.mechanics.histories(states, notes)
        in_periods = {ages: self._in_periods(ages) for ages in {ages for _, ages in histories}}
        return self._of_histories([(periods, in_periods[ages]) for periods, ages in histories], decisions)

    def of(self, observations: Array, decisions: Array) -> Array:
        """Return the regret of each decision. A history comes from the row before, or else from the optimal path."""
        shown = [Observation.AGE, Observation.SINCE_CHECK, Observation.INSPECTIONS]
        rows = np.rint(observations[:, shown] * float(self.model.max_periods)).astype(int).tolist()
        histories: list[History] = []
        following: History = (0, ())
        for (periods, since, count), what in zip(rows, decisions[:, Decision.WHAT], strict=True):
            last = periods - since
            candidates = [following[1]] * (following[0] == periods) + [(last,)[:count], self._optimal[:count]]
            fitting = [own for own in candidates if len(own) == count and own[-1:] in ((), (last,))]
            if not fitting or periods >= self.model.max_periods:
                raise checks.InputError(
                    f"an observation at age {periods} periods shows only the last of its {count} inspections; give "
                    "the steps of each unit in order, from when it was new, or use exact.RecordRegret"
                )
            histories.append((periods, fitting[0]))
            following = (periods + 1, fitting[0] + (periods + 1,) * int(what == INSPECT))
        return self._of_histories(histories, decisions)
