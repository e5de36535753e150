"""A finite model on a list of beliefs, whose optimum is a lower bound on the optimum under noisy readings.

After each period, the new belief is split exactly into listed ones, and the agent is told which of them holds. Being
told more can only help. A *node* is a listed belief with a number of periods left. The gain g and the values h solve

    h(node) = min over actions of (cost − g · periods + Σ weight · h(next node)),  with h = 0 for a new unit.

They need not be solved exactly. As for CBMP, no policy costs less than g plus the least Bellman residual.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cbm_envs.engine.compiled import Array, jit
from exact.noisy.alpha_vectors import AlphaVectors
from exact.noisy.splits import split_readings
from exact.noisy.tables import Tables

_LEAST_ESCAPE = 1e-11  # an action that leaves its node less often than this rests there for ever
_VISIT_PASSES = 30
_SWEEPS_PER_GAIN_STEP = 4
_CONVERGED = 1e-9  # of the gain
_ROUNDING = 1e-11  # of the largest value


class Action(NamedTuple):
    """A choice at a node. Failure and maintenance end the cycle, and count in `cost` and `periods`."""

    cost: float
    periods: float
    prior: Array | None = None  # the probabilities of the next working level; None if the rest of the cycle is known
    next_layer: int = 0  # the periods left after it


class Split(NamedTuple):
    """How the beliefs after one action were split."""

    action: int
    posteriors: Array  # [reading, level], not normalised: a row sums to the probability of its reading
    losses: Array  # [reading]: what the split gives away, as the alpha vectors judge it


class _Layer(NamedTuple):
    """The nodes with one number of periods left, as parts for a split. The corners come first."""

    nodes: Array
    beliefs: Array  # [level, node]
    advantages: Array  # of each node's value over the values of the corners that it mixes
    upper_values: Array  # of each node, by the alpha vectors
    vectors: Array  # [level, plan]


class _Graph(NamedTuple):
    """The finite model as arrays. Actions are listed node after node, and edges action after action."""

    first_action: Array  # of each node, and then the number of actions
    costs: Array
    periods: Array
    first_edge: Array  # of each action, and then the number of edges
    targets: Array  # each edge's next node
    weights: Array  # and its probability


@jit
def _sweep(graph: _Graph, order: Array, net_costs: Array, values: Array, periods_to_go: Array, policy: Array) -> float:
    """Update each node in turn (Gauss-Seidel), and return the largest change of a value."""
    first_action, _, periods, first_edge, targets, weights = graph
    largest_change = 0.0
    for node in order:
        best_value = np.inf
        best_periods = 0.0
        for action in range(first_action[node], first_action[node + 1]):
            value = net_costs[action]
            length = periods[action]
            escape = 1.0  # dividing by this sums up all returns to the node itself
            for edge in range(first_edge[action], first_edge[action + 1]):
                if targets[edge] == node:
                    escape -= weights[edge]
                else:
                    value += weights[edge] * values[targets[edge]]
                    length += weights[edge] * periods_to_go[targets[edge]]
            if escape > _LEAST_ESCAPE and value / escape < best_value:
                best_value = value / escape
                best_periods = length / escape
                policy[node] = action
        if best_value < np.inf:
            largest_change = max(largest_change, abs(best_value - values[node]))
            values[node] = best_value
            periods_to_go[node] = best_periods
    return largest_change


@jit
def _visits(graph: _Graph, order: Array, policy: Array, root: int) -> Array:
    """Estimate how often a cycle meets each node, by passing the mass of a new unit along the policy's edges."""
    visits = np.zeros(len(policy))
    arriving = np.zeros(len(policy))
    arriving[root] = 1
    for _ in range(_VISIT_PASSES):
        for node in order[::-1]:
            mass = arriving[node]
            arriving[node] = 0
            visits[node] += mass
            action = policy[node]
            for edge in range(graph.first_edge[action], graph.first_edge[action + 1]):
                arriving[graph.targets[edge]] += mass * graph.weights[edge]
    return visits


