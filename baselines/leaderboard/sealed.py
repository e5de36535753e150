"""The environments that a user's agent gets on a track. They offer only what the track's rules allow.

That is the spaces, the observations, the rewards, the ends of episodes and a step's duration. The seal keeps an honest
agent from breaking a rule by accident. It is no defence against one that means to cheat.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import gymnasium as gym
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from baselines.leaderboard import tracks, training_wrappers, unseen
from baselines.learning.random_vector import RandomVectorEnv
from cbm_envs import ids
from cbm_envs.core import checks
from cbm_envs.core.vector import VectorEnv
from cbm_envs.engine.compiled import Array
from exact.wrapping import copies

_DURATION = "duration"
# Gymnasium's vector environments give each key a mask, and keep the last step of an episode apart.
_ALLOWED_INFO = (_DURATION, f"_{_DURATION}", "final_obs", "_final_obs", "_final_info")
_ALLOWED = "an agent may use only the spaces, observations, rewards, ends of episodes and a step's duration"


def _allowed_info(info: Mapping[str, Any]) -> dict[str, Any]:
    allowed = {key: info[key] for key in _ALLOWED_INFO if key in info}
    if "final_info" in info:
        allowed["final_info"] = _allowed_info(info["final_info"])
    return allowed


class Sealed:
    """What the single and the vector environment share.

    Attributes:
        track: The name of the track.
    """

    def __init__(self, track: str, env_id: str, keywords: Mapping[str, Any]) -> None:
        self.track = track
        self._env_id = env_id
        if keywords:
            raise checks.InputError(f"the track {track} fixes the environment, so it takes no {', '.join(keywords)}")

    def for_library(self) -> Any:
        """Return the real single environment, for `StateIndex` and `baselines.train`, which keep the rules."""
        return _real_env(tracks.TRACKS[self.track], self._env_id)

    def call_with(self, function: Callable[[Any], Any]) -> Any:
        """Return `function(self)`. Through this, scoring reaches an environment that lives in a worker process."""
        return function(self)

    @property
    def env(self) -> NoReturn:
        """Refuse. Scoring copies a stack of wrappers through `vars`, where this name holds what lies inside."""
        raise AttributeError("env")

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"an environment on a track has no {name!r}: {_ALLOWED}. The track open has no such rule")

    def _check_options(self, options: Mapping[str, Any] | None) -> None:
        if start_options := set(options or ()) - {"reset_mask"}:
            names = ", ".join(sorted(start_options))
            raise checks.InputError(f"on the track {self.track} an agent cannot choose a start state ({names})")


def _real_env(track: tracks.Track, env_id: str) -> gym.Env[Array, Any]:
    if track.draws_parameters:
        return unseen.drawing_env(track, env_id)
    return gym.make(env_id).unwrapped


class SealedEnv(Sealed, gym.Env[Array, Any]):
    """One environment of a track. `gym.make(env.spec)` makes another, and `gym.make_vec(env.spec, n)` a vector."""

    def __init__(self, track: str, env_id: str, render_mode: str | None = None, **keywords: Any) -> None:
        super().__init__(track, env_id, keywords)  # a frame would show hidden states, so `render_mode` is ignored
        rules = tracks.TRACKS[track]
        self._real = _real_env(rules, env_id)
        vars(self)["env"] = self._real
        self.action_space = self._real.action_space
        self.observation_space = unseen.told_space(env_id) if rules.tells_parameters else self._real.observation_space

    def for_library(self) -> Any:
        """Return the real environment, for `StateIndex` and `baselines.train`, which keep the rules."""
        return self._real

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Start an episode."""
        self._check_options(options)
        training_wrappers.note_callers()
        super().reset(seed=None if seed is None else seed + 1)  # `np_random` must not foretell the real stream
        observation, info = self._real.reset(seed=seed)
        return observation, _allowed_info(info)

    def step(self, action: Any) -> tuple[Array, Any, bool, bool, dict[str, Any]]:
        """Take a step."""
        observation, reward, terminated, truncated, info = self._real.step(action)
        return observation, reward, terminated, truncated, _allowed_info(info)


class SealedVectorEnv(Sealed, gym.vector.VectorEnv[Array, Array, Array]):
    """Many environments of a track, stepped by one compiled loop.

    Attributes:
        info_keys: The keys of a step's `info`.
    """

    # Scoring cannot copy a vector that draws parameters. A slot keeps that out of `vars`, where a plain one stands in.
    __slots__ = ("_real",)

    def __init__(
        self,
        track: str,
        env_id: str,
        num_envs: int = 1,
        max_episode_steps: int | None = -1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        super().__init__(track, env_id, keywords)
        rules = tracks.TRACKS[track]
        nominal = VectorEnv(num_envs, max_episode_steps, autoreset_mode, model=ids.model_for(env_id))
        self._real: Any = nominal
        if rules.draws_parameters:
            self._real = RandomVectorEnv(unseen.drawing_env(rules, env_id), num_envs, max_episode_steps, autoreset_mode)
        vars(self)["env"] = nominal
        self.num_envs = nominal.num_envs
        self.info_keys = tuple(key for key in nominal.runner.info_keys if key == _DURATION)
        self.single_action_space = nominal.single_action_space
        self.action_space = nominal.action_space
        self.single_observation_space = nominal.single_observation_space
        if rules.tells_parameters:
            self.single_observation_space = unseen.told_space(env_id)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    @property
    def metadata(self) -> dict[str, Any]:
        """Gymnasium's table with the autoreset mode. Setting it changes the mode."""
        return {**inside(self).metadata, "render_modes": []}

    @metadata.setter
    def metadata(self, metadata: dict[str, Any]) -> None:
        self._real.metadata = metadata
        inside(self).metadata = metadata

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Start an episode in every environment, or in those of the option "reset_mask"."""
        self._check_options(options)
        training_wrappers.note_callers()
        observations, info = self._real.reset(seed=seed, options=options)
        return observations, _allowed_info(info)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Take a step in every environment."""
        observations, rewards, terminated, truncated, info = self._real.step(actions)
        return observations, rewards, terminated, truncated, _allowed_info(info)


def make(track: tracks.Track, env_id: str) -> gym.Env[Array, Any]:
    """Make an id's environment under a track's rules, with the id's time limit."""
    spec = dataclasses.replace(
        gym.spec(env_id),
        entry_point=f"{__name__}:{SealedEnv.__name__}",
        vector_entry_point=f"{__name__}:{SealedVectorEnv.__name__}",
        kwargs={"track": track.name, "env_id": env_id},
    )
    if track.draws_parameters:
        # This is another task than the id's own, so `gym.make(env.spec.id)` must not give the nominal model.
        spec = dataclasses.replace(spec, id=f"{track.name}/{env_id}")
        gym.registry[spec.id] = spec
    return gym.make(spec)


def inside(sealed: Sealed) -> Any:
    """Return what lies inside a sealed environment."""
    return vars(sealed)["env"]


def unsealed(env: Any, substitute: Callable[[Sealed], Any]) -> Any:
    """Copy a stack of wrappers, and put `substitute(sealed)` in the place of each sealed environment in the copy."""
    copied = copies.copy_stack(env)
    layers = list(copies.layers(copied))
    substitutes = {id(layer): substitute(layer) for layer in layers if isinstance(layer, Sealed)}
    for layer in layers:
        for name, value in vars(layer).items():
            if id(value) in substitutes:
                vars(layer)[name] = substitutes[id(value)]
            elif isinstance(value, list):  # the environments of a vector
                value[:] = [substitutes.get(id(item), item) for item in value]
    return substitutes.get(id(copied), copied)
