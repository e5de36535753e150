"""Solves and evaluates any small model with a discount, from its arrays.

With the rewards r and the transitions P of a policy, its values solve  V = r + γ P V.  Policy iteration finds the best:

    V(s) = max over a of [ r(s, a) + γ Σ P(s' | s, a) V(s') ].

What a row of P lacks of 1 is the probability that the episode terminates. So a horizon needs nothing more, provided
that the states count the steps.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy
from gymnasium import spaces

from cbm_envs.core import checks
from cbm_envs.core.model import M, Model
from cbm_envs.core.pictures import Decide
from cbm_envs.engine.compiled import Array
from exact.contract import ActionProbabilities, Solver
from exact.mdp import MDP
from exact.policies import Policy
from exact.results import Measurement, Regrets, Solution, are_tight

MAX_STATES = 200_000
_SLACK = 1e-9  # in a sum of probabilities
_SAME_OBSERVATION = 1e-6  # observations are float32
_LEAST_GAIN = 1e-13  # of the largest value; a smaller gain is rounding, and changing the action for it could cycle
_MAX_ITERATIONS = 10_000


class _Arrays:
    """A model's checked arrays. Rewards are [state, action], and transitions have a row for each pair."""

    def __init__(self, model: Model, export: Callable[[Any], MDP]) -> None:
        mechanics = model.mechanics
        if mechanics.discount is None:
            raise checks.InputError(f"discounted_solver needs a discount, and {type(mechanics).__name__} defines none")
        if not isinstance(model.action_space, spaces.Discrete):
            raise checks.TooLargeError("this model is solved only where its actions are one Discrete")
        self.model = model
        self.discount = checks.discount("discount", mechanics.discount, mechanics.horizon)
        self.sign = 1 if model.maximise else -1  # from a reward to the objective

        mdp = export(model)
        self.start = mdp.start
        self.observations = np.asarray(mdp.observations, np.float32)
        self.shape = (len(self.observations), len(mechanics.decisions))
        if len(self.observations) > MAX_STATES:
            raise checks.TooLargeError(f"the model has {self.shape[0]:,} states, and at most {MAX_STATES:,} are solved")
        self._check_pairs(mdp)
        self.rewards = np.asarray(mdp.rewards, float).reshape(self.shape)
        self.transitions = scipy.sparse.csr_array(mdp.transitions)
        self._check_transitions()
        self._tree = scipy.spatial.KDTree(self.observations)
        if self._tree.query_pairs(_SAME_OBSERVATION):
            raise checks.InputError("two exported states have the same observation; the agent must see the whole state")

    def _check_pairs(self, mdp: MDP) -> None:
        states, actions = np.indices(self.shape).reshape(2, -1)
        if not (np.array_equal(mdp.state_indices, states) and np.array_equal(mdp.action_indices, actions)):
            raise checks.InputError("the export must list every action in every state, by state and then by action")
        if np.shape(mdp.rewards) != states.shape or not np.isfinite(mdp.rewards).all():
            raise checks.refuse("the exported rewards", mdp.rewards, f"{len(states):,} finite numbers")

    def _check_transitions(self) -> None:
        shape = (self.rewards.size, self.shape[0])
        if self.transitions.shape != shape:
            raise checks.refuse("the shape of the exported transitions", self.transitions.shape, str(shape))
        sums = self.transitions.sum(axis=1)
        if not (self.transitions.min() >= 0 and sums.max() <= 1 + _SLACK):
            raise checks.InputError(
                "each row of the exported transitions must be probabilities with a sum of at most 1"
            )
        horizon = self.model.mechanics.horizon
        if horizon is None:
            return
        can_go_on = np.ones(self.shape[0])
        for _ in range(horizon):
            can_go_on = (self.transitions @ can_go_on > 0).reshape(self.shape).any(axis=1).astype(float)
        if can_go_on.any():
            raise checks.InputError(
                f"the exported states go on past horizon={horizon}; make the steps done a part of the state and of the "
                "observation, and give the last step transitions of 0"
            )

    def states_of(self, observations: Array) -> Array:
        """Return the state of each observation. One that is not listed, as after the last step, gets the nearest."""
        _, states = self._tree.query(observations)
        return np.asarray(states)

    def actions_of(self, decisions: Array) -> Array:
        """Return the first action that makes each decision."""
        matches = (decisions[:, None] == self.model.mechanics.decisions).all(axis=2)
        return np.asarray(matches.argmax(axis=1))

    def equations(self, probabilities: Array) -> Any:
        """Return I − γ P, for a policy with these probabilities [state, action]."""
        states, actions = np.nonzero(probabilities)
        pairs = np.ravel_multi_index((states, actions), self.shape)
        choice = scipy.sparse.csr_array((probabilities[states, actions], (states, pairs)), self.transitions.shape[::-1])
        return (scipy.sparse.identity(self.shape[0]) - self.discount * (choice @ self.transitions)).tocsc()

    def values(self, probabilities: Array) -> Array:
        """Return such a policy's expected discounted reward from each state."""
        rewards = (probabilities * self.rewards).sum(axis=1)
        return np.atleast_1d(scipy.sparse.linalg.spsolve(self.equations(probabilities), rewards))

    def as_probabilities(self, actions: Array) -> Array:
        """Return the probabilities of a policy with one action in each state."""
        return np.asarray(actions[:, None] == np.arange(self.shape[1]), float)


