"""Pictures of policies."""

from typing import Any

import numpy as np

from cbm_envs import ids
from cbm_envs.core import checks, files
from exact import evaluation, solvers
from exact.probing.policy_probe import PolicyProbe


def draw(env: ids.Target, policy: Any = None, name: str = "Policy") -> Any:
    """Return the figure of `plot`, with this name on the policy's panel."""
    from cbm_envs.drawing.policy import side_by_side

    model = ids.as_model(env)
    if (picture := ids.family_of(model).picture) is None:
        raise checks.InputError(f"{type(model).__name__} has no picture")
    best = solvers.optimum(model)
    maps, loss = {}, None
    if not best.policy.remembers:
        title = f"{'Optimal' if best.certified else 'Best known'}: {best.value:#.5g}"
        maps[title] = picture.policy_map(model, best.policy.decide)
    elif policy is None:
        raise checks.InputError("the best known policy acts on all past readings, so it has no picture")
    if policy is not None:
        examination = PolicyProbe(env, policy, 0, deterministic=True)
        with examination.contained():
            result = evaluation.evaluate_examined(examination, policy)
            drawn = picture.policy_map(examination.stack.played, examination.decide)
        gap = "" if result.gap is None or best.near_zero else f", gap {result.gap:.2%}"
        maps[f"{name}: {result.value:#.5g}{gap}"] = drawn
        if result.loss is not None:
            cells = np.ravel_multi_index(picture.cells(model, result.loss.observations), drawn.values.shape)
            loss = np.bincount(cells, result.loss.shares, drawn.values.size).reshape(drawn.values.shape)
    return side_by_side(maps, loss, relative=not best.near_zero)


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
