"""Adds a model of your own, with everything that the built-in ones have."""

import warnings
from collections.abc import Mapping
from typing import Any

from baselines.heuristics import HEURISTICS
from baselines.heuristics.contract import Heuristics
from cbm_envs import ids
from cbm_envs.core import checks, parameters
from cbm_envs.core.model import LikeUnits, M, Mechanics, Model, Sizes
from cbm_envs.core.pictures import Axis, Decide, Map, Panel, Picture
from cbm_envs.engine.batch import Dynamics
from exact.contract import Solver
from exact.discounted import discounted_solver
from exact.mdp import MDP
from exact.policies import Policy
from exact.results import Measurement, Regrets, Solution
from exact.solvers import SOLVERS

__all__ = [
    "MDP",
    "Axis",
    "Decide",
    "Dynamics",
    "Heuristics",
    "LikeUnits",
    "Map",
    "Measurement",
    "Mechanics",
    "Model",
    "Panel",
    "Picture",
    "Policy",
    "Regrets",
    "Sizes",
    "Solution",
    "Solver",
    "checks",
    "discounted_solver",
    "register",
]


def register(
    name: str,
    model_type: type[M],
    *,
    solver: Solver[M],
    heuristics: Heuristics[M],
    picture: Picture[M] | None,
    defaults: Mapping[str, Any] | None = None,
    summary: str = "",
) -> None:
    """Give a model an id, which `gym.make`, `gym.make_vec`, `exact` and `baselines` then take.

    Args:
        name: The id, such as "AgeReplacement-v0".
        model_type: The model's class.
        solver: Its calculations.
        heuristics: Its simple rules.
        picture: How it is rendered and drawn, or None.
        defaults: The parameters in which this id differs from the class.
        summary: The task in a few words, for `cbm list`.

    Raises:
        ValueError: If the id is one of this package's, or the defaults are not valid.
    """
    if name in ids.PUBLISHED:
        raise checks.refuse("name", name, "an id of your own")
    is_a_model = isinstance(model_type, type) and issubclass(model_type, Model)
    built_in_types = [ids.model_type(built_in) for built_in in ids.PUBLISHED]
    if not is_a_model or model_type in built_in_types:
        raise checks.refuse("model_type", model_type, "a subclass of Model of your own")
    _check_objective(parameters.build(model_type, defaults or {}))
    family = ids.Family(model_type, picture, ids.CustomEnv, ids.CustomVectorEnv)
    ids.register(name, ids.Task(family, dict(defaults or {}), summary))
    SOLVERS[model_type] = solver
    HEURISTICS[model_type] = heuristics


def _check_objective(model: Model) -> None:
    """Refuse mechanics that do not say enough to simulate the model, and warn of a discount that nothing would read."""
    mechanics = model.mechanics
    kind = type(mechanics)
    if mechanics.discount is not None:
        checks.discount("discount", mechanics.discount, mechanics.horizon)
        return
    if kind.renewed is Mechanics.renewed:
        raise checks.InputError(f"{kind.__name__} must define renewed for a long-run average, or else discount")
    if hasattr(model, "discount") and kind.discount is Mechanics.discount:
        warnings.warn(
            f"{type(model).__name__} has a discount, but its values are long-run averages; define the property "
            f"discount in {kind.__name__}, and let it return the factor, or None to keep them so",
            stacklevel=3,
        )
