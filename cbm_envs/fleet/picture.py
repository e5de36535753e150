"""What a fleet looks like: a step in words, the recent history, and a slice of a policy."""

import numpy as np

from cbm_envs.core.pictures import Axis, Decide, Map, Panel, Picture
from cbm_envs.engine.compiled import Array
from cbm_envs.fleet.model import Fleet

_MOST_CELLS = 40  # along each axis


def _describe(model: Fleet, observation: Array, info: dict[str, float]) -> str:
    (levels,), (periods_left,) = model.mechanics.read(observation[None])
    wear = levels * model.level_step
    phrases = [
        f"wear {wear.mean():.3g} on average and {wear.max():.4g} at most",
        f"{np.count_nonzero(periods_left)} crews busy",
    ]
    failed_count = np.count_nonzero(levels == model.mechanics.levels)
    if failed_count:
        phrases.append(f"{failed_count} failed")
    if info["maintenance"]:
        phrases.append(f"{info['maintenance']:.0f} maintained")
    return ", ".join(phrases)


def _history(model: Fleet, observations: Array, info: dict[str, Array], decisions: Array) -> list[Panel]:
    levels, _ = model.mechanics.read(observations)
    wear = levels * model.level_step
    wear_curves = {"most worn": wear.max(axis=1), "mean": wear.mean(axis=1)}
    marks = {"maintenance": info["maintenance"] > 0, "failure": info["failure"] > 0, "set-up": info["started"] > 0}
    is_start = np.isnan(decisions[:, 0])
    production_curves = {
        "rate": np.where(is_start, np.nan, 100 * info["rate"]),
        "target": np.full(len(observations), 100 * model.production_target),
    }
    return [
        Panel("wear", (0, model.failure_level), wear_curves, marks),
        Panel("production, %", (0, 100), production_curves, marks={}),
    ]


def _policy_map(model: Fleet, decide: Decide) -> Map:
    """What the most worn unit does, by its level and that of the next, when all other units are new."""
    mechanics = model.mechanics
    cells = min(mechanics.levels, _MOST_CELLS)
    middle_levels = ((np.arange(cells) + 0.5) * mechanics.levels / cells).astype(int)
    second_level, first_level = np.meshgrid(middle_levels, middle_levels, indexing="ij")
    levels = np.zeros((cells * cells, model.units), int)
    levels[:, 0] = first_level.ravel()
    if model.units > 1:
        levels[:, 1] = second_level.ravel()
    observations = mechanics.observation_of(levels, np.zeros_like(levels))
    schedule, rates = mechanics.split(decide(observations))

    first_is_most_worn = second_level <= first_level
    first_rate = rates[:, 0].reshape(cells, cells)
    first_asks = schedule[:, 0].reshape(cells, cells)
    return Map(
        values=np.where(first_is_most_worn, first_rate, np.nan),
        x=Axis("level of the most worn unit", (0, model.failure_level)),
        y=Axis("level of the next", (0, model.failure_level)),
        legend="production rate of the most worn unit",
        highlight=("ask for its maintenance", first_is_most_worn & first_asks),
    )


def _cells(model: Fleet, observations: Array) -> tuple[Array, Array]:
    """A state's loss is drawn at the levels of its two most worn units."""
    cells = min(model.mechanics.levels, _MOST_CELLS)
    levels, _ = model.mechanics.read(observations)
    sorted_cells = np.minimum(np.sort(levels) * cells // model.mechanics.levels, cells - 1)
    column = sorted_cells[:, -1]
    row = sorted_cells[:, -2] if model.units > 1 else np.zeros_like(column)
    return row, column


PICTURE = Picture(describe=_describe, history=_history, policy_map=_policy_map, cells=_cells)
