"""The gap during training, in SB3's log."""

from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from baselines.evaluation import scoring
from cbm_envs import ids
from cbm_envs.core import checks
from cbm_envs.core.model import Model


class GapCallback(BaseCallback):
    """Score the policy now and then during any SB3 `learn()`, and write the result to SB3's logger.

    The keys are `eval/gap`, `eval/value` and `eval/excess`. Training gives the same weights with it as without it.

    Args:
        env: An id, a model, or an environment with the wrappers that the policy needs. It may be the one that is
            being trained on. The model's own `VecNormalize` is used in any case.
        every: The steps between two scores. There is also one at the start and one at the end.
        deterministic: Whether to score the greedy policy, or the one that samples.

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

    def __init__(self, env: ids.Target, every: int = 10_000, deterministic: bool = True) -> None:
        super().__init__()
        if isinstance(env, str | Model):
            env = ids.as_model(env)
        else:
            ids.check_environment(env)
        self._env, self._every = env, checks.integer("every", every, 1)
        self._deterministic = checks.flag("deterministic", deterministic)
        self.history: list[tuple[int, scoring.Score]] = []

    def _score(self) -> None:
        steps = self.model.num_timesteps
        result = scoring.score(self._env, self.model, deterministic=self._deterministic)
        self.history.append((steps, result))
        measures: dict[str, Any] = {"gap": result.gap, "value": result.value, "excess": result.excess}
        for name, measure in measures.items():
            if measure is not None:
                self.logger.record(f"eval/{name}", measure)
        self.logger.record("time/total_timesteps", steps, exclude="tensorboard")
        self.logger.dump(steps)

    def _on_training_start(self) -> None:
        self._score()

    def _on_step(self) -> bool:
        steps = self.model.num_timesteps
        if steps // self._every > self.history[-1][0] // self._every:
            self._score()
        return True

    def _on_training_end(self) -> None:
        if self.history[-1][0] == self.model.num_timesteps:  # the last update came after that score
            self.history.pop()
        self._score()
