"""Rules for CBOM. Each chooses a plan of maintenance, and runs the mission that is then best for the coming batch.

A machine's state is its *place*, which is repairs · states + wear, as in `exact.cbom.grid`.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from baselines.heuristics.contract import Builder, Heuristics
from cbm_envs import CBOM
from cbm_envs.cbom.dynamics import NOTHING, REPAIR, REPLACE
from cbm_envs.engine.compiled import Array, jit
from exact.cbom import grid
from exact.policies import Policy

_Planner = Callable[[CBOM, Array], Array]  # from places [line, machine], to the work on each machine

_KINDS_OF_WORK = 3
_TIE = 1e-14  # a later plan must be better by this share, which spares needless work


def _do_nothing(model: CBOM, places: Array) -> Array:
    return np.full_like(places, NOTHING)


def _repair_worst(model: CBOM, places: Array) -> Array:
    """Of the worn machines whose repair fits, repair the one that is most worn for its range. A tie goes upstream."""
    state_counts = model.mechanics.state_counts
    single_repairs = np.where(np.eye(len(model.machines), dtype=bool), REPAIR, NOTHING)
    worn_shares = places % state_counts / (state_counts - 1)
    urgency = np.where(model.mechanics.fits(single_repairs), worn_shares, 0.0)
    plans = single_repairs[urgency.argmax(axis=1)]
    plans[~urgency.any(axis=1)] = NOTHING
    return np.asarray(plans)


@jit
def _best_plans(places: Array, state_counts: Array, completion: Array, weights: Array, plans: Array) -> Array:
    """Return the index of the plan with the highest reward in the next batch, for each line."""
    lines, machines = places.shape
    missions = len(weights)
    best_plans = np.zeros(lines, np.intp)
    probabilities = np.empty((missions, machines, _KINDS_OF_WORK))  # that the machine carries the mission
    for line in range(lines):
        for machine in range(machines):
            place = places[line, machine]
            repaired_place = (place // state_counts[machine] + 1) * state_counts[machine]
            for mission in range(missions):
                probabilities[mission, machine, NOTHING] = completion[machine, place, mission]
                probabilities[mission, machine, REPAIR] = completion[machine, repaired_place, mission]
                probabilities[mission, machine, REPLACE] = completion[machine, 0, mission]
        best_reward = -1.0
        for plan in range(len(plans)):
            for mission in range(missions):
                reward = weights[mission]
                for machine in range(machines):
                    work = np.uint8(plans[plan, machine])
                    reward *= probabilities[mission, machine, work]
                if reward > best_reward * (1 + _TIE):
                    best_reward = reward
                    best_plans[line] = plan
    return best_plans


def _next_batch(model: CBOM, places: Array) -> Array:
    plans = model.mechanics.plans
    completion = grid.completion_table(model)
    best = _best_plans(places, model.mechanics.state_counts, completion, grid.weights(model), plans)
    return plans[best]


def _act(model: CBOM, planner: _Planner, observations: Array) -> Array:
    places, _ = grid.read(model, observations)
    return grid.act(model, places, planner(model, places))


def _policy(planner: _Planner, description: str, model: CBOM) -> Policy:
    return Policy(model, partial(_act, model, planner), description)


def _rules(model: CBOM) -> dict[str, Builder[CBOM]]:
    return {
        "do-nothing": partial(_policy, _do_nothing, "no maintenance"),
        "repair-worst": partial(_policy, _repair_worst, "repair the most worn machine"),
        "next-batch": partial(_policy, _next_batch, "do what is best for the next batch alone"),
    }


HEURISTICS = Heuristics(rules=_rules, customary="repair-worst")
