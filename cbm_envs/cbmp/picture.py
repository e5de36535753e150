"""What CBMP looks like: a step in words, the recent history, and a policy with the cell of each state."""

import numpy as np

from cbm_envs.cbmp.dynamics import Decision, Observation
from cbm_envs.cbmp.model import CBMP
from cbm_envs.core.pictures import Axis, Decide, Map, Panel, Picture
from cbm_envs.engine.compiled import Array

_MOST_COLUMNS = 200


def _describe(model: CBMP, observation: Array, info: dict[str, float]) -> str:
    return describe_unit(model, observation, info, level_name="wear")


def describe_unit(model: CBMP, observation: Array, info: dict[str, float], level_name: str) -> str:
    """Put the result of a step into words, with `level_name` before the level that is observed."""
    (level,), (periods_left,) = model.mechanics.read(observation[None])
    if observation[Observation.FAILED]:
        phrases = ["failed"]
    else:
        phrases = [f"{level_name} {level * model.level_step:.4g} of {model.failure_level:g}"]
    if info["corrective_cost"]:
        phrases.append("corrective maintenance done")
    elif info["maintenance"]:
        phrases.append("maintenance done")
    if periods_left == 1:
        phrases.append("maintenance in 1 period")
    elif periods_left > 1:
        phrases.append(f"maintenance in {periods_left} periods")
    return ", ".join(phrases)


def _history(model: CBMP, observations: Array, info: dict[str, Array], decisions: Array) -> list[Panel]:
    wear = observations[:, Observation.LEVEL] * model.failure_level
    curves = {"wear": wear, "failure level": np.full(len(wear), model.failure_level)}
    marks = {"maintenance": info["maintenance"] > 0, "failure": info["failure"] > 0}
    if model.mechanics.timing.on_request:
        scheduled = observations[:, Observation.SCHEDULED]
        marks["scheduled"] = np.diff(scheduled, prepend=scheduled[0]) > 0
    is_start = np.isnan(decisions[:, Decision.RATE])
    rates = np.where(is_start, np.nan, 100 * info["rate"])
    return [
        Panel("wear", (0, model.failure_level), curves, marks),
        Panel("production, %", (0, 100), {"rate": rates}, marks={}),
    ]


def _policy_map(model: CBMP, decide: Decide) -> Map:
    """The rate, with a column for each band of levels and a row for each number of periods left."""
    levels = model.mechanics.levels
    rows = len(model.mechanics.timing.layers)
    columns = min(levels, _MOST_COLUMNS)
    middle_levels = ((np.arange(columns) + 0.5) * levels / columns).astype(int)
    observations = model.mechanics.all_observations().reshape(rows, levels + 1, -1)[:, middle_levels]
    decisions = decide(observations.reshape(rows * columns, -1)).reshape(rows, columns, -1)
    x = Axis("wear level", (0, model.failure_level))
    y = Axis("periods until maintenance", (0.5, rows + 0.5))
    if not model.mechanics.timing.on_request:
        return Map(decisions[..., Decision.RATE], x, y, "production rate")

    # Time runs down the picture: nothing scheduled in the top row, which is the last, and then the countdown.
    decisions = np.roll(decisions, -1, axis=0)
    y = y._replace(names=(*map(str, range(1, rows)), "none\nscheduled"))
    schedules = np.zeros((rows, columns), bool)
    schedules[-1] = decisions[-1, :, Decision.SCHEDULE] > 0  # during a countdown, a request has no effect
    return Map(decisions[..., Decision.RATE], x, y, "production rate", ("schedule maintenance", schedules))


def _cells(model: CBMP, observations: Array) -> tuple[Array, Array]:
    level, periods_left = model.mechanics.read(observations)
    levels = model.mechanics.levels
    columns = min(levels, _MOST_COLUMNS)
    row = (periods_left - 1) % len(model.mechanics.timing.layers)  # nothing scheduled is the last row
    column = np.minimum(level * columns // levels, columns - 1)
    return row, column


PICTURE = Picture(describe=_describe, history=_history, policy_map=_policy_map, cells=_cells)
