"""What CBMP looks like: a step in words, the recent history, and a policy with the cell of each state."""

from typing import TYPE_CHECKING

import numpy as np

from cbm_envs.compiled import Array
from cbm_envs.maps import Axis, Decide, Map, Panel

if TYPE_CHECKING:
    from cbm_envs.cbmp.model import CBMP

_MOST_COLUMNS = 200


def describe(model: "CBMP", observation: Array, info: dict[str, float]) -> str:
    (level,), (left,) = model._read(observation[None])
    words = ["failed" if observation[1] else f"wear {level * model.level_step:.4g} of {model.failure_level:g}"]
    if info["maintenance"]:
        words.append("corrective maintenance done" if info["corrective_cost"] else "maintenance done")
    if left:
        words.append(f"maintenance in {left} period{'s' * int(left > 1)}")
    return ", ".join(words)


def history(model: "CBMP", observations: Array, info: dict[str, Array], decisions: Array) -> list[Panel]:
    wear = {"wear": observations[:, 0] * model.failure_level, "failure level": 0 * info["rate"] + model.failure_level}
    marks = {"maintenance": info["maintenance"] > 0, "failure": info["failure"] > 0}
    if model.block_length is None:
        marks["scheduled"] = np.diff(observations[:, 2], prepend=observations[0, 2]) > 0
    rates = np.where(np.isfinite(decisions[:, 1]), 100 * info["rate"], np.nan)
    return [Panel("wear", (0, model.failure_level), wear, marks), Panel("production, %", (0, 100), {"rate": rates}, {})]


def policy_map(model: "CBMP", decide: Decide) -> Map:
    columns = min(model._levels, _MOST_COLUMNS)
    middles = ((np.arange(columns) + 0.5) * model._levels / columns).astype(int)
    seen = model._all_observations().reshape(-1, model._levels + 1, 4)[:, middles]
    decisions = decide(seen.reshape(-1, 4)).reshape(len(seen), columns, 3)
    x, rows = Axis("wear level", (0, model.failure_level)), len(seen)
    if model.block_length is not None:
        return Map(decisions[:, :, 1], x, Axis("periods until maintenance", (0.5, rows + 0.5)), "production rate")
    # Time runs down the picture: nothing scheduled at the top, then the countdown.
    decisions = np.roll(decisions, -1, axis=0)
    scheduling = (decisions[:, :, 0] > 0) & (np.arange(rows) == rows - 1)[:, None]
    names = (*map(str, range(1, rows)), "none\nscheduled")
    y = Axis("periods until maintenance", (0.5, rows + 0.5), names)
    return Map(decisions[:, :, 1], x, y, "production rate", ("schedule maintenance", scheduling))


def cells(model: "CBMP", observations: Array) -> tuple[Array, Array]:
    level, left = model._read(observations)
    columns = min(model._levels, _MOST_COLUMNS)
    return (left - 1) % max(model._countdown, 1), np.minimum(level * columns // model._levels, columns - 1)
