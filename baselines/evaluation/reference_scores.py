"""Minari's reference scores: the mean returns of random play and of the optimal policy.

Episodes start with a new machine, so a return is not the long-run value times the episode's length. It is simulated,
with the rewards that the user's wrappers give, because those are the rewards in the data set. For a model with a
discount, the returns are discounted: those are what its optimal policy is best at.
"""

import math
import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from baselines import heuristics
from cbm_envs.core import checks
from cbm_envs.core.model import Model
from cbm_envs.core.vector import VectorEnv
from cbm_envs.engine.compiled import Array
from exact import solvers
from exact.policies import Policy
from exact.wrapping import copies

_NATIVE_STEPS = 1_000_000
_WRAPPED_STEPS = 200_000  # single environments are slower
_COPIES = 32  # of the user's environment, stepped side by side; also the fewest episodes
_MAX_EPISODES = 20_000
_TRIAL_LENGTH = 50

# A wrapper with one of these `step` methods hands on the reward and the end of an episode as they are. The time limit
# is already in the episodes' length.
_NEUTRAL_STEPS = (gym.Wrapper.step, gym.ObservationWrapper.step, gym.ActionWrapper.step, gym.wrappers.TimeLimit.step)

SingleEnv = gym.Env[Any, Any]


def _wrappers(env: SingleEnv) -> list[gym.Wrapper[Any, Any, Any, Any]]:
    """List the wrappers, from the outside in."""
    wrappers = []
    while isinstance(env, gym.Wrapper):
        wrappers.append(env)
        env = env.env
    return wrappers


def _episode_count(model: Model, length: int, steps: int) -> int:
    affordable = steps // (length * model.mechanics.machines)
    return int(np.clip(affordable, _COPIES, _MAX_EPISODES))


def _step_weights(model: Model, length: int) -> Array:
    """Return what each step counts in a return."""
    discount = model.mechanics.discount or 1.0
    return np.asarray(discount ** np.arange(length, dtype=float))


def _native_return(model: Model, policy: Policy, episodes: int, length: int, seed: int) -> float:
    """Return the mean return in the bare model."""
    envs = VectorEnv(episodes, max_episode_steps=-1, model=model)
    observations, _ = envs.reset(seed=seed)
    memory = None
    total = 0.0
    is_running = np.ones(episodes, bool)
    for weight in _step_weights(model, length):
        actions, memory = policy.predict(observations, memory)
        observations, rewards, terminated, *_ = envs.step(actions)
        total += weight * (rewards * is_running).mean()
        is_running &= ~terminated
    return float(total)


class _Steered(gym.Wrapper[Any, Any, Any, Any]):
    """Sits beneath the user's wrappers, so that a reference policy sees and acts in the model's own terms."""

    observation: Any
    action: Any

    def reset(self, **keywords: Any) -> Any:
        self.observation, info = self.env.reset(**keywords)
        return self.observation, info

    def step(self, action: Any) -> Any:
        result = self.env.step(self.action)
        self.observation = result[0]
        return result


def _wrapped_returns(env: SingleEnv, policy: Policy, length: int, seed: int, stand_in_seed: int = 0) -> list[float]:
    """Return the returns of one episode in each of several copies of the user's environment.

    The wrappers are handed the policy's action too. If they take another kind of action, a random one stands in.
    """
    stacks = [copies.real_copy(env) for _ in range(_COPIES)]
    bases = []
    for number, stack in enumerate(stacks):
        innermost = _wrappers(stack)[-1]
        base = _Steered(innermost.env)
        innermost.env = base
        bases.append(base)
        stack.reset(seed=seed + number)
    takes_same_actions = env.action_space == env.unwrapped.action_space
    stand_ins = stacks[0].action_space
    stand_ins.seed(stand_in_seed)

    returns = [0.0] * _COPIES
    running = set(range(_COPIES))
    memory = None
    for weight in _step_weights(policy.model, length).tolist():
        observations = np.array([base.observation for base in bases])
        actions, memory = policy.predict(observations, memory)
        stand_in = stand_ins.sample()
        for number in sorted(running):
            bases[number].action = actions[number]
            action = actions[number] if takes_same_actions else stand_in
            _, reward, terminated, truncated, _ = stacks[number].step(action)
            returns[number] += weight * float(reward)
            if terminated or truncated:
                running.remove(number)
    return returns


def _rewards_depend_on_stand_ins(env: SingleEnv, policy: Policy, length: int) -> bool:
    if env.action_space == env.unwrapped.action_space:
        return False
    length = min(length, _TRIAL_LENGTH)
    first = _wrapped_returns(env, policy, length, seed=0, stand_in_seed=0)
    second = _wrapped_returns(env, policy, length, seed=0, stand_in_seed=1)
    return not np.allclose(first, second)


def for_environment(env: SingleEnv, model: Model, length: int, seed: int) -> dict[str, float]:
    """Return the metadata of the reference scores, for episodes of `length` steps. It is empty if they are unknown."""
    try:
        optimal = solvers.optimum(model).policy
    except checks.TooLargeError:
        return {}
    policies = {"ref_min_score": heuristics.heuristic(model, "random", seed), "ref_max_score": optimal}

    if all(type(wrapper).step in _NEUTRAL_STEPS for wrapper in _wrappers(env)):
        episodes = _episode_count(model, length, _NATIVE_STEPS)
        scores = {name: _native_return(model, policy, episodes, length, seed) for name, policy in policies.items()}
        return scores | {"num_episodes_average_score": episodes}

    if _rewards_depend_on_stand_ins(env, optimal, length):
        warnings.warn(
            "the data set gets no reference scores: a wrapper's reward depends on actions of another kind than those "
            "of the optimal policy. Put that wrapper beneath the one that changes the actions",
            stacklevel=3,
        )
        return {}
    rounds = math.ceil(_episode_count(model, length, _WRAPPED_STEPS) / _COPIES)
    first_seeds = np.random.default_rng([seed, 4]).integers(2**31, size=rounds).tolist()
    scores = {}
    for name, policy in policies.items():
        returns = [_wrapped_returns(env, policy, length, first_seed) for first_seed in first_seeds]
        scores[name] = float(np.mean(returns))
    return scores | {"num_episodes_average_score": rounds * _COPIES}