def _period_actions(tables: Tables, belief: Array, periods_left: int) -> list[Action]:
    """List the choices of a rate, for a period that begins with so many periods left once the agent has decided."""
    if periods_left == 1:
        return [Action((tables.last_period_costs @ belief).min(), 1)]
    next_layer = max(periods_left - 1, 0)
    priors = belief @ tables.transitions  # [rate, next level]
    failure_probabilities = tables.failure_probabilities @ belief
    failure_cost, failure_periods = tables.after_failure(next_layer)
    costs = tables.lost_revenue + failure_cost * failure_probabilities
    if next_layer == 1:  # the last period needs no node: its best rate after each reading is found here
        posteriors = priors[:, None] * tables.likelihoods
        last_costs = posteriors @ tables.last_period_costs.T  # [rate, reading, last rate]
        costs += last_costs.min(axis=2).sum(axis=1)
        return [Action(costs.min(), 2)]
    periods = 1 + failure_periods * failure_probabilities
    return [Action(costs[rate], periods[rate], priors[rate], next_layer) for rate in range(len(priors))]


def _actions_at(tables: Tables, belief: Array, periods_left: int) -> list[Action]:
    """List the choices at a node. Without a planning time, the first is to replace the unit at once."""
    countdown = tables.timing.countdown
    running_on = _period_actions(tables, belief, periods_left)
    if countdown == 0:
        return [Action(tables.model.preventive_cost, 0), *running_on]
    if periods_left == 0:
        return running_on + _period_actions(tables, belief, countdown)
    return running_on


