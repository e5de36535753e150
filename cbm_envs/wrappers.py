"""Wrappers that draw parameters anew for each episode, and that number the states."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, SupportsFloat, cast

import gymnasium as gym
import numpy as np

from cbm_envs.core import checks, parameters
from cbm_envs.core.env import Env
from cbm_envs.core.model import Model
from cbm_envs.engine.compiled import Array


class RandomParameters(gym.Wrapper[Array, Any, Array, Any], gym.utils.RecordConstructorArgs):
    """At each reset, draw the named parameters uniformly from their `(low, high)` ranges.

    A whole-number parameter gets whole numbers, both ends included. A parameter on a grid gets multiples of the grid
    step. The draws are in every `info`, under "parameters", and in `env.unwrapped.model`.

    Args:
        env: A single environment.
        ranges: The lowest and the highest value of each parameter to draw. A name such as "hazard.horizon" stands for
            an entry of a parameter that takes a table. The entries that are not named have their defaults.
        observe: Whether the agent is told the draws. Each observation then ends with (value - low) / (high - low) for
            each parameter, in the order of `ranges`.

    Attributes:
        ranges: The ranges, as checked.
        nominal: The model that gives the parameters that are not drawn.
        observe: As the argument.

    Raises:
        ValueError: If an end of a range is not allowed, or if a parameter would change the grid or a space.

    Examples:
        >>> env = RandomParameters(gym.make("CBMP-v0"), {"max_wear": (1.0, 2.0)})
        >>> 1 <= env.reset(seed=0)[1]["parameters"]["max_wear"] <= 2
        True
    """

    def __init__(self, env: gym.Env[Array, Any], ranges: Mapping[str, Sequence[float]], observe: bool = False) -> None:
        self.observe = checks.flag("observe", observe)
        gym.utils.RecordConstructorArgs.__init__(self, ranges=ranges, observe=self.observe)
        gym.Wrapper.__init__(self, env)
        if not isinstance(env.unwrapped, Env):
            raise checks.refuse("env", env, "a single cbm_envs environment")
        if not isinstance(ranges, Mapping):
            raise checks.refuse("parameters", ranges, "a table of names and values")
        self.nominal = env.unwrapped.model
        self.ranges = {name: self._checked_range(name, ends) for name, ends in ranges.items()}
        if self.observe:
            self.observation_space = self._space_with_parameters(env.observation_space)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Draw the parameters, and start an episode with them."""
        base_env = cast(Env, self.unwrapped)
        gym.Env.reset(base_env, seed=seed)  # only seeds `np_random`
        drawn = self.draw(self.np_random)
        model = self.model_with(drawn)
        if not self._has_nominal_spaces(model):
            raise checks.InputError(f"the draw {drawn} changes the action or observation space; narrow the ranges")
        base_env.load(model)
        # A seed of its own, or the episode would reuse the random numbers that chose its parameters.
        episode_seed = None if seed is None else int(self.np_random.integers(2**63))
        observation, info = self.env.reset(seed=episode_seed, options=options)
        self._drawn = drawn
        self._scaled = self.scale(drawn)
        return self._with_parameters(observation), {**info, "parameters": dict(drawn)}

    def step(self, action: Any) -> tuple[Array, SupportsFloat, bool, bool, dict[str, Any]]:
        """Take a step. Its `info` has the keys of `reset`'s, as recorders such as Minari's require."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        info = {**info, "parameters": dict(self._drawn)}
        return self._with_parameters(observation), reward, terminated, truncated, info

    def draw(self, rng: np.random.Generator) -> dict[str, float]:
        """Draw a value for each parameter in `ranges`."""
        return {name: self._draw_one(name, rng) for name in self.ranges}

    def model_with(self, values: Mapping[str, Any]) -> Model:
        """Return the nominal model with these values, which are named as in `ranges` but may lie outside them."""
        changes: dict[str, Any] = {}
        for name, value in values.items():
            parameter, _, entry = name.partition(".")
            if entry:
                changes.setdefault(parameter, {})[entry] = value
            else:
                changes[parameter] = value
        return dataclasses.replace(self.nominal, **changes)

    def scale(self, values: Mapping[str, float]) -> Array:
        """Return what an agent is told of these values: 0 at the low end of a range, and 1 at the high end."""
        scaled = np.zeros(len(self.ranges), np.float32)
        for i, (name, (low, high)) in enumerate(self.ranges.items()):
            if high > low:
                scaled[i] = (values[name] - low) / (high - low)
        return scaled

    def _with_parameters(self, observation: Array) -> Array:
        if self.observe:
            return np.concatenate([observation, self._scaled.clip(0, 1)])  # a grid value can overshoot by rounding
        return observation

    def _draw_one(self, name: str, rng: np.random.Generator) -> float:
        low, high = self.ranges[name]
        grid_steps = self.nominal.mechanics.grid_steps
        if name in grid_steps:
            step = getattr(self.nominal, grid_steps[name])
            multiple = rng.integers(round(low / step), round(high / step), endpoint=True)
            return float(step * multiple)
        if isinstance(low, int):
            return int(rng.integers(low, int(high), endpoint=True))
        return float(rng.uniform(low, high))

    def _checked_range(self, name: str, ends: Any) -> tuple[float, float]:
        """Return the ends as ints for a whole-number parameter, and as floats for any other."""
        parameter, _, entry = str(name).partition(".")
        checks.known("parameter", parameter, parameters.names(type(self.nominal)))
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise checks.refuse(f"the range of {name}", ends, "a pair (low, high)")
        models = [self.model_with({name: end}) for end in ends]
        if entry:
            low, high = self._ends_of_entry(name, parameter, ends)
        else:
            low, high = (getattr(model, name) for model in models)
        if type(low) not in (int, float) or low > high:
            raise checks.refuse(f"the range of {name}", ends, "two numbers, the lower first")
        sets_a_grid = name in self.nominal.mechanics.grid_steps.values()
        if sets_a_grid or not all(map(self._has_nominal_spaces, models)):
            raise checks.InputError(
                f"{name} cannot be drawn from {ends}: it changes the grid or the action space, or what is observed"
            )
        return low, high

    def _ends_of_entry(self, name: str, parameter: str, ends: Sequence[float]) -> tuple[float, float]:
        """A model does not keep the table that it was given, so an entry's type cannot be read back from it."""
        if getattr(self.nominal, parameter) != getattr(type(self.nominal), parameter, None):
            raise checks.InputError(
                f"drawing {name} would discard the environment's own {parameter}; make the environment without it, "
                f'and give each fixed entry as a range with equal ends, such as "{parameter}.ENTRY": (3, 3)'
            )
        low, high = ends
        try:
            self.model_with({name: low + (high - low) / np.pi})
        except checks.InputError:  # the entry takes no fractions
            return int(low), int(high)
        return float(low), float(high)

    def _has_nominal_spaces(self, model: Model) -> bool:
        same_observations = model.mechanics.sizes.observation == self.nominal.mechanics.sizes.observation
        return same_observations and model.action_space == self.nominal.action_space

    def _space_with_parameters(self, space: gym.Space[Any]) -> gym.spaces.Box:
        if not isinstance(space, gym.spaces.Box) or len(space.shape) != 1:
            raise checks.refuse("the observation space", space, "a flat Box when observe=True")
        low = np.concatenate([space.low, np.zeros(len(self.ranges), np.float32)])
        high = np.concatenate([space.high, np.ones(len(self.ranges), np.float32)])
        return gym.spaces.Box(low, high, dtype=low.dtype.type)


