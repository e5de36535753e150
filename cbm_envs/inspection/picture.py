"""What Inspection looks like: a step in words, the recent history, and a policy with the cell of each state."""

import numpy as np

from cbm_envs.core.pictures import Axis, Decide, Map, Panel, Picture
from cbm_envs.engine.compiled import Array
from cbm_envs.inspection.dynamics import INSPECT, NOTHING, REPLACE, Observation
from cbm_envs.inspection.model import Inspection

_CELLS_PER_PERIOD = 4


def _times(model: Inspection, observations: Array) -> tuple[Array, Array]:
    """Return the unit's age, and the time since it was last checked."""
    scaled = observations * model.mechanics.max_age
    return scaled[..., Observation.AGE], scaled[..., Observation.SINCE_CHECK]


def _describe(model: Inspection, observation: Array, info: dict[str, float]) -> str:
    if info["failure"]:
        return "the unit failed, and was replaced"
    if info["renewal"] and info["inspection"]:
        return "the unit was replaced after an inspection"
    if info["renewal"]:
        return "the unit was replaced"
    age, since_check = _times(model, observation)
    words = f"age {age:.4g}, {since_check:.4g} since the last check"
    if info["inspection"]:
        return f"all clear, {words}"
    return words


def _history(model: Inspection, observations: Array, info: dict[str, Array], decisions: Array) -> list[Panel]:
    age, since_check = _times(model, observations)
    curves = {"unit's age": age, "since the last check": since_check}
    failed = info["failure"] > 0
    marks = {"replacement": (info["renewal"] > 0) & ~failed, "failure": failed, "inspection": info["inspection"] > 0}
    return [Panel("time", (0, model.mechanics.max_age), curves, marks)]


def _policy_map(model: Inspection, decide: Decide) -> Map:
    """The schedule that the policy follows while all is clear, as one row of cells along the unit's age."""
    _, ages = model.mechanics.roll_out(decide)
    # An age on the border between two cells belongs to the earlier one.
    cells_begun = np.ceil(ages / model.period * _CELLS_PER_PERIOD - 1e-6).astype(int)
    columns = np.maximum(cells_begun, 1) - 1
    inspection_columns = columns[:-1]
    replacement_column = columns[-1]
    values = np.full(model.max_periods * _CELLS_PER_PERIOD, np.nan)
    values[:replacement_column] = NOTHING
    values[inspection_columns] = INSPECT
    values[replacement_column] = REPLACE
    return Map(
        values=values[None],
        x=Axis("unit's age", (0, model.mechanics.max_age)),
        y=Axis("", (0, 1), ("while all\nis clear",)),
        legend=("run", "inspect", "replace"),
    )


def _cells(model: Inspection, observations: Array) -> tuple[Array, Array]:
    """A step's loss is drawn at the end of its period."""
    periods = model.mechanics.read(observations)
    return np.zeros(len(observations), int), (periods + 1) * _CELLS_PER_PERIOD - 1


PICTURE = Picture(describe=_describe, history=_history, policy_map=_policy_map, cells=_cells)
