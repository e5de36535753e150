"""The native vector environment, in the form that stable-baselines3 takes."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv

from cbm_envs.core import checks
from cbm_envs.core.vector import VectorEnv
from cbm_envs.engine.compiled import Array


class VecEnvAdapter(VecEnv):
    """Wraps the result of `gym.make_vec`, and switches it to SB3's same-step reset.

    With `step_info=False` the `infos` leave out the costs and events, which SB3 does not read: that is much faster.
    """

    def __init__(self, envs: gym.vector.VectorEnv[Any, Any, Any], step_info: bool = True) -> None:
        if not isinstance(envs, VectorEnv):
            raise checks.refuse("envs", envs, "an unwrapped native vector environment, from gym.make_vec")
        envs.metadata = {**envs.metadata, "autoreset_mode": AutoresetMode.SAME_STEP}
        self.native, self.model = envs, envs.model
        self._keys = envs.runner.info_keys if step_info else ()
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Every environment gets its own stream from this one seed. SB3's `seed + i` would overlap between runs."""
        self._seeds = [None] * self.num_envs
        self._seeds[0] = seed
        return [seed] * self.num_envs

    def reset(self) -> Array:
        first = self._options[0]
        observations, _ = self.native.reset(seed=self._seeds[0], options=first)
        for i, options in enumerate(self._options):
            if options != first:
                observations, _ = self.native.reset(options={**options, "reset_mask": np.arange(self.num_envs) == i})
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, info = self.native.step(self._actions)
        dones = terminated | truncated
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": False} for _ in range(self.num_envs)]
        for key in self._keys:
            for own, value in zip(infos, info[key].tolist(), strict=True):
                own[key] = value
        for i in np.flatnonzero(dones).tolist():
            infos[i]["terminal_observation"], infos[i]["TimeLimit.truncated"] = info["final_obs"][i], not terminated[i]
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.native.close()

    def get_images(self) -> Sequence[Array | None]:
        return list(self.native.render())

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.native, attr_name)] * len(list(self._get_indices(indices)))

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        self._check_all(indices)
        setattr(self.native, attr_name, value)

    def env_method(self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any) -> list[Any]:
        self._check_all(indices)
        return [getattr(self.native, method_name)(*method_args, **method_kwargs)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _check_all(self, indices: Any) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise checks.refuse("indices", indices, "None: the environments are one object")
