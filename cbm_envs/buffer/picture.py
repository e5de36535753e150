"""What BufferPM looks like: a step in words, the recent history, and a policy with the cell of each state."""

from typing import TYPE_CHECKING

import numpy as np

from cbm_envs.compiled import Array
from cbm_envs.maps import Axis, Decide, Map, Panel

if TYPE_CHECKING:
    from cbm_envs.buffer.model import BufferPM


def describe(model: "BufferPM", observation: Array, info: dict[str, float]) -> str:
    (age,), (stock,) = model._read(observation[None])
    machine = "in preventive repair" if observation[2] else "in corrective repair" if observation[3] else f"age {age}"
    lost = f", {info['lost_demand']:g} demand lost" if info["lost_demand"] else ""
    return f"{'failed, ' * bool(info['failure'])}machine {machine}, stock {stock} of {model.capacity}{lost}"


def history(model: "BufferPM", observations: Array, info: dict[str, Array], decisions: Array) -> list[Panel]:
    age, stock = model._read(observations)
    corrective = np.append(False, observations[:-1, 3] > 0)
    marks = {"preventive repair": (info["maintenance"] > 0) & ~corrective, "failure": info["failure"] > 0}
    return [
        Panel("machine's age", (0, max(model._max_age, 1)), {"age": age}, {**marks, "corrective repair": corrective}),
        Panel(
            "stock", (-model.max_backlog, model.capacity), {"stock": stock}, {"demand lost": info["lost_demand"] > 0}
        ),
    ]


def policy_map(model: "BufferPM", decide: Decide) -> Map:
    return Map(
        decide(model._running_observations()).reshape(-1, model._levels).T,
        Axis("machine's age", (-0.5, model._max_age + 0.5)),
        Axis("stock", (-model.max_backlog - 0.5, model.capacity + 0.5)),
        ("run", "start maintenance"),
    )


def cells(model: "BufferPM", observations: Array) -> tuple[Array, Array]:
    age, stock = model._read(observations)
    return stock + model.max_backlog, age
