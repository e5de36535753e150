"""The way from a model to its solver, and the functions that every model shares."""

import math
from functools import partial
from types import ModuleType
from typing import Any

import cbm_envs
from cbm_envs import ids
from cbm_envs.model import Model
from exact import buffer, cbmp, cbom, inspection
from exact.mdp import MDP
from exact.policies import Actor, plain_model, played_model
from exact.results import Evaluation, Solution, Strategy

_SOLVERS: dict[type[Model], ModuleType] = {
    cbm_envs.CBMP: cbmp,
    cbm_envs.BufferPM: buffer,
    cbm_envs.Inspection: inspection,
    cbm_envs.CBOM: cbom,
}

_recent: list[Solution] = []  # the last two, for `evaluate`; a solution can hold gigabytes


def _solver(model: Model) -> ModuleType:
    return next(solver for model_type, solver in _SOLVERS.items() if isinstance(model, model_type))


def solve(env: ids.Target) -> Solution:
    """The optimum of an id, an environment (single or vector) or a model. It is calculated anew at each call."""
    model = ids.as_model(env)
    _recent[:] = [known for known in _recent if known.model != model][-1:]
    solution: Solution = _solver(model)._solve(model)
    _recent.append(solution)
    return solution


def optimum(model: Model) -> Solution:
    """As `solve`, but a recent solution is reused."""
    for known in tuple(_recent):
        if known.model == model:
            _recent.sort(key=lambda other: other is known)
            return known
    return solve(model)


def gap(best: Solution, value: float) -> float:
    excess = best.value - value if best.model.maximise else value - best.value
    if best.certified and best.bounds[0] <= value <= best.bounds[1] and (excess < 0 or best.bounds[0] <= 0):
        return 0.0  # within the solver's own accuracy
    if best.value == 0:
        return math.inf if excess > 0 else 0.0
    return excess / best.value


def evaluate(env: ids.Target, policy: Any) -> Evaluation:
    """The exact value, gap and measures of a deterministic policy, which may have been made for other parameters.

    `policy` has SB3's `predict`, or is a callable from a batch of observations to actions.
    """
    model = plain_model(env)
    played = played_model(model, policy)
    actor = Actor(played, policy)
    best = optimum(model)
    value, metrics, regrets = _solver(played)._measure(played, actor.decide)
    return Evaluation(value, gap(best, value), best.value, metrics, partial(regrets, best) if played == model else None)


def compare(env: ids.Target) -> list[Strategy]:
    """The best policy of each class that the model's paper studies, side by side."""
    model = ids.as_model(env)
    return list(_solver(model)._compare(model))


def export(env: ids.Target) -> MDP:
    """The model as sparse arrays, in the state-action form of `quantecon.markov.DiscreteDP`."""
    model = ids.as_model(env)
    if model.continuous:
        raise cbm_envs.checks.refuse("continuous", True, "False to export a finite list of actions")
    exported: MDP = _solver(model)._export(model)
    return exported
