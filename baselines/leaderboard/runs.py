"""Planning the runs of a sweep, and carrying out one. A worker needs no disk but its own."""

import dataclasses
import hashlib
import importlib.util
import inspect
import json
import platform
import random
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import exact
from baselines import heuristics, plugins, scoring, training
from baselines import settings as tuning
from baselines.agent import Agent
from baselines.leaderboard.records import Outcome, Record, Run
from cbm_envs import ids
from cbm_envs.core import checks
from cbm_envs.core.model import Model
from exact import pictures, solvers

PLUGIN_STEPS = 200_000
_CHECKPOINTS = (0.1, 0.25, 0.5, 0.75)  # shares of the budget; the final policy is the curve's last point
_LIBRARIES = ("cbm-envs", "gymnasium", "numpy", "scipy", "numba", "torch", "stable-baselines3", "sb3-contrib")


def source_file(agent: str) -> Path | None:
    name = getattr(plugins.module_of(agent), "__file__", None)
    return Path(name) if name else None


def _plugin_settings(agent: str, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The digest of the module's file keeps an edited agent from being taken for the old one."""
    if not callable(plugins.resolve(agent)):
        raise checks.refuse("agent", agent, "a callable that trains and returns a policy")
    source = source_file(agent)
    digest = hashlib.sha256(source.read_bytes() if source else b"").hexdigest()[:16]
    return {"steps": PLUGIN_STEPS, **changes, "source": digest}


def plan(
    envs: Sequence[str],
    keywords: dict[str, Any],
    agents: Sequence[str],
    seeds: Sequence[int],
    changes: Mapping[str, Any],
) -> Iterator[Run]:
    """The heuristics, then every agent that suits the id. With no `agents`, the published ones."""
    names = [agent if plugins.is_plugin(agent) else tuning.known_algorithm(agent) for agent in agents]
    unused = set(names)
    if "steps" in changes:
        checks.integer("steps", changes["steps"], 1)
    for env in dict.fromkeys(map(ids.known_id, envs)):
        model = ids.model_for(env, keywords)
        parameters = json.loads(json.dumps(dataclasses.asdict(model)))
        yield from (Run(env, parameters, name, {}, 0) for name in heuristics.heuristic_names(model))
        for agent in dict.fromkeys(names or tuning.published(model)):
            if plugins.is_plugin(agent):
                settings = _plugin_settings(agent, changes)
            elif agent in tuning.algorithms_for(model):
                settings = tuning.tuned(model, agent, changes).as_dict()
            else:
                continue
            unused.discard(agent)
            yield from (Run(env, parameters, agent, settings, checks.integer("seed", seed)) for seed in seeds)
    if unused:
        raise checks.InputError(f"{', '.join(sorted(unused))} suits the action space of none of: {', '.join(envs)}")


def _versions() -> dict[str, str]:
    found = {name: next(iter(metadata.distributions(name=name)), None) for name in _LIBRARIES}
    return {"python": platform.python_version()} | {name: known.version for name, known in found.items() if known}


def _train_algorithm(run: Run, model: Model) -> tuple[Agent, int, list[Agent]]:
    """The copies made along the way are scored after training, and never replace the final policy."""
    settings, copies = tuning.Settings.from_dict(run.settings), list[Agent]()

    def keep_copy(steps: int, current: Callable[[], Agent]) -> None:
        if len(copies) < len(_CHECKPOINTS) and steps >= _CHECKPOINTS[len(copies)] * settings.steps:
            copies.append(current())

    agent = training.learn(model, run.agent, settings, run.seed, keep_copy)
    return agent, agent.steps, copies


def _train_plugin(run: Run, model: Model) -> tuple[Any, int, list[Any]]:
    train = plugins.resolve(run.agent)
    accepted = inspect.signature(train).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted.values())
    offered = {"seed": run.seed, **{name: value for name, value in run.settings.items() if name != "source"}}
    random.seed(run.seed)
    np.random.seed(run.seed % 2**32)  # noqa: NPY002 - for agents that use the global generator
    env = gym.make(run.env, model=model)
    env.reset(seed=run.seed)
    env.action_space.seed(run.seed)
    policy = train(env, **{name: value for name, value in offered.items() if takes_any or name in accepted})
    own_count = policy.steps if isinstance(policy, Agent) else getattr(policy, "num_timesteps", None)
    return policy, int(own_count or run.settings["steps"]), []


def _attachments(run: Run, model: Model, policy: Any, draw: bool) -> dict[str, bytes]:
    found = {}
    if isinstance(policy, Agent):
        with tempfile.TemporaryDirectory() as folder:
            policy.save(Path(folder, "agent"))
            found[".npz"] = Path(folder, "agent").read_bytes()
    if draw and importlib.util.find_spec("matplotlib"):
        from cbm_envs.drawing import figures

        found[".png"] = figures.as_png(pictures.draw(model, policy, f"{run.agent[:24]}, seed {run.seed}"))
    return found


def execute(run: Run, draw: bool) -> Outcome:
    model = ids.model_for(run.env, run.parameters)
    if run.agent in tuning.ALGORITHMS:
        importlib.import_module("baselines.sb3.learning")  # loading torch is no part of the training time
    start = time.perf_counter()
    policy: Any
    if run.settings:
        policy, steps, copies = (_train_plugin if plugins.is_plugin(run.agent) else _train_algorithm)(run, model)
    else:
        policy, steps, copies = heuristics.heuristic(model, run.agent), 0, []
    wall_time = round(time.perf_counter() - start, 2)

    score = scoring.score(model, policy, run.seed)
    is_exact, curve = score.method == scoring.EXACT, []
    if is_exact and steps and score.gap is not None:
        curve = [[copy.steps, exact.evaluate(model, copy).gap] for copy in copies] + [[steps, score.gap]]
    record = Record(
        run=run,
        steps=steps,
        wall_time=wall_time,
        finished=datetime.now(UTC).isoformat(timespec="seconds"),
        versions=_versions(),
        value=score.value,
        gap=score.gap,
        optimum=score.optimum,
        certified=score.optimum is not None and solvers.optimum(model).certified,
        method=score.method,
        interval=list(score.interval) if score.interval else None,
        curve=curve,
    )
    return Outcome(record, _attachments(run, model, policy, draw and is_exact))
