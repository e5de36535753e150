"""Carries out one run: trains, scores, and makes the record. A worker needs no disk but its own."""

import contextlib
import functools
import importlib.util
import platform
import tempfile
import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from baselines import heuristics
from baselines.agents import algorithms
from baselines.agents.agent import Agent
from baselines.agents.settings import Settings
from baselines.evaluation.scores import EXACT
from baselines.leaderboard import entries, grading, unseen
from baselines.leaderboard.entries import Point, Result
from baselines.leaderboard.grading import Entry
from baselines.leaderboard.learners import Learner
from baselines.leaderboard.records import Outcome, Record, Run
from baselines.learning import training
from cbm_envs import ids
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from exact import pictures, solvers

# The shares of the budget at which our own learners hand in a policy. The final policy is the curve's last point.
_CHECKPOINTS = (0.02, 0.05, 0.1, 0.2, 0.35, 0.6)
_FEWER_CHECKPOINTS = (0.1, 0.35)  # where an exact score takes about as long as training does
_MANY_STATES = 1_000_000

_LIBRARIES = ("cbm-envs", "gymnasium", "numpy", "scipy", "numba", "torch", "stable-baselines3", "sb3-contrib")
_LONGEST_TITLE = 24


class Job(NamedTuple):
    """What a worker is sent."""

    run: Run
    learner: Learner | None = None  # if the agent is a user's
    draw: bool = False  # whether to draw the final policy


@functools.cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def graded_agent(run: Run, agent: Agent, earlier: Sequence[Agent], wall_time: float, cpu_time: float) -> Result:
    """Score an agent of ours after training, and its earlier copies too unless each would need a simulation."""
    grade = grading.grade(run, Entry(agent))
    points: list[Point] = []
    if grade.score.method == EXACT:
        for copy in earlier:
            points += Point.of(copy.steps, grading.grade(run, Entry(copy)))
    return Result(Entry(agent), grade, agent.steps, points, wall_time, cpu_time)


def checkpoints(run: Run) -> list[float]:
    """List the steps from which a copy of our own agent is due for its curve."""
    try:
        has_many_states = ids.model_for(run.env, run.parameters).mechanics.state_count > _MANY_STATES
    except checks.InputError:  # its states have no numbers
        has_many_states = False
    shares = _FEWER_CHECKPOINTS if has_many_states else _CHECKPOINTS
    return [share * run.settings["steps"] for share in shares]


def _train_algorithm(run: Run) -> Result:
    settings = Settings.from_dict(run.settings)
    due_steps = checkpoints(run)
    earlier: list[Agent] = []

    def keep_copy_if_due(steps: int, current: Callable[[], Agent]) -> None:
        if due_steps and steps >= due_steps[0]:
            earlier.append(current())
            due_steps[:] = [due for due in due_steps if due > steps]

    env: ids.Target = ids.model_for(run.env, run.parameters)
    if run.rules.draws_parameters:
        env = unseen.drawing_env(run.rules, run.env)
    if algorithms.ALGORITHMS[run.agent].needs_torch:
        importlib.import_module("sb3_contrib")  # loading torch is no part of the training time
    wall_start = time.perf_counter()
    cpu_start = time.process_time()
    agent = training.learn(env, run.agent, settings, run.seed, keep_copy_if_due)
    return graded_agent(run, agent, earlier, time.perf_counter() - wall_start, time.process_time() - cpu_start)


def _play_fixed_policy(run: Run) -> Result:
    model = ids.model_for(run.env, run.parameters)
    start = time.perf_counter()
    if run.agent == unseen.NOMINAL_OPTIMUM:
        entry = Entry(_blind_to_parameters(solvers.optimum(model).policy, model.mechanics.sizes.observation))
    else:
        entry = Entry(heuristics.heuristic(model, run.agent))
    wall_time = time.perf_counter() - start
    return Result(entry, grading.grade(run, entry), 0, [], wall_time)


def _blind_to_parameters(policy: Callable[[Array], Array], width: int) -> Callable[[Array], Array]:
    """Let a policy of the nominal model act on any set, whatever the track appends to its observations."""
    return lambda observations: policy(observations[..., :width])


def record_of(run: Run, result: Result) -> Record:
    """Return the record of a run that has just ended."""
    score = result.grade.score
    points = [point for point in result.points if point.steps < result.steps]
    if result.steps and (points or score.method == EXACT):
        points += Point.of(result.steps, result.grade)
    return Record(
        run=run,
        steps=result.steps,
        wall_time=round(result.wall_time, 2),
        finished=datetime.now(UTC).isoformat(timespec="seconds"),
        versions=dict(_versions()),
        value=score.value,
        gap=score.gap,
        optimum=score.optimum,
        certified=score.certified,
        method=score.method,
        interval=list(score.interval) if score.interval else None,
        curve=[[point.steps, point.gap] for point in points],
        gap_bounds=list(score.gap_bounds) if score.gap_bounds else None,
        other_rules=score.other_rules,
        cpu_time=None if result.cpu_time is None else round(result.cpu_time, 2),
        curve_is_exact=all(point.is_exact for point in points),
        set_gaps=result.grade.set_gaps,
    )


def _saved(agent: Agent) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "agent")
        agent.save(path)
        return path.read_bytes()


def _picture(run: Run, result: Result) -> bytes | None:
    """Draw the final policy beside the optimal one, where that can be done."""
    has_one_exact_value = result.grade.score.method == EXACT and not run.rules.draws_parameters
    if not has_one_exact_value or importlib.util.find_spec("matplotlib") is None:
        return None
    from cbm_envs.drawing import figures

    target = grading.target_for(result.entry, ids.model_for(run.env, run.parameters))
    title = f"{run.agent[:_LONGEST_TITLE]}, seed {run.seed}"
    try:
        return figures.as_png(pictures.draw(target, result.entry.policy, title))
    except checks.InputError:  # the policy samples, or the model has no picture
        return None


def execute(job: Job) -> Outcome:
    """Train and score one run."""
    run = job.run
    if job.learner is not None:
        result = entries.train(run, job.learner)
    elif run.is_trained:
        result = _train_algorithm(run)
    else:
        result = _play_fixed_policy(run)

    attachments = {}
    if isinstance(result.entry.policy, Agent):
        attachments[".npz"] = _saved(result.entry.policy)
    if job.draw and (picture := _picture(run, result)):
        attachments[".png"] = picture
    return Outcome(record_of(run, result), attachments)
