"""Rules for CBOM. Each runs the mission that is best for the coming batch."""

from collections.abc import Callable
from functools import partial

import numpy as np

from baselines.heuristics.contract import Heuristics
from cbm_envs import CBOM
from cbm_envs.cbom.dynamics import REPAIR
from cbm_envs.engine.compiled import Array, jit
from exact.cbom import grid
from exact.policies import Policy


def _do_nothing(model: CBOM, at: Array) -> Array:
    return np.zeros_like(at)


def _repair_worst(model: CBOM, at: Array) -> Array:
    """Of the worn machines whose repair fits, the one in the lowest state for its range; a tie goes upstream."""
    repairs = np.eye(len(model.machines), dtype=int) * REPAIR
    wear = at % model.mechanics.state_counts / (model.mechanics.state_counts - 1) * model.mechanics.fits(repairs)
    return np.asarray(repairs[wear.argmax(axis=1)] * wear.any(axis=1, keepdims=True))


@jit
def _best_for_batch(at: Array, states: Array, completion: Array, weights: Array, plans: Array) -> Array:
    chosen, chances = np.zeros(len(at), np.intp), np.empty((len(weights), len(states), 3))
    for i in range(len(at)):
        for m in range(len(states)):
            for work, place in enumerate((np.intp(at[i, m]), (at[i, m] // states[m] + 1) * states[m], np.intp(0))):
                for mission in range(len(weights)):
                    chances[mission, m, work] = completion[m, place, mission]
        best = -1.0
        for p in range(len(plans)):
            for mission in range(len(weights)):
                reward = weights[mission]
                for m in range(len(states)):
                    reward *= chances[mission, m, np.uint8(plans[p, m])]
                if reward > best * (1 + 1e-14):  # a tie goes to the earlier plan, which spares needless work
                    best, chosen[i] = reward, p
    return chosen


def _next_batch(model: CBOM, at: Array) -> Array:
    return model.mechanics.plans[
        _best_for_batch(
            at, model.mechanics.state_counts, grid.completion_table(model), grid.weights(model), model.mechanics.plans
        )
    ]


def _policy(plan: Callable[[CBOM, Array], Array], words: str, model: CBOM) -> Policy:
    return Policy(model, partial(_act, model, plan), words)


def _act(model: CBOM, plan: Callable[[CBOM, Array], Array], observations: Array) -> Array:
    at, _ = grid.read(model, observations)
    return grid.act(model, at, plan(model, at))


def _rules(model: CBOM) -> dict[str, Callable[[CBOM], Policy]]:
    return {
        "do-nothing": partial(_policy, _do_nothing, "no maintenance"),
        "repair-worst": partial(_policy, _repair_worst, "repair the most worn machine"),
        "next-batch": partial(_policy, _next_batch, "do what is best for the next batch alone"),
    }


HEURISTICS = Heuristics(rules=_rules, customary="repair-worst")
