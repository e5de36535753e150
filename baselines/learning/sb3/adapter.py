"""The native vector environment, in the form that stable-baselines3 takes."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv

from cbm_envs.core import checks, parameters
from cbm_envs.core.vector import VectorEnv
from cbm_envs.engine.compiled import Array


class VecEnvAdapter(VecEnv):
    """The result of `gym.make_vec` as an SB3 `VecEnv`. It is switched to SB3's same-step reset.

    At the end of an episode, its return and length are in `info["episode"]`, from where they reach SB3's log.

    Args:
        envs: A native vector environment, without wrappers.
        step_info: If False, `infos` leave out the costs and events, which SB3 does not read. That is much faster.

    Raises:
        ValueError: If `envs` is of another kind.

    Examples:
        >>> VecEnvAdapter(gym.make_vec("CBMP-v0", 8)).reset().shape
        (8, 4)
    """

    def __init__(self, envs: gym.vector.VectorEnv[Any, Any, Any], step_info: bool = True) -> None:
        if not isinstance(envs, VectorEnv):
            raise checks.refuse("envs", envs, "an unwrapped native vector environment, from gym.make_vec")
        envs.metadata = {**envs.metadata, "autoreset_mode": AutoresetMode.SAME_STEP}
        self.native, self.model = envs, envs.model
        self._keys = envs.runner.info_keys if step_info else ()
        self._returns, self._lengths = np.zeros(envs.num_envs), np.zeros(envs.num_envs, int)
        self._began, self._set = time.monotonic(), set[str]()
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Give every environment its own stream from this one seed. SB3's `seed + i` would overlap between runs."""
        self._seeds = [None] * self.num_envs
        self._seeds[0] = seed
        return [seed] * self.num_envs

    def reset(self) -> Array:
        """Start an episode in every environment."""
        first = self._options[0]
        observations, _ = self.native.reset(seed=self._seeds[0], options=first)
        for i, options in enumerate(self._options):
            if options != first:
                observations, _ = self.native.reset(options={**options, "reset_mask": np.arange(self.num_envs) == i})
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = self._lengths[:] = 0
        return observations

    def step_async(self, actions: Array) -> None:
        """Keep the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        """Take the step."""
        observations, rewards, terminated, truncated, info = self.native.step(self._actions)
        dones = terminated | truncated
        self._returns += rewards
        self._lengths += 1
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": False} for _ in range(self.num_envs)]
        for key in self._keys:
            values = np.where(dones, info["final_info"][key], info[key]) if "final_info" in info else info[key]
            for own, value in zip(infos, values.tolist(), strict=True):
                own[key] = value
        seconds = round(time.monotonic() - self._began, 6)
        for i in np.flatnonzero(dones).tolist():
            infos[i]["terminal_observation"], infos[i]["TimeLimit.truncated"] = info["final_obs"][i], not terminated[i]
            infos[i]["episode"] = {"r": float(self._returns[i]), "l": int(self._lengths[i]), "t": seconds}
        self._returns[dones] = self._lengths[dones] = 0
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        """Close the native environment."""
        self.native.close()

    def get_images(self) -> Sequence[Array | None]:
        """Return a frame for each environment."""
        return list(self.native.render())

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """Return an attribute of the native environment, once for each index."""
        return [getattr(self.native, attr_name)] * len(list(self._get_indices(indices)))

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Set `np_random`, or an attribute of your own. Parameters are frozen, and setting one is an error."""
        self._check_all(indices)
        own = attr_name in self._set or not hasattr(self.native, attr_name)
        if attr_name in parameters.names(type(self.model)) or not (own or attr_name == "np_random"):
            raise checks.InputError(
                f"setting {attr_name} would have no effect on the steps; make a new environment with gym.make_vec"
            )
        setattr(self.native, attr_name, value)
        self._set.add(attr_name)

    def env_method(self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any) -> list[Any]:
        """Call a method of the native environment once, and repeat its result for each environment."""
        self._check_all(indices)
        return [getattr(self.native, method_name)(*method_args, **method_kwargs)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        """Say no: the native environment has no wrappers."""
        return [False for _ in self._get_indices(indices)]

    def _check_all(self, indices: Any) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise checks.refuse("indices", indices, "None: the environments are one object")
