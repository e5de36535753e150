"""The time limit of an id whose horizon is a parameter.

Gymnasium takes the limit from the id's spec, whatever the keywords. So `horizon=80` would be cut short by the 50 steps
that suit the id's defaults, and `horizon=None` would never end where the defaults have a horizon. An environment is not
told whether the user gave a limit, and so cannot put this right by itself.

This is the one place that relies on how `gym.make` and `gym.make_vec` are written. Tests fail if that changes.
"""

import inspect

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec


class ModelSpec(EnvSpec):
    """A spec that tells `gym.make` the limit of the model that has just been made, and anyone else that of the id."""

    @property
    def max_episode_steps(self) -> int | None:
        """The steps after which an episode is truncated, unless the user gives a limit."""
        frame = inspect.currentframe()
        caller = None if frame is None else frame.f_back
        is_unchanged = self._limit == self._registered_limit
        if caller is None or not is_unchanged:
            return self._limit
        if caller.f_code is gym.make_vec.__code__:
            return None  # a vector environment that is given no limit takes its model's
        if caller.f_code is gym.make.__code__ and "env" in caller.f_locals:
            limit: int | None = caller.f_locals["env"].unwrapped.model.mechanics.time_limit
            return limit
        return self._limit

    @max_episode_steps.setter
    def max_episode_steps(self, limit: int | None) -> None:
        vars(self).setdefault("_registered_limit", limit)
        self._limit = limit

    _registered_limit: int | None


def follow_the_model(name: str) -> None:
    """Make a registered id take its time limit from the model that the keywords describe."""
    spec = gym.registry[name]
    arguments = inspect.signature(EnvSpec).parameters
    gym.registry[name] = ModelSpec(**{argument: getattr(spec, argument) for argument in arguments})