class StateIndex(gym.ObservationWrapper[Any, Any, Array], gym.utils.RecordConstructorArgs):
    """Observe the number of the state, for tabular methods. The numbers are those of `exact.export`.

    Args:
        env: A single environment of CBMP, BufferPM or CBOM, with its own observations.

    Raises:
        ValueError: If the model's states have no numbers, or another wrapper has changed the observations.

    Examples:
        >>> StateIndex(gym.make("BufferPM-v0")).observation_space
        Discrete(350)
    """

    def __init__(self, env: gym.Env[Array, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ObservationWrapper.__init__(self, env)
        base_env = _base_env(env)
        if not isinstance(base_env, Env) or env.observation_space != base_env.observation_space:
            raise checks.refuse("env", env, "a single cbm_envs environment with its own observations")
        self._model = base_env.model
        self._state_count = self._model.mechanics.state_count
        self._indices: dict[bytes, int] = {}  # a look-up is many times faster than the calculation
        self.observation_space = gym.spaces.Discrete(self._state_count)

    def observation(self, observation: Array) -> int:
        """Return the number of the state with this observation."""
        model = _base_env(self).model
        if model is not self._model:  # `RandomParameters` has drawn another
            if model.mechanics.state_count != self._state_count:
                raise checks.InputError("the number of states has changed with the parameters, so they have no numbers")
            self._model = model
            self._indices = {}
        key = observation.tobytes()
        if key not in self._indices:
            (index,) = model.mechanics.state_indices(observation[None])
            self._indices[key] = int(index)
        return self._indices[key]


def _base_env(env: gym.Env[Any, Any]) -> Any:
    """Return the innermost environment. A track hides it from the agent, but hands it out through `for_library`."""
    unwrapped = env.unwrapped
    if hasattr(unwrapped, "for_library"):
        return unwrapped.for_library().unwrapped
    return unwrapped
