"""Calls a user's learner, counts its steps, and scores the policies that it hands in."""

import random
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from baselines.agents.agent import Agent
from baselines.evaluation.scores import EXACT
from baselines.leaderboard import grading, sealed, snapshots, training_wrappers
from baselines.leaderboard.grading import Entry, Grade
from baselines.leaderboard.learners import HAND_IN, Learner
from baselines.leaderboard.records import SOURCE, Run
from cbm_envs import ids
from cbm_envs.core import metering
from exact.wrapping.side_effects import SideEffectGuard

_LEAST_GROWTH = 1.01  # of the steps, between two policies that are scored; a logarithmic axis shows no finer detail


class Point(NamedTuple):
    """A policy's place on a learning curve."""

    steps: int
    gap: float
    is_exact: bool

    @classmethod
    def of(cls, steps: int, grade: Grade) -> list["Point"]:
        """List the point of a policy with this grade, if it has a gap."""
        if grade.score.gap is None:
            return []
        return [cls(steps, grade.score.gap, grade.score.method == EXACT)]


class Result(NamedTuple):
    """What came of training."""

    entry: Entry  # the final policy
    grade: Grade
    steps: int
    points: list[Point]  # of the earlier policies
    wall_time: float
    cpu_time: float | None = None


class _HandIns:
    """Scores each policy at the moment that it is handed in, and tells the learner nothing."""

    def __init__(self, run: Run, count_steps: Callable[[], int], learner_module: str | None) -> None:
        self.points: list[Point] = []
        self.seconds = 0.0  # spent on scoring, which is no part of the training time
        self._run = run
        self._count_steps = count_steps
        self._learner_module = learner_module
        self._last_steps = -1

    def hand_in(self, policy: Any, env: Any = None) -> None:
        """Put a policy on the learning curve. `env` holds the wrappers that it needs, if it needs any."""
        steps = self._count_steps()
        if steps <= _LEAST_GROWTH * self._last_steps:
            return
        self._last_steps = steps
        start = time.perf_counter()
        with metering.paused(), SideEffectGuard(None).undone(self._run.seed):
            entry = grading.entry_from(policy if env is None else (policy, env))
            training_wrappers.warn_if_left_out(entry.env)
            copy = entry._replace(policy=snapshots.snapshot(entry.policy, self._learner_module))
            self.points += Point.of(steps, grading.grade(self._run, copy))
        self.seconds += time.perf_counter() - start


def _seeded_env(run: Run) -> gym.Env[Any, Any]:
    if run.rules.is_open:
        env = gym.make(run.env, model=ids.model_for(run.env, run.parameters))
    else:
        env = sealed.make(run.rules, run.env)
    env.reset(seed=run.seed)
    env.action_space.seed(run.seed)
    return env


def _keywords(run: Run, learner: Learner, hand_ins: _HandIns) -> dict[str, Any]:
    offered = {"seed": run.seed, **run.settings}
    del offered[SOURCE]
    keywords = {name: value for name, value in offered.items() if learner.takes(name)}
    if HAND_IN in learner.arguments:  # only if named: `**keywords` is often passed on to a library
        keywords[HAND_IN] = hand_ins.hand_in
    return keywords


def _steps_taken_elsewhere(run: Run, policy: Any) -> int:
    """A model that was only loaded here still knows how long it was trained."""
    if isinstance(policy, Agent) and not run.rules.is_open:
        return policy.steps
    return int(getattr(policy, "num_timesteps", 0))


def train(run: Run, learner: Learner) -> Result:
    """Call the learner, and score its final policy."""
    function = learner.load()
    training_wrappers.forget()
    random.seed(run.seed)
    np.random.seed(run.seed % 2**32)  # noqa: NPY002 - for agents that use the global generator
    if torch := sys.modules.get("torch"):
        torch.manual_seed(run.seed % 2**32)
    with metering.counting() as count_steps:
        hand_ins = _HandIns(run, count_steps, getattr(function, "__module__", None))
        start = time.perf_counter()
        returned = function(_seeded_env(run), **_keywords(run, learner, hand_ins))
        wall_time = time.perf_counter() - start - hand_ins.seconds
        steps = count_steps()
        with metering.paused():
            entry = grading.entry_from(returned)
            training_wrappers.warn_if_left_out(entry.env)
            grade = grading.grade(run, entry)
        if not run.rules.is_open:
            steps = count_steps()  # a policy may go on stepping the learner's environments while it is scored
    return Result(entry, grade, steps or _steps_taken_elsewhere(run, entry.policy), hand_ins.points, wall_time)