class BeliefGrid:
    """The finite model. It starts with the corners, the beliefs that are sure of a level.

    Attributes:
        actions: The choices at all nodes, node after node.
        bound: The highest lower bound on the cost per period that has been proved so far.
    """

    def __init__(self, tables: Tables, alpha_vectors: AlphaVectors) -> None:
        self.actions: list[Action] = []
        self.bound = 0.0
        self._tables = tables
        self._alpha_vectors = alpha_vectors
        self._gain = min(alpha_vectors.gain, tables.resting_cost)

        # These have an entry for each node.
        self._beliefs = np.empty((0, tables.levels))
        self._layers = np.empty(0, np.intp)
        self._values = np.empty(0)  # minus infinity until the node has been solved
        self._first_action = [0]
        # And these have one for each action.
        self._targets: list[Array] = []
        self._weights: list[Array] = []

        restart = tables.timing.restart
        layers = [layer for layer in tables.timing.layers if layer != 1 or layer == restart]
        self._root = layers.index(restart) * tables.levels  # the node of a new unit
        corners = np.tile(np.eye(tables.levels), (len(layers), 1))
        self.add(corners, np.repeat(layers, tables.levels))

    def add(self, beliefs: Array, layers: Array) -> None:
        """List more beliefs, with their periods left. They serve as parts of others from the next solve on."""
        first_new_action = len(self.actions)
        for belief, periods_left in zip(beliefs, layers.tolist(), strict=True):
            self.actions += _actions_at(self._tables, belief, periods_left)
            self._first_action.append(len(self.actions))
        self._beliefs = np.vstack([self._beliefs, beliefs])
        self._layers = np.append(self._layers, layers)
        self._values = np.append(self._values, np.full(len(layers), -np.inf))

        new_actions = range(first_new_action, len(self.actions))
        self._targets += [np.empty(0, np.intp) for _ in new_actions]
        self._weights += [np.empty(0) for _ in new_actions]
        layer_cache: dict[int, _Layer] = {}
        for action in new_actions:
            if self.actions[action].prior is not None:
                self._connect(action, layer_cache)

    def split_anew(self, actions: Iterable[int]) -> list[Split]:
        """Split the beliefs after these actions into the nodes that there are now. Each action must have a prior."""
        layer_cache: dict[int, _Layer] = {}
        splits = []
        for action in actions:
            values_if_told = self._connect(action, layer_cache)
            posteriors = self.actions[action].prior * self._tables.likelihoods
            vectors = layer_cache[self.actions[action].next_layer].vectors
            values_if_not_told = (posteriors @ vectors).min(axis=1)
            splits.append(Split(action, posteriors, values_if_not_told - values_if_told))
        return splits

    def solve(self, max_sweeps: int) -> Array:
        """Update the values, the gain and the bound. Return how often a cycle takes each action."""
        graph = self._graph()
        order = self._sweep_order()
        values = np.where(np.isfinite(self._values), self._values, 0)
        periods_to_go = np.ones(len(values))
        policy = graph.first_action[:-1].copy()
        for sweep_number in range(1, max_sweeps + 1):
            net_costs = graph.costs - self._gain * graph.periods
            change = _sweep(graph, order, net_costs, values, periods_to_go, policy)
            if sweep_number % _SWEEPS_PER_GAIN_STEP == 0:
                # A Newton step towards the gain at which a new unit is worth 0.
                newton_gain = self._gain + values[self._root] / periods_to_go[self._root]
                step = np.clip(newton_gain, 0, self._tables.resting_cost) - self._gain
                self._gain += step
                values -= step * periods_to_go
                if max(change, abs(step)) < _CONVERGED * self._gain:
                    break
        self._values = values
        self.bound = max(self.bound, self._proved_bound(graph))
        visits = _visits(graph, order, policy, self._root)
        return np.bincount(policy, visits, len(self.actions))

    def _layer(self, periods_left: int) -> _Layer:
        nodes = np.flatnonzero(self._layers == periods_left)
        beliefs = self._beliefs[nodes]
        values = self._values[nodes]
        corner_values = values[: self._tables.levels]
        is_solved = np.isfinite(corner_values).all()
        advantages = values - beliefs @ corner_values if is_solved else np.zeros(len(nodes))
        vectors = self._alpha_vectors.vectors(periods_left).T
        upper_values = (beliefs @ vectors).min(axis=1)
        return _Layer(nodes, np.ascontiguousarray(beliefs.T, np.float32), advantages, upper_values, vectors)

    def _connect(self, action: int, layer_cache: dict[int, _Layer]) -> Array:
        """Set an action's edges. Return, for each reading, what its parts are worth by the alpha vectors."""
        _, _, prior, next_layer = self.actions[action]
        assert prior is not None
        if next_layer not in layer_cache:
            layer_cache[next_layer] = self._layer(next_layer)
        layer = layer_cache[next_layer]
        weights, part_values = split_readings(
            prior, self._tables.likelihoods, layer.beliefs, layer.advantages, layer.upper_values
        )
        is_used = weights > 0
        self._targets[action] = layer.nodes[is_used]
        self._weights[action] = weights[is_used]
        return part_values

    def _graph(self) -> _Graph:
        first_action = np.array(self._first_action)
        costs = np.array([action.cost for action in self.actions], float)
        if self._tables.timing.countdown == 0:
            # Replacing a new unit gains nothing, and would make a cycle of no length.
            costs[first_action[self._root]] = np.inf
        edge_counts = [len(targets) for targets in self._targets]
        return _Graph(
            first_action=first_action,
            costs=costs,
            periods=np.array([action.periods for action in self.actions], float),
            first_edge=np.cumsum([0, *edge_counts]),
            targets=np.concatenate(self._targets),
            weights=np.concatenate(self._weights),
        )

    def _sweep_order(self) -> Array:
        """Put the nodes that come last in a cycle first: by the periods left, and then the most worn."""
        mean_levels = self._beliefs @ np.arange(self._tables.levels)
        periods_to_renewal = np.where(self._layers > 0, self._layers, np.inf)
        return np.lexsort((-mean_levels, periods_to_renewal))

    def _proved_bound(self, graph: _Graph) -> float:
        """Return the gain plus the least Bellman residual."""
        values = self._values.copy()
        values[self._root] = 0  # as the actions that end a cycle take for granted
        action_count = len(graph.costs)
        action_of_edge = np.repeat(np.arange(action_count), np.diff(graph.first_edge))
        values_after = np.bincount(action_of_edge, graph.weights * values[graph.targets], action_count)
        values_before = np.repeat(values, np.diff(graph.first_action))
        residuals = graph.costs - self._gain * graph.periods + values_after - values_before
        least_residual = min(residuals.min(), 0)
        if self._tables.timing.countdown == 0:
            least_residual *= 2  # a replacement takes no time and is followed by a period, so two residuals can add up
        return float(self._gain + least_residual - _ROUNDING * np.abs(self._values).max())
