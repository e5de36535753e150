"""A wrapper that draws a model's parameters anew for each episode."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, cast

import gymnasium as gym

from cbm_envs import checks, parameters
from cbm_envs.compiled import Array
from cbm_envs.env import Env


class RandomParameters(gym.Wrapper[Array, Any, Array, Any], gym.utils.RecordConstructorArgs):
    """At each reset, draw the named parameters uniformly from their `(low, high)` ranges.

    A whole-number parameter gets whole numbers, both ends included. A parameter on a grid gets multiples of the grid
    step. The draws are in the `info` of `reset`, under "parameters", and in `env.unwrapped.model`.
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
        if name in self._base._grid_steps.values() or any(model.action_space != self.action_space for model in models):
            raise checks.InputError(f"{name} cannot be drawn from {ends}: it changes the grid or the action space")
        return low, high

    def _draw(self, name: str) -> float:
        low, high = self._ranges[name]
        if name in self._base._grid_steps:
            step = getattr(self._base, self._base._grid_steps[name])
            return float(step * self.np_random.integers(round(low / step), round(high / step), endpoint=True))
        if isinstance(low, int):
            return int(self.np_random.integers(low, int(high), endpoint=True))
        return float(self.np_random.uniform(low, high))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        inner = cast(Env, self.unwrapped)
        gym.Env.reset(inner, seed=seed)
        drawn: dict[str, Any] = {name: self._draw(name) for name in self._ranges}
        model = dataclasses.replace(self._base, **drawn)
        if model.action_space != self.action_space:
            raise checks.InputError(f"the draw {drawn} changes the action space; narrow the ranges")
        inner._load(model)
        # A seed of its own, or the episode would reuse the random numbers that chose its parameters.
        episode_seed = None if seed is None else int(self.np_random.integers(2**63))
        observation, info = self.env.reset(seed=episode_seed, options=options)
        return observation, {**info, "parameters": drawn}
