"""Options that several commands share, the model that they describe, and the checks of the files that they name."""

import ast
import contextlib
import dataclasses
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from baselines.advice import parameter_file as fitted_files
from baselines.advice.asset import Asset
from baselines.cli import output
from cbm_envs import ids
from cbm_envs.core import checks, files, parameter_files, parameters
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
_MAX_NESTING = 20
# Python's parsers give up with these on text that is malformed, or too deep or too long for them.
_UNREADABLE = (ValueError, SyntaxError, TypeError, RecursionError, MemoryError)


def _nesting(value: Any) -> int:
    """Count the levels of lists and tables in a value."""
    if isinstance(value, Mapping):
        value = list(value.values())
    if not isinstance(value, list | tuple | set):
        return 0
    return 1 + max(map(_nesting, value), default=0)


def _from_toml(text: str) -> Any:
    return tomllib.loads(f"value = {text}")["value"]


def _from_python(text: str) -> Any:
    if "," in text and text[0] not in "[({":
        raise ValueError("1,5 is more likely a decimal comma than a pair")
    return ast.literal_eval(text)


def parse_value(text: str) -> Any:
    """Read a value as TOML or Python writes it. Anything else stays text, for the model to refuse by name."""
    text = text.strip()
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    for parse in (_from_toml, _from_python):
        with contextlib.suppress(*_UNREADABLE):
            value = parse(text)
            if _nesting(value) <= _MAX_NESTING:
                return value
    return text


def split(flag: str, assignment: str) -> tuple[str, str]:
    """Split a flag's `name=value` into the name and the text of the value."""
    name, equals, text = assignment.partition("=")
    if not (equals and name.strip() and text.strip()):
        raise checks.refuse(flag, assignment, "of the form name=value")
    return name.strip().replace("-", "_"), text


def assignments(flag: str, given: list[str] | None) -> dict[str, Any]:
    """Read every `name=value` of a flag."""
    values = {}
    for assignment in given or ():
        name, text = split(flag, assignment)
        values[name] = parse_value(text)
    return values


def keywords(sets: list[str] | None, config: Path | None, warn: bool = True) -> dict[str, Any]:
    """Return the model's keywords from `--config` and `--set`."""
    from_file = parameter_files.read(config, warn) if config else {}
    return from_file | assignments("--set", sets)


def training_changes(settings: list[str] | None, steps: int | None) -> dict[str, Any]:
    """Return the settings from `--setting` and `--steps`."""
    changes = assignments("--setting", settings)
    if steps is not None:
        changes["steps"] = steps
    return changes


def _names_a_file(env: str | None, config: Path | None) -> bool:
    """Say whether the argument in the place of the id is a parameter file."""
    return config is None and env is not None and env.lower().endswith(".toml")


def parameter_file(env: str | None, config: Path | None) -> Path | None:
    """Return the parameter file, whether it came with `--config` or in the place of the id."""
    if _names_a_file(env, config):
        return Path(str(env))
    return config


def _ids_by_fit(given: Mapping[str, Any]) -> list[str]:
    """List the first id of each class of model that knows the most of these names."""
    first_ids: dict[type[Model], str] = {}
    for env_id in ids.TASKS:
        first_ids.setdefault(ids.model_type(env_id), env_id)
    matches = {env_id: len(given.keys() & parameters.names(kind)) for kind, env_id in first_ids.items()}
    most = max(matches.values())
    return [env_id for env_id, count in matches.items() if count == most]


def check_is_for_advice(path: Path) -> None:
    """Refuse a parameter file that describes another kind of model than the one machine that advice is for."""
    given = parameter_files.read(path, warn=False)
    given.pop("reading_std", None)  # advice takes it, although its model does not
    suited = _ids_by_fit(given)
    advised_type = ids.model_type(fitted_files.ENV_ID)
    if fitted_files.is_fitted(given) or advised_type in map(ids.model_type, suited):
        return
    raise checks.InputError(
        f"{path} holds parameters of {suited[0]}, and advice is for single machines with wear readings, as cbm fit "
        f"describes them; for this model's policy, use: cbm solve {path}"
    )


