"""Pictures of policies."""

from typing import Any

import numpy as np

from cbm_envs import ids
from cbm_envs.core import checks, files
from cbm_envs.core.pictures import Map
from exact import evaluation, solvers
from exact.probing.policy_probe import PolicyProbe

_VISIBLE_GAP = 1e-4


def _hides_gap(gap: float | None, policy_map: Map, best_maps: dict[str, Map]) -> bool:
    """A map may show only a slice of the states, in which a worse policy can look like the best."""
    if gap is None or gap < _VISIBLE_GAP or policy_map.highlight:
        return False
    return any(np.array_equal(policy_map.values, best.values, equal_nan=True) for best in best_maps.values())


def draw(env: ids.Target, policy: Any = None, name: str = "Policy") -> Any:
    """Return the figure of `plot`, with this name on the policy's panel."""
    from cbm_envs.drawing.policy import side_by_side

    model = ids.as_model(env)
    picture = ids.family_of(model).picture
    if picture is None:
        raise checks.InputError(f"{type(model).__name__} has no picture")
    best = solvers.optimum(model)
    if best.policy.remembers and policy is None:
        raise checks.InputError("the best known policy acts on all past readings, so it has no picture")

    panels = {}
    if not best.policy.remembers:
        kind = "Optimal" if best.certified else "Best known"
        panels[f"{kind}: {best.value:#.5g}"] = picture.policy_map(model, best.policy.decide)
    if policy is None:
        return side_by_side(panels, None, relative=not best.near_zero)

    probe = PolicyProbe(env, policy, seed=0, deterministic=True)
    with probe.contained():
        result = evaluation.evaluate_probed(probe)
        policy_map = picture.policy_map(probe.env.played_model, probe.decide)
    title = f"{name}: {result.value:#.5g}"
    if result.gap is not None and not best.near_zero:
        title += f", gap {result.gap:.2%}"
    if result.loss is None and _hides_gap(result.gap, policy_map, panels):
        title += "\n(lost in states that are not drawn)"
    panels[title] = policy_map

    loss_by_cell = None
    if result.loss is not None:
        # Several states may lie in one cell of the map, so their shares are added up.
        loss_by_cell = np.zeros(policy_map.values.shape)
        np.add.at(loss_by_cell, tuple(picture.cells(model, result.loss.observations)), result.loss.shares)
    return side_by_side(panels, loss_by_cell, relative=not best.near_zero)


def plot(env: ids.Target, policy: Any = None, *, path: files.PathLike | None = None, overwrite: bool = False) -> Any:
    """Draw the optimal policy and, beside it, another policy with the states where its gap is lost.

    Args:
        env: An id, an environment or a model.
        policy: A deterministic policy, as for `evaluate`. Without one, only the optimum is drawn.
        path: Where to save the picture: a .png, .svg, .pdf or .jpg file.
        overwrite: Whether to replace a file that exists.

    Returns:
        The matplotlib figure.

    Raises:
        ValueError: If the file exists, or the policy has no exact value.
        ImportError: If the `plots` extra is not installed.
    """
    from cbm_envs.drawing import figures

    if path is not None:
        figures.check_target(path, overwrite)
    figure = draw(env, policy)
    if path is not None:
        figures.save(figure, path, overwrite)
    return figure
