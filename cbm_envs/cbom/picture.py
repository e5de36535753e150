"""What CBOM looks like: a step in words, the recent history, and a policy with the cell of each state."""

import numpy as np

from cbm_envs.cbom.dynamics import BATCH, MISSION, REPAIR, REPLACE
from cbm_envs.cbom.model import CBOM
from cbm_envs.cbom.plans import WORK
from cbm_envs.core.pictures import Axis, Decide, Map, Panel, Picture
from cbm_envs.engine.compiled import Array

_MOST_PANELS = 5


def _describe(model: CBOM, observation: Array, info: dict[str, float]) -> str:
    (states,), _, (batch,) = model.mechanics.read(observation[None])
    capacities = [machine.capacities[state] for machine, state in zip(model.machines, states, strict=True)]
    words = "capacities " + ", ".join(f"{capacity:g}" for capacity in capacities)
    if info["completed"]:
        return f"batch {batch} completed; {words}"
    if info["completion_chance"]:  # at the start of an episode, every entry of `info` is 0
        return f"batch {batch} fell short; {words}"
    return words


def _history(model: CBOM, observations: Array, info: dict[str, Array], decisions: Array) -> list[Panel]:
    states, _, _ = model.mechanics.read(observations)
    panels = []
    for m, machine in enumerate(model.machines[:_MOST_PANELS]):
        work = decisions[:, m]
        marks = {"repair": work == REPAIR, "failure": states[:, m] == 0, "replacement": work == REPLACE}
        curves = {"capacity": np.array(machine.capacities)[states[:, m]]}
        panels.append(Panel(f"machine {m + 1}", (0, machine.capacities[-1]), curves, marks))

    demands = np.array([mission.demand for mission in model.missions])
    ran_a_batch = np.isfinite(decisions[:, MISSION])
    demand = np.full(len(decisions), np.nan)
    demand[ran_a_batch] = demands[decisions[ran_a_batch, MISSION].astype(int)]
    marks = {"fell short": ran_a_batch & (info["completed"] == 0)}
    panels.append(Panel("mission", (0, demands.max()), {"demand": demand}, marks))
    return panels


def _policy_map(model: CBOM, decide: Decide) -> Map:
    """A slice of the policy: the work on each machine by its state, with the others as new and no repairs yet."""
    machines = len(model.machines)
    best_states = model.mechanics.state_counts - 1
    rows = [(m, state) for m in reversed(range(machines)) for state in range(best_states[m] + 1)]  # from the bottom up

    line_states = np.zeros((len(rows), model.batches, 2 * machines + 1))
    line_states[..., :machines] = best_states
    line_states[..., BATCH] = np.arange(model.batches)
    for row, (m, state) in enumerate(rows):
        line_states[row, :, m] = state
    observations = model.mechanics.observe(np.concatenate(line_states))
    decisions = decide(observations).reshape(len(rows), model.batches, -1)

    work = np.empty((len(rows), model.batches))
    for row, (m, state) in enumerate(rows):
        work[row] = decisions[row, :, m]
        if state < best_states[m]:  # the first batch has new machines
            work[row, 0] = np.nan
    names = tuple(f"{m + 1} at {model.machines[m].capacities[state]:g}" for m, state in rows)
    return Map(
        values=work,
        x=Axis("batch", (0.5, model.batches + 0.5)),
        y=Axis("machine at capacity (the others new)", (0, len(rows)), names),
        legend=WORK,
    )


def _cells(model: CBOM, observations: Array) -> tuple[Array, Array]:
    """A state's loss is drawn at its most worn machine."""
    states, _, batches = model.mechanics.read(observations)
    state_counts = model.mechanics.state_counts
    most_worn = (states / (state_counts - 1)).argmin(axis=1)
    its_state = states[np.arange(len(states)), most_worn]
    first_rows = state_counts.sum() - np.cumsum(state_counts)  # the last machine is at the bottom
    return first_rows[most_worn] + its_state, batches


PICTURE = Picture(describe=_describe, history=_history, policy_map=_policy_map, cells=_cells)
