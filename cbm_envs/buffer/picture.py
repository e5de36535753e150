"""What BufferPM looks like: a step in words, the recent history, and a policy with the cell of each state."""

import numpy as np

from cbm_envs.buffer.dynamics import Observation
from cbm_envs.buffer.model import BufferPM
from cbm_envs.core.pictures import Axis, Decide, Map, Panel, Picture
from cbm_envs.engine.compiled import Array


def _describe(model: BufferPM, observation: Array, info: dict[str, float]) -> str:
    (age,), (stock,) = model.mechanics.read(observation[None])
    phrases = []
    if info["failure"]:
        phrases.append("failed")
    if observation[Observation.IN_PREVENTIVE_REPAIR]:
        phrases.append("machine in preventive repair")
    elif observation[Observation.IN_CORRECTIVE_REPAIR]:
        phrases.append("machine in corrective repair")
    else:
        phrases.append(f"machine age {age}")
    phrases.append(f"stock {stock} of {model.capacity}")
    if info["lost_demand"]:
        phrases.append(f"{info['lost_demand']:g} demand lost")
    return ", ".join(phrases)


def _history(model: BufferPM, observations: Array, info: dict[str, Array], decisions: Array) -> list[Panel]:
    age, stock = model.mechanics.read(observations)
    # The observation before a step says whether that step is one of corrective repair.
    corrective = np.append(False, observations[:-1, Observation.IN_CORRECTIVE_REPAIR] > 0)
    machine_marks = {
        "preventive repair": (info["maintenance"] > 0) & ~corrective,
        "failure": info["failure"] > 0,
        "corrective repair": corrective,
    }
    stock_marks = {"demand lost": info["lost_demand"] > 0}
    return [
        Panel("machine's age", (0, max(model.mechanics.max_age, 1)), {"age": age}, machine_marks),
        Panel("stock", (-model.max_backlog, model.capacity), {"stock": stock}, stock_marks),
    ]


def _policy_map(model: BufferPM, decide: Decide) -> Map:
    decisions = decide(model.mechanics.running_observations())
    by_age_and_stock = decisions.reshape(-1, model.mechanics.levels)
    return Map(
        values=by_age_and_stock.T,
        x=Axis("machine's age", (-0.5, model.mechanics.max_age + 0.5)),
        y=Axis("stock", (-model.max_backlog - 0.5, model.capacity + 0.5)),
        legend=("run", "start maintenance"),
    )


def _cells(model: BufferPM, observations: Array) -> tuple[Array, Array]:
    age, stock = model.mechanics.read(observations)
    return stock + model.max_backlog, age


PICTURE = Picture(describe=_describe, history=_history, policy_map=_policy_map, cells=_cells)
