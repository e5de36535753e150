"""Simple rules to compare agents with. Each model's module lists its own, the no-maintenance rule first."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

import cbm_envs
from baselines.heuristics import ageing, buffer, cbmp, cbom, fleet, inspection, k_out_of_n, noisy
from baselines.heuristics.contract import Builder, Heuristics
from cbm_envs import ids
from cbm_envs.core import checks
from cbm_envs.core.model import Model
from cbm_envs.engine.compiled import Array
from exact.policies import Policy

HEURISTICS: dict[type[Model], Heuristics[Any]] = {
    cbm_envs.CBMP: cbmp.HEURISTICS,
    cbm_envs.BufferPM: buffer.HEURISTICS,
    cbm_envs.Inspection: inspection.HEURISTICS,
    cbm_envs.CBOM: cbom.HEURISTICS,
    cbm_envs.Fleet: fleet.HEURISTICS,
    cbm_envs.CBMPNoisy: noisy.HEURISTICS,
    cbm_envs.Ageing: ageing.HEURISTICS,
    cbm_envs.KOutOfN: k_out_of_n.HEURISTICS,
}


def _draw_actions(model: Model, rng: np.random.Generator, observations: Array) -> Array:
    if model.continuous:
        shape = (len(observations), model.mechanics.sizes.action)
        return rng.uniform(-1, 1, shape).astype(np.float32)
    action_shape = model.action_space.shape or ()
    return rng.integers(len(model.mechanics.decisions), size=(len(observations), *action_shape))


def _builders(model: Model) -> Mapping[str, Builder[Any]]:
    return ids.part_for(model, HEURISTICS).rules(model)


def heuristic_names(env: ids.Target) -> list[str]:
    """List the heuristics that apply to a model.

    Args:
        env: An id, an environment or a model.

    Returns:
        Their names, the no-maintenance rule first and "random" last.
    """
    return [*_builders(ids.as_model(env)), "random"]


def customary_name(model: Model) -> str:
    """Name the rule that a plant would follow without a model, against which a saving is quoted."""
    customary = ids.part_for(model, HEURISTICS).customary
    names = heuristic_names(model)
    if customary in names:
        return customary
    return names[0]  # these parameters rule it out, which leaves the no-maintenance rule


def heuristic(env: ids.Target, name: str, seed: int = 0) -> Policy:
    """Build a simple rule, with its parameters optimised for this model.

    Args:
        env: An id, an environment or a model.
        name: One of `heuristic_names(env)`.
        seed: Only "random" uses it.

    Returns:
        The policy. Its `description` puts it into words.

    Raises:
        ValueError: If the name is unknown, or the model is too large to search.

    Examples:
        >>> heuristic("CBMP-v0", "best-threshold").description
        'full rate, and schedule maintenance at 70.2'
    """
    model = ids.as_model(env)
    hyphenated = str(name).lower().replace("_", "-").replace(" ", "-")
    names = heuristic_names(model)
    needs = ids.part_for(model, HEURISTICS).needs
    if hyphenated in needs and hyphenated not in names:
        raise checks.InputError(
            f"the heuristic {hyphenated!r} needs {needs[hyphenated]}; for this model, choose from: {', '.join(names)}"
        )
    name = checks.known("heuristic", hyphenated, names)
    if name == "random":
        rng = np.random.default_rng([checks.integer("seed", seed), 1])  # not the stream of an environment's same seed
        return Policy(model, partial(_draw_actions, model, rng), "uniformly random actions", samples=True)
    build = _builders(model)[name]
    return build(model)
