"""Making and saving figures, without pyplot's global state."""

import io
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from cbm_envs.core import checks, files

BLUE = "#0b6aa8"
RED = "#c8371d"
ORANGE = "#e69f00"
GREEN = "#00906a"
PURPLE = "#8e5ba6"
GREY = "#8a8f98"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, RED, GREY)
_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


def new_figure(rows: int, columns: int, size: tuple[float, float], **sharing: Any) -> tuple[Figure, Any]:
    """Return a figure, and its axes as a 2-D array."""
    figure = Figure(figsize=size, dpi=100, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **sharing)
    for chart in axes.flat:
        chart.spines[["top", "right"]].set_visible(False)
    return figure, axes


def plain(text: str) -> str:
    """Keep a user's text as it is: between dollar signs matplotlib would read a formula."""
    return text.replace("$", r"\$")


def check_target(path: files.PathLike, overwrite: bool) -> str:
    """Refuse a path that no picture can be written to, and return the format that it asks for."""
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in _FORMATS:
        raise checks.refuse("the picture's file name", str(path), f"one that ends in .{', .'.join(_FORMATS)}")
    files.check_writable(path, overwrite)
    return suffix


def save(figure: Figure, path: files.PathLike, overwrite: bool) -> None:
    """Write a figure in the format that the file's name asks for."""
    picture_format = check_target(path, overwrite)
    with files.atomic(path, overwrite) as temporary:
        figure.savefig(temporary, format=picture_format)


def as_png(figure: Figure) -> bytes:
    """Return a figure as the bytes of a PNG file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()
