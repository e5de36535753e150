"""The counting learner's loop: act, count, plan, and again."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.agents.agent import Agent
from baselines.agents.algorithms import Algorithm
from baselines.agents.bins import BinTable
from baselines.agents.settings import Settings
from baselines.learning.counting import actions, counts
from baselines.learning.counting.acting import Explorer, ExtendedPlan
from baselines.learning.counting.counts import Steps
from baselines.learning.counting.options import Options
from baselines.learning.counting.planning import Planner
from baselines.learning.tasks import Task, Watch
from cbm_envs.engine.compiled import Array

_FIRST_ROUND_SHARE = 0.04  # of the budget, spent on uniformly random actions
_ROUND_GROWTH = 1.5  # rounds end at evenly spaced shares to this power, as early plans change most
_STEPS_AT_A_TIME = 200_000  # are kept before they are counted


def learn(task: Task, algorithm: Algorithm, settings: Settings, seed: int, watch: Watch) -> Agent:
    """Train, and return the final policy. `watch` is called after each round but the last."""
    settings = dataclasses.replace(settings, envs=min(settings.envs, settings.steps))
    options = Options(**settings.options)
    learner = CountingLearner(task.vector_env(settings.envs, settings.episode_steps), options, seed)

    def current() -> Agent:
        return Agent(task.model, algorithm.name, settings, seed, learner.steps, layers=[], tables=learner.policy())

    first_length, *later_lengths = round_lengths(settings.steps // settings.envs, options.rounds)
    learner.begin(first_length)
    for length in later_lengths:
        watch(learner.steps, current)
        learner.play_round(length)
    return current()


def round_lengths(total: int, rounds: int) -> list[int]:
    """Split each environment's steps into at most so many rounds, none of them empty."""
    progress = np.linspace(1, 0, rounds)[::-1] ** _ROUND_GROWTH  # a single round has the progress 1
    shares = _FIRST_ROUND_SHARE + (1 - _FIRST_ROUND_SHARE) * progress
    ends = np.unique(np.rint(total * shares).clip(1, total).astype(int))
    return [int(length) for length in np.diff(ends, prepend=0)]


class CountingLearner:
    """Learns from the spaces, observations, rewards, ends of episodes and durations of a vector environment alone.

    Args:
        envs: A vector environment with `Discrete` actions, observations in [0, 1], and same-step autoreset.
        options: The settings.
        seed: Seeds the environments and the exploration.

    Attributes:
        steps: The steps so far, summed over the environments.
    """

    def __init__(self, envs: Any, options: Options, seed: int) -> None:
        self.steps = 0
        self._envs = envs
        self._options = options
        self._rng = np.random.default_rng([seed, 1])  # another stream than the environments'
        self._explorer = Explorer(envs.num_envs, options, self._rng)
        self._observations, _ = envs.reset(seed=seed)
        self._offered = np.arange(envs.single_action_space.n)

    def begin(self, length: int) -> None:
        """Play uniformly random actions, choose the actions to go on with, and make the first plan."""
        action_count = len(self._offered)
        steps = self._play(length, lambda observations: self._rng.integers(action_count, size=len(observations)))
        self._offered = actions.thin_out(steps.actions, steps.rewards, action_count, self._options.actions_per_run)
        is_kept = np.isin(steps.actions, self._offered)
        steps = Steps(*(column[is_kept] for column in steps))
        steps = steps._replace(actions=np.searchsorted(self._offered, steps.actions))
        self._counts = counts.count(steps, self._options.resolution)
        self._limit_bins()
        self._replan(np.zeros(len(self._counts.points)))

    def play_round(self, length: int) -> None:
        """Explore around the present plan for so many steps of each environment, and plan anew."""
        part_length = max(_STEPS_AT_A_TIME // self._envs.num_envs, 1)
        for played in range(0, length, part_length):
            steps = self._play(min(part_length, length - played), self._explore)
            self._counts = counts.combine(self._counts, counts.count(steps, self._counts.resolution))
            self._limit_bins()
        self._replan(self._planned_values())

    def policy(self) -> list[BinTable]:
        """Return the tables of the best policy so far. Asking for it does not change the run."""
        cautious_plan = self._planner.plan(self._planned_values(), self._options.caution)
        return ExtendedPlan(cautious_plan, self._counts).greedy_tables(self._offered)

    def _explore(self, observations: Array) -> Array:
        return self._explorer.choose(self._plan.at(observations))

    def _planned_values(self) -> Array:
        """Return the present plan's value of each bin of the counts, which may have gained bins since."""
        corners = self._counts.points / self._counts.resolution
        return np.asarray(self._plan.at(corners).action_values.max(axis=1))

    def _limit_bins(self) -> None:
        max_bins = self._options.max_pairs // len(self._offered)
        while len(self._counts.points) > max_bins and self._counts.resolution > 1:
            self._counts = counts.coarsen(self._counts)

    def _replan(self, first_values: Array) -> None:
        self._planner = Planner(self._counts, len(self._offered), self._options)
        # Caution here would keep the learner away from what it knows least about.
        self._plan = ExtendedPlan(self._planner.plan(first_values, caution=0), self._counts)

    def _play(self, length: int, choose: Callable[[Array], Array]) -> Steps:
        parts = [self._step(choose(self._observations)) for _ in range(length)]
        return Steps(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def _step(self, choices: Array) -> Steps:
        before = self._observations
        self._observations, rewards, terminated, truncated, info = self._envs.step(self._offered[choices])
        self.steps += len(choices)
        after = self._observations
        durations = info.get("duration", np.ones(len(choices)))
        if "final_obs" in info:
            # A time limit is no part of the task. A terminated episode leads on to the next one's start, as with a
            # fixed horizon the best average over many episodes is the best total of one.
            only_truncated = truncated & ~terminated
            after = np.where(only_truncated[:, None], info["final_obs"], after)
            durations = np.where(terminated | truncated, info["final_info"].get("duration", 1.0), durations)
        return Steps(before, choices, rewards, durations, after)
