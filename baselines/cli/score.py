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
from baselines.learning.settings import BELIEF
from baselines.tables import figure, gap_in_words, percent
from cbm_envs.core import checks, files
from cbm_envs.core.model import Model
from exact import pictures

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

        return foreign.load(path, statistics and files.check_readable(statistics, agent.MAX_BYTES))
    if statistics is not None:
        raise checks.InputError(f"--vec-normalize goes with a stable-baselines3 archive, and {name} is none")
    if plugins.is_plugin(name) and not path.is_file():
        return plugins.resolve(name)
    if path.is_file() or path.suffix or len(path.parts) > 1:
        return agent.load(path)
    return shipped.pretrained(env) if name.lower() == "pretrained" else heuristics.heuristic(model, name, seed)


def _show(result: scoring.Score) -> None:
    interval = ", 95% interval {:.6g} to {:.6g}".format(*result.interval) if result.interval else ""
    output.say(f"Value: {figure(result.value)} ({result.method}{interval})")
    best = f"the {'optimum' if result.certified else 'best known value'}, {figure(result.optimum)}"
    if result.optimum is None:
        output.say("Gap: unknown, as the model is too large to solve")
    elif result.gap is None:
        output.say(f"Gap: none. This is better than {best}, but under other rules")
    else:
        output.say(f"Gap: {gap_in_words(result.gap, result.excess)} from {best}")
    if result.gap_bounds and (result.interval or not result.certified):
        output.say("The true gap lies between {} and {}".format(*map(percent, result.gap_bounds)))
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
    env, model = options.chosen_model(env, sets, config)
    options.check_picture(plot, overwrite)
    player = named_policy(env, model, policy, seed, allow_pickle, vec_normalize)
    if isinstance(player, agent.Agent) and player.algorithm == BELIEF and type(model) is type(player.model):
        model = dataclasses.replace(model, **{"observe_belief": True})
    if simulate:
        result = scoring.simulated(model, player, seed, steps, not sample)
    else:
        result = scoring.score(model, player, seed, deterministic=not sample, steps=steps)
    if as_json:
        output.show_json({"env": env, "policy": policy} | dataclasses.asdict(result))
    else:
        output.say(f"{policy} on {env}: {model.objective}")
        _show(result)
    if plot is not None:
        from cbm_envs.drawing import figures

        figures.save(
            pictures.draw(model, player, getattr(player, "algorithm", Path(policy).stem[:24])), plot, overwrite
        )
        output.note(f"Wrote {plot}")
