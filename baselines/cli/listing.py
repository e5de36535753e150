"""`cbm list`."""

import dataclasses
from typing import Annotated, Any

from typer import Argument

from baselines import heuristics
from baselines.cli import options, output
from baselines.learning import tuning
from baselines.tables import Table
from cbm_envs import ids
from cbm_envs.core.model import Model


def _actions_in_words(model: Model) -> str:
    mechanics = model.mechanics
    if model.continuous:
        return f"Box({mechanics.sizes.action})"
    choice = f"Discrete({len(mechanics.decisions)})"
    if model.action_space.shape:  # an action is a row of such choices
        return f"{mechanics.machines} x {choice}"
    return choice


def _entry(env_id: str) -> dict[str, Any]:
    model = ids.model_for(env_id)
    direction = "maximise" if model.maximise else "minimise"
    return {
        "id": env_id,
        "task": ids.TASKS[env_id].summary,
        "objective": f"{direction} {model.describe_objective()}",
        "observations": model.mechanics.sizes.observation,
        "actions": _actions_in_words(model),
        "algorithms": tuning.algorithms_for(model),
        "heuristics": heuristics.heuristic_names(model),
        "parameters": dataclasses.asdict(model),
    }


def _show_one(entry: dict[str, Any]) -> None:
    output.say(f"{entry['id']}: {entry['objective']}")
    output.say(f"Algorithms: {', '.join(entry['algorithms'])}")
    output.say(f"Heuristics: {', '.join(entry['heuristics'])}")
    rows = [[name, str(value)] for name, value in entry["parameters"].items()]
    output.show(Table("", ["Parameter", "Default"], rows))


def _show_all(entries: list[dict[str, Any]]) -> None:
    rows = [[entry["id"], entry["actions"], entry["task"]] for entry in entries]
    output.show(Table("", ["Id", "Actions", "Task"], rows))


def list_ids(
    env: Annotated[str | None, Argument(metavar="[ID]", help="Show this id's parameters.")] = None,
    as_json: options.Json = False,
) -> None:
    """List the ids, or one id's parameters, algorithms and heuristics."""
    if env:
        entry = _entry(ids.known_id(env))
        if as_json:
            output.show_json(entry)
        else:
            _show_one(entry)
        return
    entries = [_entry(env_id) for env_id in ids.TASKS]
    if as_json:
        output.show_json(entries)
    else:
        _show_all(entries)
