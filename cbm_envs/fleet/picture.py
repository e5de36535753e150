"""What a fleet looks like: a step in words, the recent history, and a slice of a policy."""

import numpy as np

from cbm_envs.core.pictures import Axis, Decide, Map, Panel, Picture
from cbm_envs.engine.compiled import Array
from cbm_envs.fleet.model import Fleet

_MOST_CELLS = 40  # along each axis


def _describe(model: Fleet, observation: Array, info: dict[str, float]) -> str:
    (levels,), (lefts,) = model.mechanics.read(observation[None])
    wear = levels * model.level_step
    words = [f"wear {wear.mean():.3g} on average and {wear.max():.4g} at most", f"{(lefts > 0).sum()} crews busy"]
    counts = {"failed": (levels == model.mechanics.levels).sum(), "maintained": info["maintenance"]}
    return ", ".join(words + [f"{count:.0f} {name}" for name, count in counts.items() if count])


def _history(model: Fleet, observations: Array, info: dict[str, Array], decisions: Array) -> list[Panel]:
    wear = model.mechanics.read(observations)[0] * model.level_step
    marks = {"maintenance": info["maintenance"] > 0, "failure": info["failure"] > 0, "set-up": info["started"] > 0}
    rates = np.where(np.isfinite(decisions[:, 0]), 100 * info["rate"], np.nan)
    return [
        Panel("wear", (0, model.failure_level), {"most worn": wear.max(axis=1), "mean": wear.mean(axis=1)}, marks),
        Panel(
            "production, %", (0, 100), {"rate": rates, "target": np.full(len(rates), 100 * model.production_target)}, {}
        ),
    ]


def _policy_map(model: Fleet, decide: Decide) -> Map:
    """What the most worn unit does, by its level and that of the next, when all other units are new."""
    levels = model.mechanics.levels
    cells = min(levels, _MOST_CELLS)
    second, first = np.meshgrid(*[((np.arange(cells) + 0.5) * levels / cells).astype(int)] * 2, indexing="ij")
    fleet = np.zeros((cells * cells, max(model.units, 2)), int)
    fleet[:, 0], fleet[:, 1] = first.ravel(), second.ravel()
    fleet = fleet[:, : model.units]
    schedule, rates = model.mechanics.split(decide(model.mechanics.observation_of(fleet, 0 * fleet)))
    shown, limits = second <= first, (0, model.failure_level)
    return Map(
        np.where(shown, rates[:, 0].reshape(cells, cells), np.nan),
        Axis("level of the most worn unit", limits),
        Axis("level of the next", limits),
        "production rate of the most worn unit",
        ("ask for its maintenance", shown & schedule[:, 0].reshape(cells, cells)),
    )


def _cells(model: Fleet, observations: Array) -> tuple[Array, Array]:
    levels, cells = model.mechanics.levels, min(model.mechanics.levels, _MOST_CELLS)
    ranked = np.minimum(np.sort(model.mechanics.read(observations)[0]) * cells // levels, cells - 1)
    return ranked[:, -2] if model.units > 1 else 0 * ranked[:, 0], ranked[:, -1]


PICTURE = Picture(describe=_describe, history=_history, policy_map=_policy_map, cells=_cells)