class _TableRegrets(Regrets):
    """Regrets from a table [state, action]."""

    def __init__(self, arrays: _Arrays, base: float, table: Array) -> None:
        super().__init__(arrays.model, base)
        self._arrays = arrays
        self._table = table

    def of(self, observations: Array, decisions: Array) -> Array:
        """Return the regret of each decision."""
        return np.asarray(self._table[self._arrays.states_of(observations), self._arrays.actions_of(decisions)])

    def worst(self) -> float:
        """No episode loses more than the worst regret in every step."""
        return float(self._table.max()) * self.model.mechanics.weight_of_steps


def _policy_iteration(arrays: _Arrays) -> tuple[Array, Array, Array]:
    """Return the best action in each state, the values, and the regrets [state, action]."""
    actions = arrays.rewards.argmax(axis=1)
    for _ in range(_MAX_ITERATIONS):
        values = arrays.values(arrays.as_probabilities(actions))
        action_values = arrays.rewards + arrays.discount * (arrays.transitions @ values).reshape(arrays.shape)
        present_values = action_values[np.arange(len(actions)), actions]
        improves = action_values.max(axis=1) - present_values > _LEAST_GAIN * np.abs(values).max()
        if not improves.any():
            return actions, values, values[:, None] - action_values
        actions = np.where(improves, action_values.argmax(axis=1), actions)
    raise RuntimeError(f"policy iteration has not converged after {_MAX_ITERATIONS:,} iterations")


def _solve(export: Callable[[Any], MDP], model: Model) -> Solution:
    arrays = _Arrays(model, export)
    actions, values, regrets = _policy_iteration(arrays)
    value = float(arrays.sign * values[arrays.start])
    # No policy gains more than the largest Bellman error in every step.
    doubt = float(np.abs(regrets.min(axis=1)).max()) * model.mechanics.weight_of_steps
    bounds = (value - doubt, value + doubt)
    policy = Policy(model, lambda observations: actions[arrays.states_of(observations)], "a table of actions by state")
    return Solution(value, bounds, are_tight(model, bounds), policy, regrets=_TableRegrets(arrays, value, regrets))


def _losses(arrays: _Arrays, actions: Array, optimum: Solution) -> tuple[Array, Array]:
    """Return each state's observation, and its regret times its discounted number of visits."""
    assert optimum.regrets is not None
    is_start = np.arange(len(actions)) == arrays.start
    equations = arrays.equations(arrays.as_probabilities(actions))
    visits = scipy.sparse.linalg.spsolve(equations.T, is_start.astype(float))
    regrets = optimum.regrets.of(arrays.observations, arrays.model.mechanics.decisions[actions])
    return arrays.observations, visits * regrets


def _measure(export: Callable[[Any], MDP], model: Model, decide: Decide) -> Measurement:
    arrays = _Arrays(model, export)
    actions = arrays.actions_of(decide(arrays.observations))
    values = arrays.values(arrays.as_probabilities(actions))
    return Measurement(float(arrays.sign * values[arrays.start]), {}, partial(_losses, arrays, actions))


def _measure_mixed(export: Callable[[Any], MDP], model: Model, probabilities: ActionProbabilities) -> Measurement:
    arrays = _Arrays(model, export)
    values = arrays.values(probabilities(arrays.observations))
    return Measurement(float(arrays.sign * values[arrays.start]), {})


def discounted_solver(export: Callable[[M], MDP]) -> Solver[M]:
    """Make the whole solver of a model with a discount, up to 200,000 visible states, and `Discrete` actions.

    Args:
        export: Writes the model out, with every action in every state. What a row of the transitions lacks of 1 is the
            probability that the episode terminates. With a horizon, the states must count the steps.

    Returns:
        A solver that finds the optimum by policy iteration, and the exact value of any policy without a memory.
    """
    return Solver(
        solve=partial(_solve, export),
        measure=partial(_measure, export),
        measure_mixed=partial(_measure_mixed, export),
        compare=None,
        export=export,
    )
