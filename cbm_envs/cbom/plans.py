"""Plans: the work on each machine in one break, as a row of `NOTHING`, `REPAIR` and `REPLACE`.

`needs` is the money and the time that work takes, as [machine, work, `Need`], and `allowance` is what a break has.
"""

from typing import Any

import numpy as np

from cbm_envs.cbom.dynamics import KINDS_OF_WORK, NOTHING, REPAIR, REPLACE, Need
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array

WORK = ("nothing", "repair", "replace")


def as_plans(plan: Any, machines: int) -> Array:
    """Check a user's plan, in numbers or in words, or an array of plans. Return it in numbers."""
    plans = np.asarray(plan)
    if plans.dtype.kind == "U":
        plans = np.vectorize(_work_named)(plans)
    if plans.shape[-1:] != (machines,) or not np.isin(plans, (NOTHING, REPAIR, REPLACE)).all():
        raise checks.refuse("plan", plan, f"0 (nothing), 1 (repair) or 2 (replace) for {machines} machines")
    return np.ascontiguousarray(plans, np.int8)


def _work_named(word: str) -> int:
    return WORK.index(checks.known("work", str(word), WORK))


def are_feasible(plans: Array, needs: Array, allowance: Array) -> Array:
    """Say which plans fit the budget and the break. Doing nothing always does."""
    used = (plans == REPAIR) @ needs[:, REPAIR] + (plans == REPLACE) @ needs[:, REPLACE]
    within_budget = used[..., Need.MONEY] <= allowance[Need.MONEY]
    within_break = used[..., Need.TIME] <= allowance[Need.TIME]
    jobs = plans @ np.ones(len(needs))  # on short rows this is much faster than `any`
    return np.asarray((within_budget & within_break) | (jobs == 0))


def list_feasible(needs: Array, allowance: Array, most: int) -> Array | None:
    """Return every feasible plan in lexicographic order, or None if there are more than `most`.

    The plans grow machine by machine, as a tree. They are counted before any is written out.
    """
    used = np.zeros((1, len(Need)))  # by each plan for the machines so far
    branches = []  # for each machine: KINDS_OF_WORK · (the index of a plan so far) + the work that extends it
    for machine_needs in needs:
        extended = (used[:, None] + machine_needs).reshape(-1, len(Need))
        feasible = (extended <= allowance).all(axis=1)
        feasible[0] = True  # doing nothing
        branches.append(np.flatnonzero(feasible).astype(np.int32))
        used = extended[feasible]
        if len(used) > most:
            return None

    plans = np.empty((len(used), len(needs)), np.int8)
    indices = np.arange(len(used))
    for machine in reversed(range(len(needs))):
        indices, plans[:, machine] = np.divmod(branches[machine][indices], KINDS_OF_WORK)
    return plans


def indices_in(listed: Array, plans: Array) -> Array:
    """Return the place of each plan in a list from `list_feasible`."""
    return np.searchsorted(_as_bytes(listed), _as_bytes(plans))


def _as_bytes(plans: Array) -> Array:
    """Turn each plan into a string of bytes, which sorts as the plan does. A byte of 0 would count as padding."""
    machines = plans.shape[-1]
    return np.ascontiguousarray(plans + 1).view(f"S{machines}")[..., 0]
