"""The policies that `collect` knows by name."""

import re
from typing import Any

import gymnasium as gym
import numpy as np

from baselines import heuristics
from baselines.evaluation import scoring
from cbm_envs.core import checks
from cbm_envs.core.model import Model
from cbm_envs.engine.compiled import Array
from exact import solvers
from exact.policies import Policy

RECIPES = ("optimal", "noisy-optimal", "best-heuristic", "random")
EPSILON = 0.1  # the probability of a random action in "noisy-optimal"


def _spelt_with_hyphens(name: str) -> str:
    return re.sub("[_ ]", "-", name.lower())


def is_recipe(name: str) -> bool:
    """Say whether a name is that of a recipe."""
    return _spelt_with_hyphens(name) in RECIPES


class _EpsilonGreedy:
    """A policy whose action is replaced by a random one now and then. Each machine has its own draw."""

    def __init__(self, policy: Policy, seed: int) -> None:
        self.model = policy.model
        self._policy = policy
        self._random_policy = heuristics.heuristic(policy.model, "random", seed)
        self._rng = np.random.default_rng([seed, 2])
        if not policy.remembers and isinstance(self.model.action_space, gym.spaces.Discrete):
            self.action_probabilities = self._action_probabilities  # with these, its gap is exact

    def _action_probabilities(self, observations: Array) -> Array:
        action_count = len(self.model.mechanics.decisions)
        greedy = np.eye(action_count)[self._policy(observations)]
        return np.asarray((1 - EPSILON) * greedy + EPSILON / action_count)

    def predict(
        self, observation: Array, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        actions, state = self._policy.predict(observation, state, episode_start)
        batch_size = len(np.atleast_2d(observation))
        has_entries = self.model.action_space.shape != ()  # a `Discrete` action is replaced as a whole
        machines = self.model.mechanics.machines if has_entries else 1
        greedy = np.reshape(actions, (batch_size, machines, -1))
        random = np.reshape(self._random_policy(observation), greedy.shape)
        explores = self._rng.random((batch_size, machines, 1)) < EPSILON
        return np.where(explores, random, greedy).reshape(np.shape(actions)), state


def _best_heuristic(model: Model) -> Policy:
    """Return the best of the heuristics that play by the model's own rules."""
    names = [name for name in heuristics.heuristic_names(model) if name != "random"]
    rules = [heuristics.heuristic(model, name) for name in names]
    fair_rules = [rule for rule in rules if not rule.other_rules]
    best = max if model.maximise else min
    return best(fair_rules, key=lambda rule: scoring.score(model, rule).value)


def policy_named(model: Model, name: str, seed: int) -> Any:
    """Return the policy of a recipe or of a heuristic."""
    name = checks.known("recipe", _spelt_with_hyphens(name), [*RECIPES, *heuristics.heuristic_names(model)])
    if name == "optimal":
        return solvers.optimum(model).policy
    if name == "noisy-optimal":
        return _EpsilonGreedy(solvers.optimum(model).policy, seed)
    if name == "best-heuristic":
        return _best_heuristic(model)
    return heuristics.heuristic(model, name, seed)
