"""A lower bound on the optimal cost, at any beliefs and after any number of steps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cbm_envs.engine.compiled import Array
from cbm_envs.k_out_of_n.dynamics import KINDS_OF_WORK
from exact.k_out_of_n import lookups, splits
from exact.k_out_of_n.splits import Grid
from exact.k_out_of_n.system import System

_TIE = 1e-9  # of the least action value; of actions that are this close, the first is taken
_TIE_ROUNDINGS = 16  # or as close as so many rounding errors of the table
_BATCH_NUMBERS = 4_000_000


@dataclass(frozen=True, eq=False)
class Layer:
    """The bound after some number of steps.

    Attributes:
        grids: One for each component.
        table: The bound at the product of the grids, as a share of `cost_unit`.
    """

    grids: list[Grid]
    table: Array


class _Part(NamedTuple):
    """Some rows of a batch, with their beliefs, the layer that each looks up, and the grids of those layers."""

    rows: Array
    beliefs: list[Array]
    layers: Array
    grids: list[Grid]


def cost_unit(system: System) -> float:
    """Return the unit of the tables. It keeps any costs within the range of a float32."""
    return system.model.mechanics.largest_reward or 1.0


def first_of_least(action_values: Array, dtype: np.dtype) -> Array:
    """Return the best action of each row. Rounding does not decide between actions that are equally good."""
    tie = max(_TIE, _TIE_ROUNDINGS * float(np.finfo(dtype).eps))
    least = action_values.min(axis=1, keepdims=True)
    return np.asarray((action_values <= least * (1 + tie)).argmax(axis=1))


def _distinct_beliefs(beliefs: Array) -> tuple[Array, Array]:
    """Return the distinct beliefs, each scaled to a sum of 1, and the place of each row among them."""
    firsts, places = splits.distinct(beliefs)
    chosen = beliefs[firsts].astype(float)
    chosen[chosen.sum(axis=1) == 0] = 1  # a row of zeros is in the observation space, although it is no belief
    return chosen / chosen.sum(axis=1, keepdims=True), places


class Values:
    """The bound V. Between the points of the grids it is the mean over the splits of all components' beliefs.

    A batch of systems is a list with each component's beliefs [system, state], and the steps that each system has done.

    Attributes:
        system: The probabilities and costs.
        layers: One for each number of steps from 0 to the horizon, or a single one if there is no horizon.
        distinct_grids: The lists of grids that the layers have. Successive layers often share one.
        grids_of_layers: The place of each layer's grids among those.
    """

    def __init__(self, system: System, layers: list[Layer]) -> None:
        self.system = system
        self.layers = layers
        self.distinct_grids = [layers[0].grids]
        places = []
        for layer in layers:
            if layer.grids is not self.distinct_grids[-1]:
                self.distinct_grids.append(layer.grids)
            places.append(len(self.distinct_grids) - 1)
        self.grids_of_layers = np.array(places)

    def layer(self, steps: int) -> Layer:
        """Return the layer after so many steps."""
        return self.layers[min(steps, len(self.layers) - 1)]

    @property
    def widest(self) -> list[int]:
        """The most points that each component's grid has in any layer."""
        return list(map(int, np.max([layer.table.shape for layer in self.layers], axis=0)))

    def _parts(self, beliefs: Sequence[Array], steps: Array, actions: int) -> Iterator[_Part]:
        """Cut a batch into parts that fit in memory, and whose layers after these steps have the same grids."""
        numbers = max(actions, *(component.states * len(component.work) for component in self.system.filters))
        most_rows = max(_BATCH_NUMBERS // numbers, 1)
        layers = np.minimum(steps, len(self.layers) - 1)
        places = self.grids_of_layers[layers]
        for place in np.unique(places):
            all_rows = np.flatnonzero(places == place)
            for first in range(0, len(all_rows), most_rows):
                rows = all_rows[first : first + most_rows]
                yield _Part(rows, [belief[rows] for belief in beliefs], layers[rows], self.distinct_grids[place])

    def _look_up(self, part: _Part, matrices: list[sparse.csr_array], choices: list[Array]) -> Array:
        """Return the expectations [system, joint choice] of each system's own table."""
        expectations = np.empty((len(part.rows), choices[0].shape[1] ** len(choices)))
        for layer in np.unique(part.layers):
            is_here = part.layers == layer
            choices_here = [choice[is_here] for choice in choices]
            expectations[is_here] = lookups.expectations(matrices, choices_here, self.layers[layer].table)
        return expectations * cost_unit(self.system)

    def at(self, beliefs: Sequence[Array], steps: Array) -> Array:
        """Return V for a batch of systems."""
        values = np.empty(len(steps))
        for part in self._parts(beliefs, steps, 1):
            matrices = []
            choices = []
            for grid, belief in zip(part.grids, part.beliefs, strict=True):
                distinct, places = _distinct_beliefs(belief)
                matrices.append(splits.interpolation(grid, distinct))
                choices.append(places[:, None])
            values[part.rows] = self._look_up(part, matrices, choices)[:, 0]
        return values

    def at_start(self) -> float:
        """Return V at the start."""
        return float(self.at(self.system.start, np.zeros(1, np.intp))[0])

    def _expected(self, part: _Part, work: Array) -> Array:
        """Return discount · E[V(next beliefs)] for each combination of the choices in `work` [system, component, :]."""
        matrices = []
        choices = []
        for c, component in enumerate(self.system.filters):
            distinct, places = _distinct_beliefs(part.beliefs[c])
            is_done = np.zeros((len(distinct), KINDS_OF_WORK), bool)
            is_done[places[:, None], work[:, c]] = True
            matrices.append(component.transitions(distinct, part.grids[c], is_done))
            choices.append(work[:, c] * len(distinct) + places[:, None])
        return self.system.model.discount * self._look_up(part, matrices, choices)

    def after(self, beliefs: Sequence[Array], steps: Array, work: Array) -> Array:
        """Return the step's cost plus discount · E[V(next beliefs)], for one row of work for each system."""
        totals = self.system.failure_costs(beliefs) + self.system.work_costs(work)
        for part in self._parts(beliefs, steps + 1, 1):
            totals[part.rows] += self._expected(part, work[part.rows, :, None])[:, 0]
        return totals

    def look_ahead(self, beliefs: Sequence[Array], steps: Array) -> tuple[Array, Array]:
        """Return the work for which `after` is least, and its value."""
        system = self.system
        best = np.empty(len(steps), np.intp)
        totals = system.failure_costs(beliefs)
        for part in self._parts(beliefs, steps + 1, len(system.joint_costs)):
            count = len(part.rows)
            all_work = np.broadcast_to(np.arange(KINDS_OF_WORK), (count, len(beliefs), KINDS_OF_WORK))
            action_values = system.joint_costs + self._expected(part, all_work)
            best[part.rows] = first_of_least(action_values, self.layers[0].table.dtype)
            totals[part.rows] += action_values[np.arange(count), best[part.rows]]
        return system.joint_work[best], totals
