"""What an ageing unit looks like: a step in words, the recent history, and a policy over age and level."""

import numpy as np

from cbm_envs.ageing.model import Ageing
from cbm_envs.cbmp import picture as unit
from cbm_envs.cbmp.dynamics import Decision
from cbm_envs.core.pictures import Axis, Decide, Map, Panel, Picture
from cbm_envs.engine.compiled import Array

_MOST_CELLS = 200  # along each axis


def _describe(model: Ageing, observation: Array, info: dict[str, float]) -> str:
    wear = unit.describe_unit(model.mechanics.unit, observation, info, level_name="wear")
    return f"age {info['age']:g}, {wear}"


def _history(model: Ageing, observations: Array, info: dict[str, Array], decisions: Array) -> list[Panel]:
    wear_panel, _ = unit.PICTURE.history(model.mechanics.unit, observations, info, decisions)
    label = "age" if model.observe_age else "age, hidden"
    return [wear_panel, Panel(label, (0, model.max_age), {"age": info["age"]}, marks={})]


def _middles(count: int) -> Array:
    """Divide `count` grid points among the cells of an axis, and return the point in the middle of each cell."""
    cells = min(count, _MOST_CELLS)
    return ((np.arange(cells) + 0.5) * count / cells).astype(int)


def _cell_of(points: Array, count: int) -> Array:
    cells = min(count, _MOST_CELLS)
    return np.minimum(points * cells // count, cells - 1)


def _shown_ages(model: Ageing) -> int:
    """At the highest age there is no choice. Without the age, a policy does the same at all of them."""
    return model.mechanics.max_age if model.observe_age else 1


def _policy_map(model: Ageing, decide: Decide) -> Map:
    """Where a unit with nothing scheduled asks for maintenance, with ages in the columns and levels in the rows."""
    levels, ages = np.meshgrid(_middles(model.mechanics.levels), _middles(_shown_ages(model)), indexing="ij")
    states = np.column_stack([levels.ravel(), np.zeros(levels.size), ages.ravel()])
    requests = decide(model.mechanics.observe(states))[:, Decision.SCHEDULE]
    x = Axis("age" if model.observe_age else "any age", (0, model.max_age))
    y = Axis("wear level", (0, model.failure_level))
    return Map(requests.reshape(levels.shape), x, y, ("run on", "schedule maintenance"))


def _cells(model: Ageing, observations: Array) -> tuple[Array, Array]:
    level, _, age = model.mechanics.read(observations)
    return _cell_of(level, model.mechanics.levels), _cell_of(age, _shown_ages(model))


PICTURE = Picture(describe=_describe, history=_history, policy_map=_policy_map, cells=_cells)
