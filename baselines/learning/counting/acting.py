"""How the counting learner acts on a plan: in bins that it has never visited, and while it explores."""

import numpy as np
from scipy import sparse

from baselines.agents import bins
from baselines.learning.counting.counts import Counts
from baselines.learning.counting.options import Options
from baselines.learning.counting.planning import Plan
from cbm_envs.engine.compiled import Array

_DETOUR_EXPONENT = 1.5  # a detour of n steps has a chance in proportion to n^−1.5
_LONGEST_DETOUR = 30


class ExtendedPlan:
    """A plan for every observation. One in an unvisited bin gets the mean of the smallest coarser bin with data."""

    def __init__(self, plan: Plan, counts: Counts) -> None:
        resolution = counts.resolution
        points = counts.points
        weights = np.bincount(counts.sources, counts.visits, len(points)) + 1e-9  # a bin may only have been entered
        self._row_tables: list[bins.BinTable] = []  # these give a row of the two arrays, in place of an action
        action_values = []
        errors = []
        row_count = 0
        while True:
            keys, parents = np.unique(bins.keys_of(points), return_inverse=True)
            shares = weights / np.bincount(parents, weights)[parents]
            average = sparse.csr_array((shares, (parents, np.arange(len(points)))))
            action_values.append(average @ plan.action_values)
            errors.append(average @ plan.errors)
            self._row_tables.append(bins.BinTable(resolution, keys, row_count + np.arange(len(keys))))
            row_count += len(keys)
            if resolution == 0:
                break
            resolution, points = bins.coarser(resolution, points)
        self._plan = Plan(np.vstack(action_values), np.vstack(errors))

    def at(self, observations: Array) -> Plan:
        """Return the actions' values and their errors, with a row for each observation."""
        rows = bins.look_up(self._row_tables, observations)
        return Plan(self._plan.action_values[rows], self._plan.errors[rows])

    def greedy_tables(self, offered: Array) -> list[bins.BinTable]:
        """Return the policy of best actions. `offered` has the environment's action for each of the plan's."""
        best_actions = offered[self._plan.action_values.argmax(axis=1)]
        return [table._replace(actions=best_actions[table.actions]) for table in self._row_tables]


class Explorer:
    """Takes the best action under noise of the size of the errors, and now and then a detour.

    A detour repeats one random action for a while (Dabney, Ostrovski and Barreto's εz-greedy). Single random actions
    would hardly ever let a machine grow much older than the present policy does.
    """

    def __init__(self, env_count: int, options: Options, rng: np.random.Generator) -> None:
        self._options = options
        self._rng = rng
        self._detour_actions = np.zeros(env_count, int)
        self._detour_steps_left = np.zeros(env_count, int)

    def choose(self, plan: Plan) -> Array:
        """Return an action for each environment, given its row of the plan."""
        env_count, action_count = plan.action_values.shape
        noise = self._options.exploration * plan.errors * self._rng.standard_normal(plan.errors.shape)
        actions = (plan.action_values + noise).argmax(axis=1)

        is_free = self._detour_steps_left == 0
        beginning = np.flatnonzero(is_free & (self._rng.random(env_count) < self._options.detour_chance))
        lengths = self._rng.zipf(_DETOUR_EXPONENT, len(beginning))
        self._detour_steps_left[beginning] = np.minimum(lengths, _LONGEST_DETOUR)
        self._detour_actions[beginning] = self._rng.integers(action_count, size=len(beginning))

        is_on_detour = self._detour_steps_left > 0
        self._detour_steps_left[is_on_detour] -= 1
        return np.where(is_on_detour, self._detour_actions, actions)
