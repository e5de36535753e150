"""Planning the runs of a sweep, and carrying out one. A worker needs no disk but its own."""

import contextlib
import dataclasses
import importlib.util
import json
import platform
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import exact
from baselines import heuristics
from baselines.agents.agent import Agent
from baselines.evaluation import scoring
from baselines.leaderboard import entries, plugins
from baselines.leaderboard.entries import Trained
from baselines.leaderboard.records import Outcome, Record, Run
from baselines.learning import settings as tuning
from baselines.learning import training
from cbm_envs import ids
from cbm_envs.core import checks
from cbm_envs.core.model import Model
from exact import pictures

SEEDS = 5
_CHECKPOINTS = (0.1, 0.25, 0.5, 0.75)  # shares of the budget; the final policy is the curve's last point
_LIBRARIES = ("cbm-envs", "gymnasium", "numpy", "scipy", "numba", "torch", "stable-baselines3", "sb3-contrib")


def plain_parameters(model: Model) -> dict[str, Any]:
    """Return a model's parameters as a record holds them."""
    return dict(json.loads(json.dumps(dataclasses.asdict(model))))


def plan(
    envs: Sequence[str],
    keywords: dict[str, Any],
    agents: Sequence[str],
    seeds: Sequence[int] | None,
    changes: Mapping[str, Any],
) -> Iterator[Run]:
    """List the heuristics, and then every agent that suits the id.

    Without `agents` these are the published ones, and without `seeds` each has as many as were published.
    """
    names = [agent if plugins.is_plugin(agent) else tuning.known_algorithm(agent) for agent in agents]
    unused = set(names)
    if "steps" in changes:
        checks.integer("steps", changes["steps"], 1)
    # An algorithm of ours refuses any setting that it does not know, so beside one, each setting has a taker.
    takers = [entries.taken_settings(name, changes) if plugins.is_plugin(name) else changes for name in names]
    for env in dict.fromkeys(map(ids.known_id, envs)):
        model = ids.model_for(env, keywords)
        parameters, published = plain_parameters(model), {} if names else tuning.published(model)
        yield from (Run(env, parameters, name, {}, 0) for name in heuristics.heuristic_names(model))
        for agent in dict.fromkeys(names or published):
            if plugins.is_plugin(agent):
                settings = entries.settings_of(agent, changes, set().union(*takers))
            elif agent in tuning.algorithms_for(model):
                settings = tuning.tuned(model, agent, changes).as_dict()
            else:
                continue
            unused.discard(agent)
            for seed in range(published.get(agent, SEEDS)) if seeds is None else seeds:
                yield Run(env, parameters, agent, settings, checks.integer("seed", seed))
    if unused:
        raise checks.InputError(f"{', '.join(sorted(unused))} suits the action space of none of: {', '.join(envs)}")


def _versions() -> dict[str, str]:
    found = {name: next(iter(metadata.distributions(name=name)), None) for name in _LIBRARIES}
    return {"python": platform.python_version()} | {name: known.version for name, known in found.items() if known}


def _train_algorithm(run: Run, model: Model) -> Trained:
    """The copies made along the way are scored after training, and never replace the final policy."""
    settings, copies = tuning.Settings.from_dict(run.settings), list[Agent]()

    def keep_copy(steps: int, current: Callable[[], Agent]) -> None:
        if len(copies) < len(_CHECKPOINTS) and steps >= _CHECKPOINTS[len(copies)] * settings.steps:
            copies.append(current())

    agent = training.learn(model, run.agent, settings, run.seed, keep_copy)
    return Trained(agent, agent.model, agent.steps, tuple(copies))


def _train(run: Run, model: Model) -> Trained:
    if not run.settings:
        return Trained(heuristics.heuristic(model, run.agent), model, 0)
    return entries.train(run, model) if plugins.is_plugin(run.agent) else _train_algorithm(run, model)


def _attachments(run: Run, trained: Trained, draw: bool) -> dict[str, bytes]:
    found = {}
    if isinstance(trained.policy, Agent):
        with tempfile.TemporaryDirectory() as folder:
            trained.policy.save(Path(folder, "agent"))
            found[".npz"] = Path(folder, "agent").read_bytes()
    if draw and importlib.util.find_spec("matplotlib"):
        from cbm_envs.drawing import figures

        with contextlib.suppress(checks.InputError):  # the policy samples, or the model has no picture
            name = f"{run.agent[:24]}, seed {run.seed}"
            found[".png"] = figures.as_png(pictures.draw(trained.env, trained.policy, name))
    return found


def execute(run: Run, draw: bool) -> Outcome:
    """Train and score one run, and draw its policy if asked."""
    model = ids.model_for(run.env, run.parameters)
    if run.agent in tuning.ALGORITHMS:
        importlib.import_module("baselines.learning.sb3.learning")  # loading torch is no part of the training time
    start, cpu_start = time.perf_counter(), time.process_time()
    trained = _train(run, model)
    wall_time, cpu_time = round(time.perf_counter() - start, 2), round(time.process_time() - cpu_start, 2)

    score = scoring.score(trained.env, trained.policy, run.seed)
    is_exact, curve = score.method == scoring.EXACT, list[Any]()
    if is_exact and trained.steps and score.gap is not None:
        curve = [[copy.steps, exact.evaluate(model, copy).gap] for copy in trained.copies]
        curve.append([trained.steps, score.gap])
    record = Record(
        run=run,
        steps=trained.steps,
        wall_time=wall_time,
        finished=datetime.now(UTC).isoformat(timespec="seconds"),
        versions=_versions(),
        value=score.value,
        gap=score.gap,
        optimum=score.optimum,
        certified=score.certified,
        method=score.method,
        interval=list(score.interval) if score.interval else None,
        curve=curve,
        gap_bounds=list(score.gap_bounds) if score.gap_bounds else None,
        other_rules=score.other_rules,
        cpu_time=cpu_time if run.agent in tuning.ALGORITHMS else None,
    )
    return Outcome(record, _attachments(run, trained, draw and is_exact))
