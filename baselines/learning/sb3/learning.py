"""Trains an SB3 algorithm within its budget, and turns its deterministic policy into an `Agent`."""

import contextlib
import dataclasses
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.type_aliases import TrainFrequencyUnit
from torch.distributions import Distribution

from baselines.agents.agent import Agent
from baselines.agents.algorithms import Algorithm
from baselines.agents.settings import Settings
from baselines.learning.sb3 import building, keywords, weights
from baselines.learning.sb3.bootstrap import BatchBootstrap
from baselines.learning.tasks import Task, Watch
from exact.wrapping.side_effects import SideEffectGuard

_ENTROPY_SHARE = 0.7  # of the budget, over which an entropy bonus fades
_SMALL_RUN_ROLLOUTS = 8
_SMALL_RUN_WARM_UP = 0.2  # of the budget
_ONE_RUN_AT_A_TIME = threading.Lock()


def learn(task: Task, algorithm: Algorithm, settings: Settings, seed: int, watch: Watch) -> Agent:
    """Train, and return the final policy. `watch` is called before each rollout."""
    settings = fitted_to_budget(algorithm, settings)
    with repeatable():
        learner = building.build(task, algorithm, settings, seed)
        current = functools.partial(snapshot, learner, task, algorithm, settings, seed)
        supervisor = _Supervisor(algorithm, settings, lambda: watch(learner.num_timesteps, current))
        callbacks: list[BaseCallback] = [supervisor]
        is_plain_on_policy = algorithm.on_policy and not (algorithm.stock or algorithm.recurrent)
        if is_plain_on_policy and task.model.mechanics.discount is not None:  # whose episodes are short
            callbacks.append(BatchBootstrap())
        with contextlib.suppress(_BudgetSpentError):
            learner.learn(settings.steps, callbacks, log_interval=None)
        return current()


def snapshot(learner: Any, task: Task, algorithm: Algorithm, settings: Settings, seed: int) -> Agent:
    """Copy the learner's present policy."""
    layers, scaling = weights.copy_from(learner)
    return Agent(task.model, algorithm.name, settings, seed, learner.num_timesteps, layers, scaling, told=task.told)


def fitted_to_budget(algorithm: Algorithm, settings: Settings) -> Settings:
    """Return the settings as they are, or shrunk if a rollout or the warm-up would leave no room for an update."""
    keywords.checked(algorithm, settings)
    if algorithm.on_policy:
        return _with_fitting_rollouts(algorithm, settings)
    return _with_fitting_warm_up(algorithm, settings)


def _with_fitting_warm_up(algorithm: Algorithm, settings: Settings) -> Settings:
    envs = min(settings.envs, settings.steps)
    steps_taken = settings.steps - settings.steps % envs
    options = dict(settings.options)
    if keywords.value_of("learning_starts", algorithm, settings) >= steps_taken:
        options["learning_starts"] = int(_SMALL_RUN_WARM_UP * settings.steps)
    return dataclasses.replace(settings, envs=envs, options=options)


def _with_fitting_rollouts(algorithm: Algorithm, settings: Settings) -> Settings:
    length = keywords.value_of("n_steps", algorithm, settings)
    if settings.envs * length <= settings.steps:
        return settings

    rollout_steps = max(settings.steps // _SMALL_RUN_ROLLOUTS, 1)
    length = min(length, rollout_steps)
    envs = rollout_steps // length
    options = {**settings.options, "n_steps": length}
    if "batch_size" in keywords.names(algorithm):
        options["batch_size"] = max(envs * length, 2)  # SB3 takes no less
    if envs * length == 1:
        options["normalize_advantage"] = False
    return dataclasses.replace(settings, envs=envs, options=options)


class _BudgetSpentError(Exception):
    """Stops a run. SB3 gives a callback no other way to do that before a rollout."""


class _Supervisor(BaseCallback):
    """Keeps a run within its budget, reports its progress, and lets an entropy bonus fade.

    SB3 itself always finishes the rollout in which the budget runs out. The bonus fades because the policy that is
    scored is the greedy one.
    """

    def __init__(self, algorithm: Algorithm, settings: Settings, report: Callable[[], None]) -> None:
        super().__init__()
        self._is_on_policy = algorithm.on_policy
        self._settings = settings
        self._report = report

    def _on_rollout_start(self) -> None:
        learner: Any = self.model
        self._check_budget(self._rollout_length() or 1)
        if self._is_on_policy:
            remaining_share = max(1 - learner.num_timesteps / (_ENTROPY_SHARE * self._settings.steps), 0)
            learner.ent_coef = self._settings.options.get("ent_coef", 0) * remaining_share
        self._report()

    def _on_step(self) -> bool:
        if self._rollout_length() is None:
            self._check_budget(1)
        return True

    def _rollout_length(self) -> int | None:
        """Return the steps of each environment in a rollout, or None if rollouts are counted in episodes."""
        learner: Any = self.model
        if self._is_on_policy:
            return int(learner.n_steps)
        if learner.train_freq.unit is TrainFrequencyUnit.STEP:
            return int(learner.train_freq.frequency)
        return None

    def _check_budget(self, coming_steps: int) -> None:
        """Stop the run unless each environment can take so many more steps."""
        if self.model.num_timesteps + coming_steps * self._settings.envs > self._settings.steps:
            raise _BudgetSpentError


@contextlib.contextmanager
def repeatable() -> Iterator[None]:
    """One torch thread, and one run a process: SB3 draws from global generators, which are put back after.

    Checking each distribution's arguments, and the denormal numbers of unlikely actions, would only slow a run.
    """
    with _ONE_RUN_AT_A_TIME, SideEffectGuard(None).undone(0), torch.enable_grad():
        threads = torch.get_num_threads()
        was_validating = _is_validating()
        torch.set_num_threads(1)
        torch.set_flush_denormal(True)
        Distribution.set_default_validate_args(False)
        try:
            yield
        finally:
            torch.set_num_threads(threads)
            torch.set_flush_denormal(False)
            Distribution.set_default_validate_args(was_validating)


def _is_validating() -> bool:
    """torch can set whether distributions check their arguments, but has no function that tells."""
    try:
        torch.distributions.Bernoulli(probs=2.0)
    except ValueError:
        return True
    return False
