"""Policies that are tables, with an action for each state."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from exact.probing import outputs
from exact.wrapping.wrapped_env import WrappedEnv


def is_table(policy: Any) -> bool:
    """Say whether a policy is an array, a tensor, a list or a dictionary."""
    return isinstance(policy, np.ndarray | list | tuple | Mapping) or hasattr(policy, "detach")


def as_function(table: Any, env: WrappedEnv) -> Callable[[Array], Any]:
    """Return the function that looks up a batch of observations in a table."""
    if isinstance(table, Mapping):
        return partial(_look_up_keys, table, env)

    if isinstance(env.observation_space, gym.spaces.Discrete):
        states = int(env.observation_space.n)
    elif env.is_plain and not env.normalisers:
        states = env.model.mechanics.state_count
    else:
        raise checks.InputError(
            "a table of actions needs the plain environment, as in `baselines.score(env.unwrapped, policy)`, or one "
            "with Discrete observations"
        )
    actions = outputs.as_array(table)
    outputs.refuse_nan(actions)
    shape = (states, *env.action_space.shape)
    if actions.shape != shape:
        raise checks.InputError(
            f"the policy is a table of shape {actions.shape}; wanted is one of shape {shape}, with an action for each "
            "state in the order of exact.export. For a table of action values, pass `policy.argmax(axis=1)`"
        )
    return lambda observations: actions[_state_numbers(env, observations)]


def _state_numbers(env: WrappedEnv, observations: Array) -> Array:
    if isinstance(env.observation_space, gym.spaces.Discrete):
        return observations
    return env.model.mechanics.state_indices(observations)


def _look_up_keys(table: Mapping[Any, Any], env: WrappedEnv, observations: Array) -> list[Any]:
    """Look up observations in a dictionary whose keys are their tuples, their bytes, or the numbers of the states."""
    some_key = next(iter(table), None)
    keys: list[Any]
    if isinstance(some_key, tuple):
        keys = [tuple(observation) for observation in observations]
    elif isinstance(some_key, bytes):
        keys = [bytes(observation) for observation in observations]
    else:
        keys = _state_numbers(env, observations).tolist()
    try:
        return [table[key] for key in keys]
    except KeyError as error:
        raise checks.InputError(
            f"the table of actions has no entry for the state {error}; to take action 0 there, pass "
            "`collections.defaultdict(int, policy)`"
        ) from None
