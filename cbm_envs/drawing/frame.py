"""A rendered frame: an environment's recent history."""

import itertools
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cbm_envs.core.pictures import Panel
from cbm_envs.drawing.figures import BLUE, GREEN, GREY, ORANGE, PURPLE, RED
from cbm_envs.engine.compiled import Array

_SIZE = (8.0, 4.8)  # 800 by 480 pixels: video codecs want multiples of 16
_MARGINS = {"left": 0.1, "right": 0.74, "top": 0.87, "bottom": 0.1}  # with space for the legends on the right
_CURVE_COLOURS = (BLUE, GREY, PURPLE, GREEN, ORANGE)
# A colour, a marker and a size. The sizes differ so that all marks show when they fall on one point.
_MARK_STYLES = ((GREEN, "v", 7), (RED, "X", 11), (ORANGE, "o", 5), (PURPLE, "^", 4))


class Frame:
    """A figure whose charts are made once. Later steps only change their data, which is much faster.

    Args:
        window: Whether to show the figure in a window. Otherwise it is drawn in memory.

    Attributes:
        on_screen: Whether there really is a window. There is none on a machine without a display.
    """

    def __init__(self, window: bool) -> None:
        self._pyplot: Any = None
        if window:
            from matplotlib import pyplot

            self._pyplot = pyplot
            self._figure = pyplot.figure("cbm-envs", figsize=_SIZE, clear=True)
        else:
            self._figure = Figure(figsize=_SIZE, dpi=100)
            FigureCanvasAgg(self._figure)
        self.on_screen = window and self._figure.canvas.required_interactive_framework is not None
        self._title = self._figure.text(0.1, 0.98, "", va="top", fontsize=11, wrap=True)

    def draw(self, title: str, step_numbers: Array, span: int, panels: list[Panel]) -> None:
        """Show these panels over the numbers of their steps, on an axis that is `span` steps long."""
        if not self._figure.axes:
            self._make_charts(panels)
        self._title.set_text(title)
        for chart, panel in zip(self._figure.axes, panels, strict=True):
            _set_data(chart, panel, step_numbers)
            low, high = panel.limits
            margin = 0.1 * (high - low) if high != low else 1
            chart.set_ylim(low - margin, high + margin)
            chart.set_xlim(step_numbers[0] - span / 50, step_numbers[0] + span * 1.02)

    def pixels(self) -> Array:
        """Return the frame as an RGB array."""
        canvas: Any = self._figure.canvas
        canvas.draw()
        rgba = np.asarray(canvas.buffer_rgba())
        return rgba[:, :, :3].copy()

    def show(self, seconds: float) -> None:
        """Keep the window up for so long."""
        self._pyplot.pause(seconds)

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._pyplot:
            self._pyplot.close(self._figure)

    def _make_charts(self, panels: list[Panel]) -> None:
        charts = self._figure.subplots(len(panels), 1, sharex=True, squeeze=False, gridspec_kw=_MARGINS)[:, 0]
        for chart, panel in zip(charts, panels, strict=True):
            _add_empty_lines(chart, panel)
            chart.set_ylabel(panel.label, fontsize=9)
            chart.spines[["top", "right"]].set_visible(False)
            chart.legend(loc="upper left", bbox_to_anchor=(1, 1.1), frameon=False, fontsize=9, labelspacing=0.1)
        charts[-1].set_xlabel("step")
        charts[-1].xaxis.set_major_locator(MaxNLocator(integer=True))


def _add_empty_lines(chart: Any, panel: Panel) -> None:
    """Add a line for each curve, and then one for each kind of mark."""
    for name, colour in zip(panel.curves, itertools.cycle(_CURVE_COLOURS)):
        chart.plot([], [], ".-", markersize=2, color=colour, label=name)
    for name, (colour, marker, size) in zip(panel.marks, itertools.cycle(_MARK_STYLES)):
        if len(panel.marks) == 1:  # a panel's only mark is for something that went wrong
            colour = RED
        chart.plot([], [], marker, markersize=size, color=colour, label=name)


def _set_data(chart: Any, panel: Panel, step_numbers: Array) -> None:
    curves = list(panel.curves.values())
    points = [(step_numbers, curve) for curve in curves]
    for marked in panel.marks.values():
        points.append((step_numbers[marked], curves[0][marked]))
    for line, (x, y) in zip(chart.lines, points, strict=True):
        line.set_data(x, y)