def inherited(env_id: str, model: Model, path: Path | None, sets: list[str] | None) -> dict[str, Any]:
    """Return the parameters that a file and `--set` leave as the id has them."""
    if path is None:
        return {}
    given = keywords(sets, path, warn=False)
    defaults = dataclasses.asdict(ids.as_model(env_id))
    values = dataclasses.asdict(model)
    return {name: value for name, value in values.items() if name not in given and value == defaults[name]}


def _model_of_file(path: Path, given: dict[str, Any]) -> tuple[str, Model]:
    """Open a parameter file that came without an id."""
    if fitted_files.is_fitted(given):
        return fitted_files.ENV_ID, ids.model_for(fitted_files.ENV_ID, given)
    env_id, *rivals = _ids_by_fit(given)
    model = ids.model_for(env_id, given)
    if rivals:
        # Stored files rely on the first id, so such a file is not refused. But the choice is never a silent one.
        output.note(
            f"warning: {path} is read as {env_id}, but its parameters also suit {', '.join(rivals)}; "
            f"name the model with: {env_id} --config {path}"
        )
    return env_id, model


def chosen_model(env: str | None, sets: list[str] | None, config: Path | None, warn: bool = True) -> tuple[str, Model]:
    """Return the id and the model that a command's argument, `--set` and `--config` describe.

    A command that shows a fitted file's warnings itself turns `warn` off.
    """
    path = parameter_file(env, config)
    given = keywords(sets, path, warn)
    if env is not None and not _names_a_file(env, config):
        return ids.known_id(env), ids.model_for(env, given)
    if path is None:
        raise checks.InputError(f"give an id or a parameter file; the ids are {', '.join(ids.TASKS)}")
    return _model_of_file(path, given)


def chosen_asset(env: str | None, sets: list[str] | None, config: Path | None, model: Model) -> Asset | None:
    """Return what the parameter file says of the user's own machine, if the model is that of such a file."""
    return fitted_files.behind(parameter_file(env, config), model, assignments("--set", sets))


def _is_same_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return first.resolve() == second.resolve()


def check_outputs(outputs: Mapping[str, Path | None], overwrite: bool, inputs: Iterable[Path | None] = ()) -> None:
    """Refuse a command's output files before any work is done.

    Args:
        outputs: The file of each flag, such as `{"--csv": csv}`. Flags that were not given are None.
        overwrite: Whether files that exist may be replaced. An input never may.
        inputs: The files that the command reads.

    Raises:
        InputError: If a file cannot be written, is an input, or stands in the way of another output.
    """
    sources = [path for path in inputs if path is not None]
    checked: dict[str, Path] = {}
    for flag, path in outputs.items():
        if path is None:
            continue
        if any(_is_same_file(path, source) for source in sources):
            raise checks.refuse(flag, str(path), "another file than those that the command reads")
        for other_flag, other in checked.items():
            if _is_same_file(path, other):
                raise checks.InputError(f"{other_flag} and {flag} both name {path}; give each another file")
            if path.resolve() in other.resolve().parents or other.resolve() in path.resolve().parents:
                raise checks.InputError(f"{other_flag} and {flag} need {other} and {path}, one inside the other")
        checked[flag] = path
    for path in checked.values():
        files.check_writable(path, overwrite)


def check_picture(path: Path | None, overwrite: bool) -> None:
    """Refuse a picture's file before any work is done."""
    if path is not None:
        from cbm_envs.drawing import figures

        figures.check_target(path, overwrite)


def save_picture(picture: Any, path: Path, overwrite: bool) -> None:
    """Write a matplotlib figure to a file."""
    from cbm_envs.drawing import figures

    figures.save(picture, path, overwrite)
