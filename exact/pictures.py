"""Pictures of policies."""

from typing import TYPE_CHECKING, Any

import numpy as np

from cbm_envs import files, ids
from cbm_envs.maps import Map
from cbm_envs.model import Model
from exact import solvers
from exact.policies import Actor, plain_model, played_model
from exact.results import Evaluation

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def policy_map(model: Model, policy: Any) -> Map:
    played = played_model(model, policy)
    drawn: Map = played._picture.policy_map(played, Actor(played, policy).decide)
    return drawn


def draw(model: Model, policy: Any = None, name: str = "Policy", result: Evaluation | None = None) -> "Figure":
    from cbm_envs.drawing.policy import side_by_side

    best = solvers.optimum(model)
    optimal = policy_map(model, best.policy)
    maps, loss = {f"{'Optimal' if best.certified else 'Best known'}: {best.value:.5g}": optimal}, None
    if policy is not None:
        result = result or solvers.evaluate(model, policy)
        maps[f"{name}: {result.value:.5g}, gap {result.gap:.2%}"] = policy_map(model, policy)
        if result.loss is not None:
            cells = np.ravel_multi_index(model._picture.cells(model, result.loss.observations), optimal.values.shape)
            loss = np.bincount(cells, result.loss.shares, optimal.values.size).reshape(optimal.values.shape)
    return side_by_side(maps, loss)


def plot(
    env: ids.Target, policy: Any = None, *, path: files.PathLike | None = None, overwrite: bool = False
) -> "Figure":
    """The optimal policy and, if `policy` is given, that beside it with where its gap is lost. Saved if `path` is."""
    from cbm_envs.drawing import figures

    if path is not None:
        figures.check_target(path, overwrite)
    figure = draw(plain_model(env), policy)
    if path is not None:
        figures.save(figure, path, overwrite)
    return figure
