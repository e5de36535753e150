"""Wrappers that draw parameters anew for each episode, and that number the states."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, SupportsFloat, cast

import gymnasium as gym

from cbm_envs.core import checks, parameters
from cbm_envs.core.env import Env
from cbm_envs.engine.compiled import Array


class RandomParameters(gym.Wrapper[Array, Any, Array, Any], gym.utils.RecordConstructorArgs):
    """At each reset, draw the named parameters uniformly from their `(low, high)` ranges.

    A whole-number parameter gets whole numbers, both ends included. A parameter on a grid gets multiples of the grid
    step. The draws are in every `info`, under "parameters", and in `env.unwrapped.model`.

    Args:
        env: A single environment.
        ranges: The lowest and the highest value of each parameter to draw.

    Raises:
        ValueError: If an end of a range is not allowed, or if a parameter would change the grid or the action space.

    Examples:
        >>> env = RandomParameters(gym.make("CBMP-v0"), {"max_wear": (1.0, 2.0)})
        >>> 1 <= env.reset(seed=0)[1]["parameters"]["max_wear"] <= 2
        True
    """

    def __init__(self, env: gym.Env[Array, Any], ranges: Mapping[str, Sequence[float]]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, ranges=ranges)
        gym.Wrapper.__init__(self, env)
        if not isinstance(env.unwrapped, Env):
            raise checks.refuse("env", env, "a single cbm_envs environment")
        self._base = env.unwrapped.model
        checked = checks.keywords("parameter", ranges, parameters.names(type(self._base)))
        self._ranges = {name: self._checked_range(name, ends) for name, ends in checked.items()}

    def _checked_range(self, name: str, ends: Any) -> tuple[float, float]:
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise checks.refuse(f"the range of {name}", ends, "a pair (low, high)")
        models = [dataclasses.replace(self._base, **{name: end}) for end in ends]
        low, high = (getattr(model, name) for model in models)
        if type(low) not in (int, float) or low > high:
            raise checks.refuse(f"the range of {name}", ends, "two numbers, the lower first")
        if name in self._base.mechanics.grid_steps.values() or any(
            model.action_space != self.action_space for model in models
        ):
            raise checks.InputError(f"{name} cannot be drawn from {ends}: it changes the grid or the action space")
        return low, high

    def _draw(self, name: str) -> float:
        low, high = self._ranges[name]
        if name in self._base.mechanics.grid_steps:
            step = getattr(self._base, self._base.mechanics.grid_steps[name])
            return float(step * self.np_random.integers(round(low / step), round(high / step), endpoint=True))
        if isinstance(low, int):
            return int(self.np_random.integers(low, int(high), endpoint=True))
        return float(self.np_random.uniform(low, high))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Draw the parameters, and start an episode with them."""
        inner = cast(Env, self.unwrapped)
        gym.Env.reset(inner, seed=seed)
        drawn: dict[str, Any] = {name: self._draw(name) for name in self._ranges}
        model = dataclasses.replace(self._base, **drawn)
        if model.action_space != self.action_space:
            raise checks.InputError(f"the draw {drawn} changes the action space; narrow the ranges")
        inner.load(model)
        # A seed of its own, or the episode would reuse the random numbers that chose its parameters.
        episode_seed = None if seed is None else int(self.np_random.integers(2**63))
        observation, info = self.env.reset(seed=episode_seed, options=options)
        self._drawn = drawn
        return observation, {**info, "parameters": dict(drawn)}

    def step(self, action: Any) -> tuple[Array, SupportsFloat, bool, bool, dict[str, Any]]:
        """Take a step. Its `info` has the keys of `reset`'s, as recorders such as Minari's require."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, {**info, "parameters": dict(self._drawn)}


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
        if not isinstance(env.unwrapped, Env) or env.observation_space != env.unwrapped.observation_space:
            raise checks.refuse("env", env, "a single cbm_envs environment with its own observations")
        self.observation_space = gym.spaces.Discrete(env.unwrapped.model.mechanics.state_count)
        self._model, self._known = env.unwrapped.model, dict[bytes, int]()

    def observation(self, observation: Array) -> int:
        """Return the number of the state with this observation."""
        model = cast(Env, self.unwrapped).model
        if model is not self._model:
            if model.mechanics.state_count != cast(gym.spaces.Discrete, self.observation_space).n:
                raise checks.InputError("the number of states has changed with the parameters, so they have no numbers")
            self._model, self._known = model, {}
        if (key := observation.tobytes()) not in self._known:  # a look-up is many times faster than the calculation
            self._known[key] = int(model.mechanics.state_indices(observation[None])[0])
        return self._known[key]
