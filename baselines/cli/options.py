"""Options that several commands share, and the model that they describe."""

import ast
import contextlib
import dataclasses
import tomllib
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from baselines.advice import asset as assets
from cbm_envs import CBMP, ids
from cbm_envs.core import checks, parameters
from cbm_envs.core.model import Model

ENV_HELP = "An id from `cbm list`, or a parameter file."

Env = Annotated[str, Argument(metavar="ID", help=ENV_HELP)]
Sets = Annotated[list[str] | None, Option("--set", metavar="NAME=VALUE", help="Change a parameter. Repeatable.")]
Config = Annotated[Path | None, Option(metavar="FILE", help="A TOML file of parameters; --set wins over it.")]
Json = Annotated[bool, Option("--json", help="Print JSON for programs instead of tables.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace output files that exist.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw a picture: .png, .svg or .pdf.")]
Steps = Annotated[int | None, Option(help="The training budget, in place of the tuned one.")]
Settings = Annotated[
    list[str] | None, Option("--setting", metavar="NAME=VALUE", help="Change a training setting. Repeatable.")
]

_WORDS = {"true": True, "false": False, "none": None, "null": None}


def parse_value(text: str) -> Any:
    """Read a value as TOML or Python writes it. Anything else stays text, for the model to refuse by name."""
    text = text.strip()
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    with contextlib.suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(f"value = {text}")["value"]
    with contextlib.suppress(ValueError, SyntaxError, TypeError):
        if "," not in text or text[0] in "[({":  # 1,5 is more likely a decimal comma than a pair
            return ast.literal_eval(text)
    return text


def split(flag: str, assignment: str) -> tuple[str, str]:
    """Split a flag's `name=value`."""
    name, equals, text = assignment.partition("=")
    if not (equals and name.strip() and text.strip()):
        raise checks.refuse(flag, assignment, "of the form name=value")
    return name.strip().replace("-", "_"), text


def assignments(flag: str, given: list[str] | None) -> dict[str, Any]:
    """Read every `name=value` of a flag."""
    return {name: parse_value(text) for name, text in (split(flag, item) for item in given or ())}


def keywords(sets: list[str] | None, config: Path | None) -> dict[str, Any]:
    """Return the model's keywords from `--config` and `--set`."""
    return (parameters.read(config) if config else {}) | assignments("--set", sets)


def training_changes(settings: list[str] | None, steps: int | None) -> dict[str, Any]:
    """Return the settings from `--setting` and `--steps`."""
    return assignments("--setting", settings) | ({} if steps is None else {"steps": steps})


def chosen_model(env: str | None, sets: list[str] | None, config: Path | None) -> tuple[str, Model]:
    """Return the id and the model. With a parameter file and no id, the file's names tell which model it is."""
    if env is not None and env.lower().endswith(".toml") and config is None:
        config, env = Path(env), None
    given = keywords(sets, config)
    if env is None:
        if config is None:
            raise checks.InputError(f"give an id or a parameter file; the ids are {', '.join(ids.TASKS)}")
        env = max(ids.TASKS, key=lambda name: len(given.keys() & parameters.names(ids.model_type(name))))
    return ids.known_id(env), ids.model_for(env, given)


def chosen_asset(env: str | None, sets: list[str] | None, config: Path | None, model: Model) -> assets.Asset | None:
    """Return what the parameter file says of the user's own machine, if the model is that of such a file."""
    path = config or (Path(env) if env and env.lower().endswith(".toml") else None)
    if path is None or type(model) is not CBMP or "new_level" not in keywords(sets, path):
        return None
    asset = assets.load(path)
    others = {name: value for name, value in dataclasses.asdict(model).items() if name not in asset.parameters}
    return dataclasses.replace(asset, parameters={**asset.parameters, **others, **assignments("--set", sets)})


def check_picture(path: Path | None, overwrite: bool) -> None:
    """Refuse a picture's file before any work is done."""
    if path is not None:
        from cbm_envs.drawing import figures

        figures.check_target(path, overwrite)
