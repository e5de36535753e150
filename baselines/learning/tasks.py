"""What a learner trains on: one model, or parameters that are drawn for each episode."""

import copy
import dataclasses
from collections.abc import Callable
from typing import Any

import gymnasium as gym
from gymnasium.vector import AutoresetMode

from baselines.agents.agent import Agent
from baselines.agents.told import Told
from baselines.learning.random_vector import RandomVectorEnv
from cbm_envs import RandomParameters, ids
from cbm_envs.core import checks
from cbm_envs.core.env import Env
from cbm_envs.core.model import Model
from cbm_envs.core.vector import VectorEnv
from exact.wrapping.wrapped_env import plain_model

# A learner calls this between its updates, with the steps so far and a function that copies its present policy.
Watch = Callable[[int, Callable[[], Agent]], None]


@dataclasses.dataclass(frozen=True)
class Task:
    """A model, and the wrapper that draws some of its parameters, if any."""

    model: Model
    draws: RandomParameters | None = None

    @property
    def told(self) -> Told | None:
        """The parameters that follow each observation."""
        if self.draws is None or not self.draws.observe or not self.draws.ranges:
            return None
        return Told(copy.deepcopy(self.draws.ranges))

    @property
    def told_count(self) -> int:
        """How many numbers follow the model's own in each observation."""
        return 0 if self.told is None else len(self.told.ranges)

    @property
    def draws_discount(self) -> bool:
        """Whether episodes can have another discount than the model's."""
        if self.draws is None:
            return False
        extremes = [self.draws.model_with({name: end}) for name, ends in self.draws.ranges.items() for end in ends]
        return any(model.mechanics.discount != self.model.mechanics.discount for model in extremes)

    def vector_env(self, count: int, episode_steps: int | None) -> VectorEnv | RandomVectorEnv:
        """Make fast copies, with same-step autoreset. A task that never terminates restarts after `episode_steps`."""
        limit = -1 if episode_steps is None or self.model.mechanics.horizon else episode_steps
        if self.draws is None:
            return VectorEnv(count, limit, AutoresetMode.SAME_STEP, model=self.model)
        return RandomVectorEnv(self.draws, count, limit, AutoresetMode.SAME_STEP)

    def single_env(self, episode_steps: int) -> gym.Env[Any, Any]:
        """Make one plain environment."""
        env = gym.wrappers.TimeLimit(Env(model=self.model), episode_steps)
        if self.draws is None:
            return env
        return RandomParameters(env, self.draws.ranges, self.draws.observe)


def task_of(target: ids.Target) -> Task:
    """Return the task of an id, a model or an environment. Any other wrapper that changes the task is refused."""
    layer: Any = target
    while isinstance(layer, gym.Wrapper) and not isinstance(layer, RandomParameters):
        layer = layer.env
    if not isinstance(layer, RandomParameters):
        return Task(plain_model(target))
    check_wrappers(target, allowed=layer)
    return Task(layer.nominal, layer)


def check_wrappers(env: Any, allowed: RandomParameters | None = None) -> None:
    """Refuse the wrappers of a single environment that change the task, as our learners make their own copies."""
    while isinstance(env, gym.Wrapper):
        inner_env = env.env
        changes_the_task = isinstance(env, gym.ObservationWrapper | gym.ActionWrapper | RandomParameters)
        if changes_the_task and env is not allowed:
            raise checks.InputError(f"the wrapper {type(env).__name__} would be ignored here; pass the env without it")
        env = inner_env
