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
        if cls is not RecordRegret:  # a copy or a pickle names its own class
            return object.__new__(cls)
        return object.__new__(_VectorRegret if isinstance(env, gym.vector.VectorEnv) else _SingleRegret)

    def _find_innermost(self, env: Any) -> None:
        self._innermost: list[Env | VectorEnv] = []
        if isinstance(env, gym.Env | gym.vector.VectorEnv):
            self._innermost = [layer for layer in copies.layers(env) if isinstance(layer, Env | VectorEnv)]
        if not self._innermost:
            allowed = "a cbm_envs environment in this process; in other vectors, wrap each single environment"
            raise checks.refuse("env", env, allowed)
        self._regrets = [solvers.optimum(inner.model).certified_regrets() for inner in self._innermost]

    def _regrets_for(self, index: int, model: Any) -> Regrets:
        if self._regrets[index].model != model:  # as with RandomParameters
            self._regrets[index] = solvers.optimum(model).certified_regrets()
        return self._regrets[index]

    def _step_with_regrets(self, env: Any, actions: Any) -> tuple[Any, Array]:
        """Take a step. Return its outcome, and the regret of the action that reached each environment."""
        # A step that ends an episode may replace the runner, so the present ones are kept.
        runners = [inner.runner for inner in self._innermost]
        snapshots = [runner.snapshot() for runner in runners]
        outcome = env.step(actions)

        all_regrets = []
        for index, (runner, snapshot) in enumerate(zip(runners, snapshots, strict=True)):
            model, states, notes, _, elapsed = snapshot
            if (runner.batch.elapsed > elapsed + 1).any():
                raise checks.InputError("a wrapper inside RecordRegret repeats steps; put RecordRegret inside it")
            regrets = np.zeros(len(elapsed))
            stepped = elapsed != ENDED
            if stepped.any():
                decisions = model.mechanics.decode(runner.batch.actions[stepped], int(stepped.sum()))
                regrets[stepped] = self._regrets_for(index, model).of_states(states[stepped], notes[stepped], decisions)
            all_regrets.append(regrets.clip(0))  # rounding can leave the best action a little below 0
        return outcome, np.concatenate(all_regrets)


class _SingleRegret(RecordRegret, gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    def __init__(self, env: gym.Env[Any, Any]) -> None:
        self._find_innermost(env)
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, {**info, "regret": 0.0}

    def step(self, action: Any) -> Any:
        outcome, regrets = self._step_with_regrets(self.env, action)
        observation, reward, terminated, truncated, info = outcome
        return observation, reward, terminated, truncated, {**info, "regret": float(regrets[0])}


class _VectorRegret(RecordRegret, gym.vector.VectorWrapper):
    def __init__(self, env: gym.vector.VectorEnv[Any, Any, Any]) -> None:
        self._find_innermost(env)
        gym.vector.VectorWrapper.__init__(self, env)
        self._restarting = np.zeros(self.num_envs, bool)  # at the next step, which ignores their actions

    def _with_regrets(self, info: dict[str, Any], regrets: Array) -> dict[str, Any]:
        return {**info, "regret": regrets, "_regret": np.ones(self.num_envs, bool)}

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        reset_mask = np.asarray((options or {}).get("reset_mask", True))
        self._restarting &= ~reset_mask
        observations, info = self.env.reset(seed=seed, options=options)
        return observations, self._with_regrets(info, np.zeros(self.num_envs))

    def step(self, actions: Any) -> Any:
        outcome, regrets = self._step_with_regrets(self.env, actions)
        observations, rewards, terminated, truncated, info = outcome
        regrets[self._restarting] = 0
        if self.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP:
            self._restarting = terminated | truncated
        return observations, rewards, terminated, truncated, self._with_regrets(info, regrets)
