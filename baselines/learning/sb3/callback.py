"""The gap during training, in SB3's log."""

import copy
from typing import Any

import gymnasium as gym
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import DummyVecEnv

from baselines.evaluation import scoring
from cbm_envs import ids
from cbm_envs.core import checks
from cbm_envs.core.env import Env
from cbm_envs.core.model import Model
from exact.wrapping import copies


class GapCallback(BaseCallback):
    """Score the policy now and then during any SB3 `learn()`, and write the result to SB3's logger.

    The keys are `eval/gap`, `eval/value` and `eval/excess`. Training gives the same weights with it as without it.

    Args:
        env: An id, a model, or an environment with the wrappers that the policy needs. It may be the one that is
            being trained on. The model's own `VecNormalize` is used in any case.
        every: The steps between two scores. There is also one at the start and one at the end.
        deterministic: Whether to score the greedy policy, or the one that samples.
        policy: What to score in place of the model, in any form that `score` takes, such as a `PolicyAdapter` around
            one of the model's networks.

    Attributes:
        history: A pair of the steps so far and the `Score`, for each time that the policy was scored.

    Raises:
        ValueError: If an argument is not allowed.

    Examples:
        >>> from stable_baselines3 import A2C
        >>> callback = GapCallback("BufferPM-v0", every=100)
        >>> _ = A2C("MlpPolicy", "BufferPM-v0").learn(200, callback=callback)
        >>> [steps for steps, score in callback.history]
        [0, 100, 200]
    """

    def __init__(self, env: ids.Target, every: int = 10_000, deterministic: bool = True, *, policy: Any = None) -> None:
        super().__init__()
        if isinstance(env, str | Model):
            env = ids.as_model(env)
        else:
            ids.check_environment(env)
        self._env = env
        self._every = checks.integer("every", every, 1)
        self._deterministic = checks.flag("deterministic", deterministic)
        self._policy = policy
        self.history: list[tuple[int, scoring.Score]] = []

    def _env_with_present_statistics(self) -> Any:
        """Return the environment to score in, with the model's `VecNormalize` as it stands now."""
        statistics = self.model.get_vec_normalize_env()
        if statistics is None or not statistics.norm_obs:
            return self._env
        env: Any = Env(model=self._env) if isinstance(self._env, Model) else copies.copy_stack(self._env)

        normalisers = [layer for layer in copies.layers(env) if copies.is_vec_normalize(layer)]
        for normaliser in normalisers:
            normaliser.obs_rms = statistics.obs_rms
        if normalisers:
            return env
        if self._policy is None:
            return self._env  # the model brings its own
        if isinstance(env, gym.vector.VectorEnv):
            raise checks.refuse("env", self._env, "an id, a single environment or one of SB3's, to go with policy")
        # Another policy need not lead back to the model, so the statistics go around the environment.
        normaliser = copy.copy(statistics)  # a copy leaves out the environment inside
        normaliser.set_venv(env if copies.is_sb3(env) else DummyVecEnv([lambda: env]))
        return normaliser

    def _score(self) -> None:
        steps = self.model.num_timesteps
        policy = self.model if self._policy is None else self._policy
        result = scoring.score(self._env_with_present_statistics(), policy, deterministic=self._deterministic)
        self.history.append((steps, result))

        measures = {"gap": result.gap, "value": result.value, "excess": result.excess}
        for name, measure in measures.items():
            if measure is not None:
                self.logger.record(f"eval/{name}", measure)
        self.logger.record("time/total_timesteps", steps, exclude="tensorboard")
        self.logger.dump(steps)

    def _on_training_start(self) -> None:
        self._score()

    def _on_step(self) -> bool:
        scored_at, _ = self.history[-1]
        if self.model.num_timesteps // self._every > scored_at // self._every:
            self._score()
        return True

    def _on_training_end(self) -> None:
        scored_at, _ = self.history[-1]
        if scored_at == self.model.num_timesteps:  # the last update came after that score
            self.history.pop()
        self._score()
