"""`cbm list`."""

import dataclasses
from typing import Annotated, Any

from typer import Argument

from baselines import heuristics
from baselines.cli import options, output
from baselines.learning import settings
from baselines.tables import Table
from cbm_envs import ids
from cbm_envs.core.model import Model


def _actions(model: Model) -> str:
    if model.continuous:
        return f"Box({model.mechanics.sizes.action})"
    each = f"Discrete({len(model.mechanics.decisions)})"
    return f"{model.mechanics.machines} x {each}" if model.action_space.shape else each


def _entry(name: str) -> dict[str, Any]:
    model = ids.model_for(name)
    return {
        "id": name,
        "task": ids.TASKS[name].summary,
        "objective": f"{'maximise' if model.maximise else 'minimise'} {model.objective}",
        "observations": model.mechanics.sizes.observation,
        "actions": _actions(model),
        "algorithms": settings.algorithms_for(model),
        "heuristics": heuristics.heuristic_names(model),
        "parameters": dataclasses.asdict(model),
    }


def list_ids(
    env: Annotated[str | None, Argument(metavar="[ID]", help="Show this id's parameters.")] = None,
    as_json: options.Json = False,
) -> None:
    """List the ids, or one id's parameters, algorithms and heuristics."""
    entries = [_entry(name) for name in ([ids.known_id(env)] if env else ids.TASKS)]
    if as_json:
        output.show_json(entries[0] if env else entries)
    elif env:
        (entry,) = entries
        output.say(f"{entry['id']}: {entry['objective']}")
        for kind in ("algorithms", "heuristics"):
            output.say(f"{kind.capitalize()}: {', '.join(entry[kind])}")
        rows = [[name, str(value)] for name, value in entry["parameters"].items()]
        output.show(Table("", ["Parameter", "Default"], rows))
    else:
        output.show(Table("", ["Id", "Actions", "Task"], [[e["id"], e["actions"], e["task"]] for e in entries]))
