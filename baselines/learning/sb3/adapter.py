"""The native vector environment, in the form that stable-baselines3 takes."""

import copy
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
        if isinstance(envs, VectorEnv):
            self.model = envs.model
            info_keys = envs.runner.info_keys
            self._parameter_names = list(parameters.names(type(envs.model)))
        elif hasattr(envs, "info_keys"):  # one with drawn parameters, or a track's, which shows no model
            info_keys = envs.info_keys
            self._parameter_names = getattr(envs, "parameter_names", [])
        else:
            raise checks.refuse("envs", envs, "an unwrapped native vector environment, from gym.make_vec")
        envs.metadata = {**envs.metadata, "autoreset_mode": AutoresetMode.SAME_STEP}
        self.native = envs
        self._info_keys = info_keys if step_info else ()
        self._episode_returns = np.zeros(envs.num_envs)
        self._episode_lengths = np.zeros(envs.num_envs, int)
        self._start_time = time.monotonic()
        self._users_attributes: set[str] = set()
        self._next_seed: int | None = None
        self._next_options: list[dict[str, Any]] = [{}]
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Give every environment its own stream from this one seed. SB3's `seed + i` would overlap between runs."""
        self._next_seed = seed
        return [seed] * self.num_envs

    def set_options(self, options: list[dict[str, Any]] | dict[str, Any] | None = None) -> None:
        """Keep the options of the next reset: one table for all environments, or a list with one for each."""
        if options is None or isinstance(options, dict):
            options = [options or {}]
        self._next_options = copy.deepcopy(options)

    def reset(self) -> Array:
        """Start an episode in every environment."""
        common_options = self._next_options[0]
        observations, _ = self.native.reset(seed=self._next_seed, options=common_options)
        for i, options in enumerate(self._next_options):
            if options != common_options:
                only_this = np.arange(self.num_envs) == i
                observations, _ = self.native.reset(options={**options, "reset_mask": only_this})
        self._next_seed = None
        self._next_options = [{}]
        self._episode_returns[:] = 0
        self._episode_lengths[:] = 0
        return observations

    def step_async(self, actions: Array) -> None:
        """Keep the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        """Take the step."""
        observations, rewards, terminated, truncated, info = self.native.step(self._actions)
        dones = terminated | truncated
        self._episode_returns += rewards
        self._episode_lengths += 1

        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": False} for _ in range(self.num_envs)]
        for key in self._info_keys:
            values = info[key]
            if "final_info" in info:
                values = np.where(dones, info["final_info"][key], values)
            for env_info, value in zip(infos, values.tolist(), strict=True):
                env_info[key] = value

        seconds = round(time.monotonic() - self._start_time, 6)
        for i in np.flatnonzero(dones).tolist():
            infos[i]["terminal_observation"] = info["final_obs"][i]
            infos[i]["TimeLimit.truncated"] = not terminated[i]
            episode_return = float(self._episode_returns[i])
            infos[i]["episode"] = {"r": episode_return, "l": int(self._episode_lengths[i]), "t": seconds}
        self._episode_returns[dones] = 0
        self._episode_lengths[dones] = 0
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        """Close the native environment."""
        self.native.close()

    def get_images(self) -> Sequence[Array | None]:
        """Return a frame for each environment."""
        frames: Any = self.native.render()
        return list(frames)

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """Return an attribute of the native environment, once for each index."""
        return [getattr(self.native, attr_name)] * len(self._listed(indices))

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Set `np_random`, or an attribute of your own. Parameters are frozen, and setting one is an error."""
        self._check_all(indices)
        is_users = attr_name in self._users_attributes or not hasattr(self.native, attr_name)
        if attr_name in self._parameter_names or not (is_users or attr_name == "np_random"):
            raise checks.InputError(
                f"setting {attr_name} would have no effect on the steps; make a new environment with gym.make_vec"
            )
        setattr(self.native, attr_name, value)
        self._users_attributes.add(attr_name)

    def env_method(self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any) -> list[Any]:
        """Call a method of the native environment once, and repeat its result for each environment."""
        self._check_all(indices)
        result = getattr(self.native, method_name)(*method_args, **method_kwargs)
        return [result] * self.num_envs

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        """Say no: the native environment has no wrappers."""
        return [False] * len(self._listed(indices))

    def _listed(self, indices: Any) -> list[int]:
        """Read SB3's three ways to name environments: None for all, one number, or several."""
        if indices is None:
            return list(range(self.num_envs))
        if isinstance(indices, int):
            return [indices]
        return list(indices)

    def _check_all(self, indices: Any) -> None:
        if set(self._listed(indices)) != set(range(self.num_envs)):
            raise checks.refuse("indices", indices, "None: the environments are one object")
