"""What CBOM looks like: a step in words, the recent history, and a policy with the cell of each state."""

import numpy as np

from cbm_envs.cbom.dynamics import BATCH, MISSION, REPAIR, REPLACE
from cbm_envs.cbom.model import CBOM, WORK
from cbm_envs.core.pictures import Axis, Decide, Map, Panel, Picture
from cbm_envs.engine.compiled import Array

_MOST_PANELS = 5


def _describe(model: CBOM, observation: Array, info: dict[str, float]) -> str:
    (states,), _, (batch,) = model.mechanics.read(observation[None])
    capacities = ", ".join(f"{machine.capacities[i]:g}" for machine, i in zip(model.machines, states, strict=True))
    outcome = f"batch {batch} {'completed' if info['completed'] else 'fell short'}; " * bool(info["completion_chance"])
    return f"{outcome}capacities {capacities}"


def _history(model: CBOM, observations: Array, info: dict[str, Array], decisions: Array) -> list[Panel]:
    states, _, _ = model.mechanics.read(observations)
    panels = []
    for m, machine in enumerate(model.machines[:_MOST_PANELS]):
        work = decisions[:, m]
        marks = {"repair": work == REPAIR, "failure": states[:, m] == 0, "replacement": work == REPLACE}
        capacity = {"capacity": np.array(machine.capacities)[states[:, m]]}
        panels.append(Panel(f"machine {m + 1}", (0, machine.capacities[-1]), capacity, marks))
    demands = np.array([np.nan, *(mission.demand for mission in model.missions)])
    demand = demands[np.nan_to_num(decisions[:, MISSION], nan=-1).astype(int) + 1]
    short = {"fell short": (info["completed"] == 0) & np.isfinite(demand)}
    return [*panels, Panel("mission", (0, np.nanmax(demands)), {"demand": demand}, short)]


def _policy_map(model: CBOM, decide: Decide) -> Map:
    """A slice of the policy: the work on each machine by its state, with the others as new and no repairs yet."""
    count, best = len(model.machines), model.mechanics.state_counts - 1
    rows = [(m, state) for m in reversed(range(count)) for state in range(best[m] + 1)]  # from the bottom up
    states = np.zeros((len(rows), model.batches, 2 * count + 1))
    states[..., :count], states[..., BATCH] = best, np.arange(model.batches)
    for row, (m, state) in enumerate(rows):
        states[row, :, m] = state
    decisions = decide(model.mechanics.observe(np.concatenate(states))).reshape(len(rows), model.batches, -1)
    values = np.array([decisions[row, :, m] for row, (m, _) in enumerate(rows)])
    values[[state < best[m] for m, state in rows], 0] = np.nan  # the first batch has new machines
    names = tuple(f"{m + 1} at {model.machines[m].capacities[state]:g}" for m, state in rows)
    y = Axis("machine at capacity (the others new)", (0, len(rows)), names)
    return Map(values, Axis("batch", (0.5, model.batches + 0.5)), y, WORK)


def _cells(model: CBOM, observations: Array) -> tuple[Array, Array]:
    """A state's loss is drawn at its most worn machine."""
    (states, _, batches), counts = model.mechanics.read(observations), model.mechanics.state_counts
    worst = (states / (counts - 1)).argmin(axis=1)
    below = counts.sum() - np.cumsum(counts)
    return below[worst] + states[np.arange(len(states)), worst], batches


PICTURE = Picture(describe=_describe, history=_history, policy_map=_policy_map, cells=_cells)
