"""What Inspection looks like: a step in words, the recent history, and a policy with the cell of each state."""

from typing import TYPE_CHECKING

import numpy as np

from cbm_envs.compiled import Array
from cbm_envs.maps import Axis, Decide, Map, Panel

if TYPE_CHECKING:
    from cbm_envs.inspection.model import Inspection

_PARTS = 4  # cells a period


def describe(model: "Inspection", observation: Array, info: dict[str, float]) -> str:
    if info["failure"]:
        return "the unit failed, and was replaced"
    if info["renewal"]:
        return "the unit was replaced" + " after an inspection" * bool(info["inspection"])
    age, since, _ = observation * model._max_age
    return f"{'all clear, ' * bool(info['inspection'])}age {age:.4g}, {since:.4g} since the last check"


def history(model: "Inspection", observations: Array, info: dict[str, Array], decisions: Array) -> list[Panel]:
    age, since = observations[:, :2].T * model._max_age
    failed = info["failure"] > 0
    marks = {"replacement": (info["renewal"] > 0) & ~failed, "failure": failed, "inspection": info["inspection"] > 0}
    return [Panel("time", (0, model._max_age), {"unit's age": age, "since the last check": since}, marks)]


def policy_map(model: "Inspection", decide: Decide) -> Map:
    _, cuts = model._roll_out(decide)
    columns = np.ceil(cuts / model.period * _PARTS - 1e-6).astype(int).clip(1) - 1
    values = np.where(np.arange(model.max_periods * _PARTS) < columns[-1], 0.0, np.nan)
    values[columns[:-1]], values[columns[-1]] = 1, 2
    y = Axis("", (0, 1), ("while all\nis clear",))
    return Map(values[None], Axis("unit's age", (0, model._max_age)), y, ("run", "inspect", "replace"))


def cells(model: "Inspection", observations: Array) -> tuple[Array, Array]:
    """A step's loss is drawn at the end of its period."""
    return np.zeros(len(observations), int), (model._read(observations) + 1) * _PARTS - 1
