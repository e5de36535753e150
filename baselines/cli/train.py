"""`cbm train`."""

import dataclasses
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from baselines import heuristics
from baselines.agents.agent import Agent
from baselines.agents.algorithms import ALGORITHMS, known_algorithm, true_name
from baselines.cli import options, output
from baselines.evaluation import scoring
from baselines.evaluation.scores import EXACT, Score
from baselines.learning import training, tuning
from baselines.tables import Table, figure, gap_in_words, percent
from cbm_envs.core import checks
from cbm_envs.core.model import Model
from exact import solvers


@dataclasses.dataclass(frozen=True)
class _Scored:
    """A policy's row of the table."""

    name: str
    score: Score
    description: str


def train(
    env: options.Env,
    algorithm: Annotated[str, Argument(help=", ".join(ALGORITHMS))] = "ppo",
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
    parameter_file = options.parameter_file(env, config)
    env, model = options.chosen_model(env, sets, config)
    algorithm = known_algorithm(algorithm)
    chosen = tuning.tuned(model, algorithm, options.training_changes(settings, steps)).as_dict()
    stem = f"{env.replace('/', '-')}-{true_name(algorithm, chosen)}-seed{seed}"  # an id may have a namespace
    options.check_outputs({"--output": path or _unused_path(stem)}, overwrite, inputs=[parameter_file])

    agent = training.train(model, algorithm, seed, progress=True, **chosen)
    path = path or _unused_path(stem)  # asked again, as another run may have finished meanwhile
    agent.save(path, overwrite)
    output.note(f"Wrote {path}")

    trained = _Scored(agent.algorithm, scoring.score(agent.model, agent), f"trained for {agent.steps:,} steps")
    rules = _scored_heuristics(model)
    if as_json:
        _show_json(env, agent, path, trained.score, rules)
    else:
        _show_table(env, model, [trained, *rules])


def _unused_path(stem: str) -> Path:
    path = Path("runs", f"{stem}.npz")
    number = 1
    while path.exists():
        number += 1
        path = Path("runs", f"{stem}-{number}.npz")
    return path


def _scored_heuristics(model: Model) -> list[_Scored]:
    rules = []
    for name in heuristics.heuristic_names(model):
        try:
            rule = heuristics.heuristic(model, name)
        except checks.TooLargeError as error:
            output.note(f"{name} is left out: {error}")
        else:
            rules.append(_Scored(name, scoring.score(model, rule), rule.description))
    return rules


def _show_json(env: str, agent: Agent, path: Path, score: Score, rules: list[_Scored]) -> None:
    run = {"env": env, "agent": agent.algorithm, "seed": agent.seed, "steps": agent.steps, "path": str(path)}
    compared = {rule.name: dataclasses.asdict(rule.score) for rule in rules}
    output.show_json(run | dataclasses.asdict(score) | {"heuristics": compared})


def _show_table(env: str, model: Model, policies: list[_Scored]) -> None:
    best_first = sorted(policies, key=lambda policy: policy.score.value, reverse=model.maximise)
    rows = [_optimum_row(model), *map(_row, best_first)]
    output.show(Table(f"{env}: {model.describe_objective()}", ["Policy", "Value", "Gap", ""], rows))
    for policy in policies:
        if policy.score.other_rules:
            output.say(f"{policy.name} plays by other rules: {policy.score.other_rules}.")


def _optimum_row(model: Model) -> list[str]:
    try:
        best = solvers.optimum(model)
    except checks.TooLargeError as error:
        return ["optimum", "", "", str(error)]
    name = "optimum" if best.certified else "best known"
    return [name, figure(best.value), percent(0), best.policy.description]


def _row(policy: _Scored) -> list[str]:
    score = policy.score
    name = policy.name
    if score.method != EXACT:
        name += " (simulated)"
    if score.other_rules:
        name += " (other rules)"
    return [name, figure(score.value), gap_in_words(score.gap, score.excess), policy.description]
