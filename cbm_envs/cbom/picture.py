"""What CBOM looks like: a step in words, the recent history, and a policy with the cell of each state."""

from typing import TYPE_CHECKING

import numpy as np

from cbm_envs.compiled import Array
from cbm_envs.maps import Axis, Decide, Map, Panel

if TYPE_CHECKING:
    from cbm_envs.cbom.model import CBOM

_MOST_PANELS = 5


def describe(model: "CBOM", observation: Array, info: dict[str, float]) -> str:
    (states,), _, (batch,) = model._read(observation[None])
    capacities = ", ".join(f"{machine.capacities[i]:g}" for machine, i in zip(model.machines, states, strict=True))
    outcome = f"batch {batch} {'completed' if info['completed'] else 'fell short'}; " * bool(info["completion_chance"])
    return f"{outcome}capacities {capacities}"


def history(model: "CBOM", observations: Array, info: dict[str, Array], decisions: Array) -> list[Panel]:
    states, _, _ = model._read(observations)
    panels = []
    for m, machine in enumerate(model.machines[:_MOST_PANELS]):
        marks = {"repair": decisions[:, m] == 1, "failure": states[:, m] == 0, "replacement": decisions[:, m] == 2}
        capacity = {"capacity": np.array(machine.capacities)[states[:, m]]}
        panels.append(Panel(f"machine {m + 1}", (0, machine.capacities[-1]), capacity, marks))
    demands = np.array([np.nan, *(mission.demand for mission in model.missions)])
    demand = demands[np.nan_to_num(decisions[:, -1], nan=-1).astype(int) + 1]
    short = {"fell short": (info["completed"] == 0) & np.isfinite(demand)}
    return [*panels, Panel("mission", (0, np.nanmax(demands)), {"demand": demand}, short)]


def _rows(model: "CBOM") -> list[tuple[int, int]]:
    """(machine, state), from the bottom of the picture up."""
    return [(m, state) for m in reversed(range(len(model.machines))) for state in range(model._states[m])]


def policy_map(model: "CBOM", decide: Decide) -> Map:
    """A slice of the policy: the work on each machine by its state, with the others as new and no repairs yet."""
    rows, count = _rows(model), len(model.machines)
    states = np.zeros((len(rows), model.batches, 2 * count + 1))
    states[:, :, :count], states[:, :, -1] = model._states - 1, np.arange(model.batches)
    for row, (m, state) in enumerate(rows):
        states[row, :, m] = state
    decisions = decide(model._observe(states.reshape(-1, 2 * count + 1))).reshape(len(rows), model.batches, -1)
    values = np.array([decisions[row, :, m] for row, (m, _) in enumerate(rows)])
    values[[state < model._states[m] - 1 for m, state in rows], 0] = np.nan  # the first batch has new machines
    names = tuple(f"{m + 1} at {model.machines[m].capacities[state]:g}" for m, state in rows)
    y = Axis("machine at capacity (the others new)", (0, len(rows)), names)
    return Map(values, Axis("batch", (0.5, model.batches + 0.5)), y, ("nothing", "repair", "replace"))


def cells(model: "CBOM", observations: Array) -> tuple[Array, Array]:
    """A state's loss is drawn at its most worn machine."""
    states, _, batches = model._read(observations)
    worst = (states / (model._states - 1)).argmin(axis=1)
    below = model._states.sum() - np.cumsum(model._states)
    return below[worst] + states[np.arange(len(states)), worst], batches
