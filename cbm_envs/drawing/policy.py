"""Policies side by side, and where a gap is lost."""

from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from cbm_envs.core.pictures import Map
from cbm_envs.drawing.figures import BLUE, ORANGE, new_figure, plain
from cbm_envs.engine.compiled import Array

_CATEGORIES = ("#dde5ec", ORANGE, BLUE)
_MOST_NAMES = 24
_BELOW: dict[str, Any] = {"location": "bottom", "shrink": 0.8}  # a colour bar lies under the panels that it explains


def _cells(chart: Any, layout: Map, values: Array, **colouring: Any) -> Any:
    extent = (*layout.x.limits, *layout.y.limits)
    image = chart.imshow(values, origin="lower", aspect="auto", interpolation="nearest", extent=extent, **colouring)
    chart.set_xlabel(layout.x.label)
    for axis, (low, high) in ((chart.xaxis, layout.x.limits), (chart.yaxis, layout.y.limits)):
        axis.set_major_locator(MaxNLocator(6, integer=high - low > 2, steps=[1, 2, 5, 10]))
    if names := layout.y.names:
        low, high = layout.y.limits
        shown = np.arange(len(names))[:: -1 - (len(names) - 1) // _MOST_NAMES]
        chart.set_yticks(low + (shown + 0.5) * (high - low) / len(names), [names[i] for i in shown])
    return image


def draw_policy(chart: Any, policy: Map) -> Any:
    """Draw one policy, and return the image for a colour bar."""
    if isinstance(policy.legend, str):
        image = _cells(chart, policy, policy.values, cmap="Blues_r", vmin=0, vmax=1.12)
    else:
        image = _cells(chart, policy, policy.values, cmap=ListedColormap(_CATEGORIES), vmin=0, vmax=2)
    if policy.highlight:  # a band along the top of each cell's row, which leaves the cell's own colour in sight
        band = np.full((3 * len(policy.values), policy.values.shape[1]), np.nan)
        band[2::3] = np.where(policy.highlight[1], 1, np.nan)
        _cells(chart, policy, band, cmap=ListedColormap([ORANGE]))
    return image


def side_by_side(policies: dict[str, Map], loss: Array | None, relative: bool) -> Figure:
    """Draw the policies, and a `loss` for each cell of the first: a share of the optimum, or in its units."""
    first, count = next(iter(policies.values())), len(policies) + (loss is not None)
    figure, (charts,) = new_figure(
        1, count, (3.7 * count + 1.8, 3.0 if len(first.values) == 1 and not first.highlight else 4.6)
    )
    for chart, (title, policy) in zip(charts, policies.items(), strict=False):
        image = draw_policy(chart, policy)
        chart.set_title(plain(title), fontsize=11)
        if chart is charts[0]:
            chart.set_ylabel(policy.y.label)
        elif policy.y == first.y:
            chart.tick_params(labelleft=False)
    if isinstance(first.legend, str):
        scale: dict[str, Any] = {"boundaries": np.linspace(0, 1, 51), "ticks": [0, 0.5, 1]}
        figure.colorbar(
            image, ax=charts[: len(policies)], label=first.legend, aspect=25 * len(policies), **scale, **_BELOW
        )
        keys = [Patch(color=ORANGE, label=first.highlight[0])] if first.highlight else []
    else:
        keys = [Patch(color=colour, label=name) for colour, name in zip(_CATEGORIES, first.legend, strict=False)]
    if keys:
        figure.legend(handles=keys, loc="outside lower left", ncols=3, frameon=False)
    if loss is not None:
        percent = (100 if relative else 1) * np.nan_to_num(loss, posinf=0)
        reach = max(np.abs(percent).max(), 1e-6)
        gains = percent.min() < -1e-3 * reach  # only against an optimum that is not certified
        image = _cells(charts[-1], first, percent, cmap="RdBu_r" if gains else "Reds", vmin=-reach * gains, vmax=reach)
        charts[-1].set_title("Where the gap is lost", fontsize=11)
        charts[-1].tick_params(labelleft=False)
        label = "% of the optimum" if relative else "excess over the optimum"
        figure.colorbar(image, ax=charts[-1], label=label, aspect=25, **_BELOW)
    return figure
