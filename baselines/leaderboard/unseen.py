"""The parameters of the unseen tracks: the ranges that training draws from, and the sets that an agent is scored on."""

import functools
import tomllib
from importlib import resources
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from baselines.leaderboard.tracks import Track
from cbm_envs import RandomParameters, ids
from cbm_envs.core.env import Env
from cbm_envs.core.model import Model
from cbm_envs.engine.compiled import Array

SET_COUNT = 32
INSIDE = slice(0, 16)  # the places of the sets that lie inside the ranges
OUTSIDE = slice(16, 32)
NOMINAL_OPTIMUM = "nominal-optimum"  # the optimal policy of the id's own parameters, applied to every set

# An agent is told 0 at the low end of a range and 1 at the high end. The outside sets stay within these limits.
_LEAST_TOLD = -1.0
_MOST_TOLD = 2.0


class ParameterSet(NamedTuple):
    """One of the models that an agent is scored on."""

    values: dict[str, float]  # named as the ranges are
    model: Model
    told: Array  # the scaled values, which end each observation on the told track


@functools.cache
def _tables() -> dict[str, Any]:
    return tomllib.loads(resources.files(__package__).joinpath("data", "unseen.toml").read_text("utf-8"))


def ranges(env: str) -> dict[str, list[float]]:
    """Return the lowest and the highest value of each parameter that training draws."""
    return dict(_tables()[env]["ranges"])


def drawing_env(track: Track, env: str) -> RandomParameters:
    """Make an environment that draws the track's parameters at each reset. It has no time limit."""
    nominal_env = gym.make(env).unwrapped
    return RandomParameters(nominal_env, ranges(env), observe=track.tells_parameters)


@functools.cache
def parameter_sets(env: str) -> tuple[ParameterSet, ...]:
    """Return the sets inside the ranges, and then those outside."""
    drawing = RandomParameters(Env(model=ids.model_for(env)), ranges(env))
    stored = _tables()[env]["sets"]
    sets = []
    for row in (*stored["inside"], *stored["outside"]):
        values = dict(zip(drawing.ranges, row, strict=True))
        sets.append(ParameterSet(values, drawing.model_with(values), drawing.scale(values)))
    return tuple(sets)


def told_space(env: str) -> gym.spaces.Box:
    """Return the observation space of the told track. It holds what is told of the outside sets too."""
    plain_space: Any = ids.model_for(env).observation_space
    count = len(ranges(env))
    low = np.append(plain_space.low, [_LEAST_TOLD] * count).astype(np.float32)
    high = np.append(plain_space.high, [_MOST_TOLD] * count).astype(np.float32)
    return gym.spaces.Box(low, high)


class Told(gym.ObservationWrapper[Array, Any, Array]):
    """Ends each observation with the scaled values of one parameter set."""

    def __init__(self, env: gym.Env[Array, Any], told: Array, space: gym.spaces.Box) -> None:
        super().__init__(env)
        self.observation_space = space
        self._told = told

    def observation(self, observation: Array) -> Array:
        """Append the values."""
        return np.concatenate([observation, self._told])


def scoring_env(track: Track, env: str, parameter_set: ParameterSet) -> gym.Env[Array, Any]:
    """Make an environment with one set's parameters, and with the track's observations."""
    plain_env = gym.make(env, model=parameter_set.model)
    if track.tells_parameters:
        return Told(plain_env, parameter_set.told, told_space(env))
    return plain_env
