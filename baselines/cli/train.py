"""`cbm train`."""

import dataclasses
import itertools
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from baselines import heuristics
from baselines.cli import options, output
from baselines.evaluation import scoring
from baselines.learning import settings as tuning
from baselines.learning import training
from baselines.tables import Table, figure, gap_in_words, percent
from cbm_envs.core import checks, files
from cbm_envs.core.model import Model
from exact import solvers


def _unused_name(stem: str) -> Path:
    names = (Path("runs", f"{stem}{f'-{number}' * (number > 1)}.npz") for number in itertools.count(1))
    return next(name for name in names if not name.exists())


def _optimum_row(model: Model) -> list[str]:
    try:
        best = solvers.optimum(model)
    except checks.TooLargeError as error:
        return ["optimum", "", "", str(error)]
    return ["optimum" if best.certified else "best known", figure(best.value), percent(0), best.policy.description]


def _row(name: str, score: scoring.Score, words: str) -> list[str]:
    marks = " (simulated)" * (score.method != scoring.EXACT) + " (other rules)" * bool(score.other_rules)
    return [name + marks, figure(score.value), gap_in_words(score.gap, score.excess), words]


def train(
    env: options.Env,
    algorithm: Annotated[str, Argument(help=", ".join(tuning.ALGORITHMS))] = "ppo",
    seed: int = 0,
    steps: options.Steps = None,
    settings: options.Settings = None,
    sets: options.Sets = None,
    config: options.Config = None,
    path: Annotated[
        Path | None, Option("--output", metavar="FILE", help="Where to save the agent; by default a new file in runs/.")
    ] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Train an agent, save it, and score it beside the optimum and the heuristics."""
    (env, model), algorithm = options.chosen_model(env, sets, config), tuning.known_algorithm(algorithm)
    stem = f"{env}-{algorithm}-seed{seed}"
    chosen = tuning.tuned(model, algorithm, options.training_changes(settings, steps))
    files.check_writable(path or _unused_name(stem), overwrite)
    agent = training.train(model, algorithm, seed, progress=True, **chosen.as_dict())
    path = path or _unused_name(stem)
    agent.save(path, overwrite)
    output.note(f"Wrote {path}")

    score, rules = scoring.score(agent.model, agent), {}
    rows = [_optimum_row(model), _row(algorithm, score, f"trained for {agent.steps:,} steps")]
    for name in heuristics.heuristic_names(model):
        try:
            rule = heuristics.heuristic(model, name)
        except checks.TooLargeError as error:
            output.note(f"{name} is left out: {error}")
        else:
            rules[name] = scoring.score(model, rule)
            rows.append(_row(name, rules[name], rule.description))
    if as_json:
        run = {"env": env, "agent": algorithm, "seed": seed, "steps": agent.steps, "path": str(path)}
        compared = {name: dataclasses.asdict(own) for name, own in rules.items()}
        output.show_json(run | dataclasses.asdict(score) | {"heuristics": compared})
    else:
        rows[1:] = sorted(rows[1:], key=lambda row: float(row[1]), reverse=model.maximise)
        output.show(Table(f"{env}: {model.objective}", ["Policy", "Value", "Gap", ""], rows))
        for name, own in rules.items():
            if own.other_rules:
                output.say(f"{name} plays by other rules: {own.other_rules}.")
