"""What CBMP looks like: a step in words, the recent history, and a policy with the cell of each state."""

import numpy as np

from cbm_envs.cbmp.dynamics import Decision, Observation
from cbm_envs.cbmp.model import CBMP
from cbm_envs.core.pictures import Axis, Decide, Map, Panel, Picture
from cbm_envs.engine.compiled import Array

_MOST_COLUMNS = 200


def _describe(model: CBMP, observation: Array, info: dict[str, float]) -> str:
    (level,), (left,) = model.mechanics.read(observation[None])
    wear = f"wear {level * model.level_step:.4g} of {model.failure_level:g}"
    words = ["failed" if observation[Observation.FAILED] else wear]
    if info["maintenance"]:
        words.append("corrective maintenance done" if info["corrective_cost"] else "maintenance done")
    if left:
        words.append(f"maintenance in {left} period{'s' * int(left > 1)}")
    return ", ".join(words)


def _history(model: CBMP, observations: Array, info: dict[str, Array], decisions: Array) -> list[Panel]:
    level, scheduled = observations[:, Observation.LEVEL], observations[:, Observation.SCHEDULED]
    wear = {"wear": level * model.failure_level, "failure level": np.full(len(level), model.failure_level)}
    marks = {"maintenance": info["maintenance"] > 0, "failure": info["failure"] > 0}
    if model.mechanics.timing.on_request:
        marks["scheduled"] = np.diff(scheduled, prepend=scheduled[0]) > 0
    rates = np.where(np.isfinite(decisions[:, Decision.RATE]), 100 * info["rate"], np.nan)
    return [Panel("wear", (0, model.failure_level), wear, marks), Panel("production, %", (0, 100), {"rate": rates}, {})]


def _policy_map(model: CBMP, decide: Decide) -> Map:
    levels, rows = model.mechanics.levels, len(model.mechanics.timing.layers)
    columns = min(levels, _MOST_COLUMNS)
    middles = ((np.arange(columns) + 0.5) * levels / columns).astype(int)
    seen = model.mechanics.all_observations().reshape(rows, levels + 1, -1)[:, middles]
    decisions = decide(seen.reshape(rows * columns, -1)).reshape(rows, columns, -1)
    x, y = Axis("wear level", (0, model.failure_level)), Axis("periods until maintenance", (0.5, rows + 0.5))
    if not model.mechanics.timing.on_request:
        return Map(decisions[..., Decision.RATE], x, y, "production rate")
    # Time runs down the picture: nothing scheduled at the top, then the countdown.
    decisions = np.roll(decisions, -1, axis=0)
    scheduling = (decisions[..., Decision.SCHEDULE] > 0) & (np.arange(rows) == rows - 1)[:, None]
    y = y._replace(names=(*map(str, range(1, rows)), "none\nscheduled"))
    return Map(decisions[..., Decision.RATE], x, y, "production rate", ("schedule maintenance", scheduling))


def _cells(model: CBMP, observations: Array) -> tuple[Array, Array]:
    (level, left), levels = model.mechanics.read(observations), model.mechanics.levels
    columns = min(levels, _MOST_COLUMNS)
    return (left - 1) % len(model.mechanics.timing.layers), np.minimum(level * columns // levels, columns - 1)


PICTURE = Picture(describe=_describe, history=_history, policy_map=_policy_map, cells=_cells)
