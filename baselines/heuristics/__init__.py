"""Simple rules to compare agents with. Each model's module lists its own, the no-maintenance rule first."""

from functools import partial
from types import ModuleType

import numpy as np

import cbm_envs
from baselines.heuristics import buffer, cbmp, cbom, inspection
from cbm_envs import checks, ids
from cbm_envs.compiled import Array
from cbm_envs.model import Model
from exact.policies import Policy

_MODULES: dict[type[Model], ModuleType] = {
    cbm_envs.CBMP: cbmp,
    cbm_envs.BufferPM: buffer,
    cbm_envs.Inspection: inspection,
    cbm_envs.CBOM: cbom,
}


def _module(model: Model) -> ModuleType:
    return next(module for model_type, module in _MODULES.items() if isinstance(model, model_type))


def _draw_actions(model: Model, rng: np.random.Generator, observations: Array) -> Array:
    if model.continuous:
        return rng.uniform(-1, 1, (len(observations), model._sizes[1])).astype(np.float32)
    return rng.integers(len(model._decisions), size=len(observations))


def heuristic_names(env: ids.Target) -> list[str]:
    """The heuristics that apply, the no-maintenance rule first."""
    model = ids.as_model(env)
    return [*_module(model).rules(model), "random"]


def customary_name(model: Model) -> str:
    """The rule that a plant would follow without a model, against which a saving is quoted."""
    customary: str = _module(model).CUSTOMARY
    return customary if customary in heuristic_names(model) else heuristic_names(model)[0]


def heuristic(env: ids.Target, name: str, seed: int = 0) -> Policy:
    """The named rule, with its parameters optimised for this model. Only "random" uses the seed."""
    model = ids.as_model(env)
    name = checks.known("heuristic", str(name).lower().replace("_", "-").replace(" ", "-"), heuristic_names(model))
    if name == "random":
        rng = np.random.default_rng([checks.integer("seed", seed), 1])
        return Policy(model, partial(_draw_actions, model, rng), "uniformly random actions")
    policy: Policy = _module(model).rules(model)[name](model)
    return policy
