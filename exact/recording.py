"""A wrapper that reports each step's regret."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from cbm_envs.core import checks
from cbm_envs.core.env import Env
from cbm_envs.core.vector import VectorEnv
from cbm_envs.engine.batch import ENDED
from cbm_envs.engine.compiled import Array
from exact import solvers
from exact.results import Regrets
from exact.wrapping import copies


class RecordRegret:
    """Put what each action loses against the best one, in reward units, into `info["regret"]`.

    It is for measuring, as in a curve of cumulative regret. An agent that learns from it has seen the optimum.

    Args:
        env: A single environment, or a native or synchronous vector environment. It may have wrappers, but none that
            repeats steps. In an asynchronous vector or one of SB3's, wrap each single environment.

    Raises:
        ValueError: If the model has no certified optimum, or the environment is of another kind.

    Examples:
        >>> env = RecordRegret(gym.make("BufferPM-v0"))
        >>> _ = env.reset(seed=0)
        >>> env.step(0)[4]["regret"]
        0.0
    """

    def __new__(cls, env: Any = None) -> Any:
        """Return the wrapper for this kind of environment."""
        kind = _VectorRegret if isinstance(env, gym.vector.VectorEnv) else _SingleRegret
        return object.__new__(kind if cls is RecordRegret else cls)

    def _find_bases(self, env: Any) -> None:
        known = isinstance(env, gym.Env | gym.vector.VectorEnv)
        self._bases = [layer for layer in copies.layers(env) if isinstance(layer, Env | VectorEnv)] if known else []
        if not self._bases:
            allowed = "a cbm_envs environment in this process; in other vectors, wrap each single environment"
            raise checks.refuse("env", env, allowed)
        self._known = [solvers.optimum(base.model).certified_regrets() for base in self._bases]

    def _regrets_of(self, i: int, model: Any) -> Regrets:
        if self._known[i].model != model:  # as with RandomParameters
            self._known[i] = solvers.optimum(model).certified_regrets()
        return self._known[i]

    def _priced_step(self, env: Any, actions: Any) -> tuple[Any, Array]:
        before = [(base.runner, base.runner.snapshot()) for base in self._bases]
        outcome, parts = env.step(actions), []
        for i, (runner, (model, states, notes, _, elapsed)) in enumerate(before):
            if (runner.batch.elapsed > elapsed + 1).any():
                raise checks.InputError("a wrapper inside RecordRegret repeats steps; put RecordRegret inside it")
            stepped, regrets = elapsed != ENDED, np.zeros(len(elapsed))
            if stepped.any():
                decisions = model.mechanics.decode(runner.batch.actions[stepped], int(stepped.sum()))
                regrets[stepped] = self._regrets_of(i, model).of_states(states[stepped], notes[stepped], decisions)
            parts.append(regrets.clip(0))
        return outcome, np.concatenate(parts)


class _SingleRegret(RecordRegret, gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    def __init__(self, env: gym.Env[Any, Any]) -> None:
        self._find_bases(env)
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, {**info, "regret": 0.0}

    def step(self, action: Any) -> Any:
        (*results, info), regrets = self._priced_step(self.env, action)
        return *results, {**info, "regret": float(regrets[0])}


class _VectorRegret(RecordRegret, gym.vector.VectorWrapper):
    def __init__(self, env: gym.vector.VectorEnv[Any, Any, Any]) -> None:
        self._find_bases(env)
        gym.vector.VectorWrapper.__init__(self, env)
        self._restarting = np.zeros(self.num_envs, bool)

    def _with(self, info: dict[str, Any], regrets: Array) -> dict[str, Any]:
        return {**info, "regret": regrets, "_regret": np.ones(self.num_envs, bool)}

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._restarting &= ~np.asarray((options or {}).get("reset_mask", True))
        observations, info = self.env.reset(seed=seed, options=options)
        return observations, self._with(info, np.zeros(self.num_envs))

    def step(self, actions: Any) -> Any:
        (observations, rewards, terminated, truncated, info), regrets = self._priced_step(self.env, actions)
        regrets[self._restarting] = 0
        self._restarting = (terminated | truncated) & (self.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP)
        return observations, rewards, terminated, truncated, self._with(info, regrets)
