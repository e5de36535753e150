"""Policies side by side, and where a gap is lost."""

import math
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from cbm_envs.core.pictures import Axis, Map
from cbm_envs.drawing.figures import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, new_figure, plain
from cbm_envs.engine.compiled import Array

_CATEGORY_COLOURS = ("#dde5ec", ORANGE, BLUE, GREEN, PURPLE, RED, GREY)
_MOST_NAMES = 24  # on an axis
_BELOW: dict[str, Any] = {"location": "bottom", "shrink": 0.8}  # a colour bar lies under the charts that it explains


def side_by_side(policies: dict[str, Map], loss: Array | None, relative: bool) -> Figure:
    """Draw the policies, and a `loss` for each cell of the first: a share of the optimum, or in its units."""
    first = next(iter(policies.values()))
    chart_count = len(policies) if loss is None else len(policies) + 1
    is_one_row = len(first.values) == 1 and not first.highlight
    size = (3.7 * chart_count + 1.8, 3.0 if is_one_row else 4.6)
    figure, (charts,) = new_figure(1, chart_count, size)

    policy_charts = charts[: len(policies)]
    for chart, (title, policy) in zip(policy_charts, policies.items(), strict=True):
        image = draw_policy(chart, policy)
        chart.set_title(plain(title), fontsize=11)
        if chart is charts[0]:
            chart.set_ylabel(policy.y.label)
        elif policy.y == first.y:
            chart.tick_params(labelleft=False)
    _explain_colours(figure, policy_charts, first, image)
    if loss is not None:
        _draw_loss(figure, charts[-1], first, loss, relative)
    return figure


def draw_policy(chart: Any, policy: Map) -> Any:
    """Draw one policy, and return the image for a colour bar."""
    if isinstance(policy.legend, str):
        # With this upper end, a value of 1 is pale but still differs from an empty cell.
        image = _draw_cells(chart, policy, policy.values, cmap="Blues_r", vmin=0, vmax=1.12)
    else:
        colours = ListedColormap(_CATEGORY_COLOURS)
        image = _draw_cells(chart, policy, policy.values, cmap=colours, vmin=-0.5, vmax=colours.N - 0.5)
    if policy.highlight:
        # A band along the top third of each cell, which leaves the cell's own colour in sight.
        _, highlighted = policy.highlight
        rows, columns = policy.values.shape
        bands = np.full((3 * rows, columns), np.nan)
        bands[2::3] = np.where(highlighted, 1, np.nan)
        _draw_cells(chart, policy, bands, cmap=ListedColormap([ORANGE]))
    return image


def _draw_cells(chart: Any, layout: Map, values: Array, **colouring: Any) -> Any:
    """Draw `values` on the axes of `layout`, and return the image."""
    extent = (*layout.x.limits, *layout.y.limits)
    image = chart.imshow(values, origin="lower", aspect="auto", interpolation="nearest", extent=extent, **colouring)
    chart.set_xlabel(layout.x.label)
    for axis, (low, high) in ((chart.xaxis, layout.x.limits), (chart.yaxis, layout.y.limits)):
        axis.set_major_locator(MaxNLocator(6, integer=high - low > 2, steps=[1, 2, 5, 10]))
    if layout.y.names:
        _name_rows(chart, layout.y)
    return image


def _name_rows(chart: Any, y: Axis) -> None:
    """Put the names in the middle of their rows. Of many, the top one and every so many below it are shown."""
    low, high = y.limits
    row_height = (high - low) / len(y.names)
    stride = math.ceil(len(y.names) / _MOST_NAMES)
    rows = np.arange(len(y.names))[::-stride]
    chart.set_yticks(low + (rows + 0.5) * row_height, [y.names[row] for row in rows])


def _explain_colours(figure: Figure, charts: Any, policy: Map, image: Any) -> None:
    """Add a colour bar for values from 0 to 1, and a legend for categories and for the highlight."""
    patches = []
    if isinstance(policy.legend, str):
        scale: dict[str, Any] = {"boundaries": np.linspace(0, 1, 51), "ticks": [0, 0.5, 1]}
        figure.colorbar(image, ax=charts, label=policy.legend, aspect=25 * len(charts), **scale, **_BELOW)
    else:
        for colour, name in zip(_CATEGORY_COLOURS, policy.legend, strict=False):
            patches.append(Patch(color=colour, label=name))
    if policy.highlight:
        name, _ = policy.highlight
        patches.append(Patch(color=ORANGE, label=name))
    if patches:
        figure.legend(handles=patches, loc="outside lower left", ncols=3, frameon=False)


def _draw_loss(figure: Figure, chart: Any, layout: Map, loss: Array, relative: bool) -> None:
    loss = np.nan_to_num(loss, posinf=0)
    label = "excess over the optimum"
    if relative:
        loss = 100 * loss
        label = "% of the optimum"
    largest = max(np.abs(loss).max(), 1e-6)
    if loss.min() < -1e-3 * largest:  # gains occur only against an optimum that is not certified
        image = _draw_cells(chart, layout, loss, cmap="RdBu_r", vmin=-largest, vmax=largest)
    else:
        image = _draw_cells(chart, layout, loss, cmap="Reds", vmin=0, vmax=largest)
    chart.set_title("Where the gap is lost", fontsize=11)
    chart.tick_params(labelleft=False)
    figure.colorbar(image, ax=chart, label=label, aspect=25, **_BELOW)
