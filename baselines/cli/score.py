"""`cbm score`."""

import dataclasses
import zipfile
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from baselines import heuristics
from baselines.agents import agent, shipped
from baselines.cli import options, output
from baselines.evaluation import scoring
from baselines.leaderboard import plugins
from baselines.tables import figure, gap_in_words, percent
from cbm_envs.core import checks, files
from cbm_envs.core.model import Model
from exact import pictures

_LONGEST_TITLE = 24  # characters of a file's name in a picture

AllowPickle = Annotated[bool, Option("--allow-pickle", help="Load an SB3 zip, which can run any code.")]


def _is_sb3_archive(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as members:
            return "policy.pth" in members.namelist()
    except (zipfile.BadZipFile, OSError):
        return False


def named_policy(env: str, model: Model, name: str, seed: int, allow_pickle: bool, statistics: Path | None) -> Any:
    """Return the policy that a command's argument names."""
    path = Path(name)
    if _is_sb3_archive(path):
        if not allow_pickle:
            raise checks.InputError(
                f"{path} is a stable-baselines3 archive, and loading one can run any code; "
                "pass --allow-pickle if you trust its source"
            )
        from baselines.learning.sb3 import foreign

        if statistics is not None:
            statistics = files.check_readable(statistics, agent.MAX_BYTES)
        return foreign.load(path, statistics)
    if statistics is not None:
        raise checks.InputError(f"--vec-normalize goes with a stable-baselines3 archive, and {name} is none")
    if plugins.is_plugin(name) and not path.is_file():
        return plugins.resolve(name)
    if path.is_file() or path.suffix or len(path.parts) > 1:
        return agent.load(path)
    if name.lower() == "pretrained":
        return shipped.pretrained(env)
    return heuristics.heuristic(model, name, seed)


def _gap_line(result: scoring.Score) -> str:
    if result.optimum is None:
        return "Gap: unknown, as the model is too large to solve"
    kind = "optimum" if result.certified else "best known value"
    best = f"the {kind}, {figure(result.optimum)}"
    if result.gap is None:
        return f"Gap: none. This is better than {best}, but under other rules"
    return f"Gap: {gap_in_words(result.gap, result.excess)} from {best}"


def _show(result: scoring.Score) -> None:
    method = result.method
    if result.interval:
        low, high = result.interval
        method += f", 95% interval {low:.6g} to {high:.6g}"
    output.say(f"Value: {figure(result.value)} ({method})")
    output.say(_gap_line(result))
    if result.gap_bounds and (result.interval or not result.certified):
        least, most = result.gap_bounds
        output.say(f"The true gap lies between {percent(least)} and {percent(most)}")
    if result.other_rules:
        output.say(f"Other rules: {result.other_rules}.")
    output.say(f"Method: {result.reason}.")
    output.show_measures(result.metrics)


def score(
    env: options.Env,
    policy: Annotated[str, Argument(help="A saved agent, pretrained, a heuristic, module:callable, or an SB3 zip.")],
    sets: options.Sets = None,
    config: options.Config = None,
    simulate: Annotated[bool, Option("--simulate", help="Simulate even where a calculation is possible.")] = False,
    sample: Annotated[bool, Option("--sample", help="Call predict(deterministic=False).")] = False,
    steps: Annotated[int | None, Option(help="The length of a simulation; by default, what it needs.")] = None,
    seed: Annotated[int, Option(help="The seed of a simulation.")] = 0,
    allow_pickle: AllowPickle = False,
    vec_normalize: Annotated[Path | None, Option(metavar="FILE", help="The SB3 zip's VecNormalize pickle.")] = None,
    plot: options.Plot = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Score a policy against the optimum: exactly where that is valid, and otherwise by simulation."""
    inputs = [options.parameter_file(env, config), Path(policy), vec_normalize]
    env, model = options.chosen_model(env, sets, config)
    options.check_picture(plot, overwrite)
    options.check_outputs({"--plot": plot}, overwrite, inputs)
    if steps is not None:
        checks.integer("--steps", steps, 1)

    chosen_policy = named_policy(env, model, policy, seed, allow_pickle, vec_normalize)
    if isinstance(chosen_policy, agent.Agent):
        model = model.mechanics.observed_like(chosen_policy.model)
    if simulate:
        result = scoring.simulated(model, chosen_policy, seed, steps, deterministic=not sample)
    else:
        result = scoring.score(model, chosen_policy, seed, deterministic=not sample, steps=steps)

    try:
        if plot is not None:
            name = getattr(chosen_policy, "algorithm", Path(policy).stem[:_LONGEST_TITLE])
            options.save_picture(pictures.draw(model, chosen_policy, name), plot, overwrite)
            output.note(f"Wrote {plot}")
    finally:  # a policy that has no picture still has a score
        if as_json:
            output.show_json({"env": env, "policy": policy} | dataclasses.asdict(result))
        else:
            output.say(f"{policy} on {env}: {model.describe_objective()}")
            _show(result)
