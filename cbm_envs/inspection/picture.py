"""What Inspection looks like: a step in words, the recent history, and a policy with the cell of each state."""

import numpy as np

from cbm_envs.core.pictures import Axis, Decide, Map, Panel, Picture
from cbm_envs.engine.compiled import Array
from cbm_envs.inspection.dynamics import INSPECT, NOTHING, REPLACE, Observation
from cbm_envs.inspection.model import Inspection

_PARTS = 4  # cells a period


def _times(model: Inspection, observations: Array) -> tuple[Array, Array]:
    """The unit's age, and the time since it was last checked."""
    scaled = observations * model.mechanics.max_age
    return scaled[..., Observation.AGE], scaled[..., Observation.SINCE_CHECK]


def _describe(model: Inspection, observation: Array, info: dict[str, float]) -> str:
    if info["failure"]:
        return "the unit failed, and was replaced"
    if info["renewal"]:
        return "the unit was replaced" + " after an inspection" * bool(info["inspection"])
    age, since = _times(model, observation)
    return f"{'all clear, ' * bool(info['inspection'])}age {age:.4g}, {since:.4g} since the last check"


def _history(model: Inspection, observations: Array, info: dict[str, Array], decisions: Array) -> list[Panel]:
    age, since = _times(model, observations)
    failed = info["failure"] > 0
    marks = {"replacement": (info["renewal"] > 0) & ~failed, "failure": failed, "inspection": info["inspection"] > 0}
    return [Panel("time", (0, model.mechanics.max_age), {"unit's age": age, "since the last check": since}, marks)]


def _policy_map(model: Inspection, decide: Decide) -> Map:
    _, cuts = model.mechanics.roll_out(decide)
    columns = np.ceil(cuts / model.period * _PARTS - 1e-6).astype(int).clip(1) - 1
    values = np.where(np.arange(model.max_periods * _PARTS) < columns[-1], NOTHING, np.nan)
    values[columns[:-1]], values[columns[-1]] = INSPECT, REPLACE
    y = Axis("", (0, 1), ("while all\nis clear",))
    return Map(values[None], Axis("unit's age", (0, model.mechanics.max_age)), y, ("run", "inspect", "replace"))


def _cells(model: Inspection, observations: Array) -> tuple[Array, Array]:
    """A step's loss is drawn at the end of its period."""
    return np.zeros(len(observations), int), (model.mechanics.read(observations) + 1) * _PARTS - 1


PICTURE = Picture(describe=_describe, history=_history, policy_map=_policy_map, cells=_cells)
