"""A rendered frame: an environment's recent history."""

from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cbm_envs.core.pictures import Panel
from cbm_envs.drawing.figures import BLUE, GREEN, GREY, ORANGE, RED
from cbm_envs.engine.compiled import Array

_SIZE = (8.0, 4.8)  # 800 by 480 pixels: video codecs want multiples of 16
_MARKS = ((GREEN, "v", 7), (RED, "X", 11), (ORANGE, "o", 5))  # sized so that all show on one point


class Frame:
    """The charts are made once, and later steps only change their data."""

    def __init__(self, window: bool) -> None:
        self._pyplot: Any = None
        if window:
            from matplotlib import pyplot

            self._pyplot, self._figure = pyplot, pyplot.figure("cbm-envs", figsize=_SIZE, clear=True)
        else:
            self._figure = Figure(figsize=_SIZE, dpi=100)
            FigureCanvasAgg(self._figure)
        self.on_screen = window and self._figure.canvas.required_interactive_framework is not None
        self._title = self._figure.text(0.1, 0.98, "", va="top", fontsize=11, wrap=True)

    def _lay_out(self, panels: list[Panel]) -> None:
        grid = {"left": 0.1, "right": 0.74, "top": 0.87, "bottom": 0.1}
        charts = self._figure.subplots(len(panels), 1, sharex=True, squeeze=False, gridspec_kw=grid)[:, 0]
        for chart, panel in zip(charts, panels, strict=True):
            for name, colour in zip(panel.curves, (BLUE, GREY), strict=False):
                chart.plot([], [], ".-", markersize=2, color=colour, label=name)
            for name, (colour, marker, size) in zip(panel.marks, _MARKS, strict=False):
                chart.plot([], [], marker, markersize=size, color=colour if len(panel.marks) > 1 else RED, label=name)
            chart.set_ylabel(panel.label, fontsize=9)
            chart.spines[["top", "right"]].set_visible(False)
            chart.legend(loc="upper left", bbox_to_anchor=(1, 1.1), frameon=False, fontsize=9, labelspacing=0.1)
        charts[-1].set_xlabel("step")
        charts[-1].xaxis.set_major_locator(MaxNLocator(integer=True))

    def draw(self, title: str, numbers: Array, span: int, panels: list[Panel]) -> None:
        """Show these panels over the numbers of their steps."""
        if not self._figure.axes:
            self._lay_out(panels)
        self._title.set_text(title)
        for chart, panel in zip(self._figure.axes, panels, strict=True):
            main = next(iter(panel.curves.values()))
            series = [(numbers, curve) for curve in panel.curves.values()]
            series += [(numbers[flagged], main[flagged]) for flagged in panel.marks.values()]
            for line, data in zip(chart.lines, series, strict=True):
                line.set_data(*data)
            margin = 0.1 * (panel.limits[1] - panel.limits[0]) or 1
            chart.set_ylim(panel.limits[0] - margin, panel.limits[1] + margin)
            chart.set_xlim(numbers[0] - span / 50, numbers[0] + span * 1.02)

    def pixels(self) -> Array:
        """Return the frame as an RGB array."""
        canvas: Any = self._figure.canvas
        canvas.draw()
        return np.array(canvas.buffer_rgba())[:, :, :3].copy()

    def show(self, seconds: float) -> None:
        """Keep the window up for so long."""
        self._pyplot.pause(seconds)

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._pyplot:
            self._pyplot.close(self._figure)
