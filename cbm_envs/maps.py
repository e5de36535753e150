"""Pictures as plain data. A model's `picture` module fills these in, and `drawing` puts them on paper."""

from collections.abc import Callable
from typing import NamedTuple

from cbm_envs.compiled import Array

Decide = Callable[[Array], Array]  # observations -> the model's decisions


class Panel(NamedTuple):
    """One chart of a frame. A curve has a value for each remembered step; a mark flags some of those steps."""

    label: str
    limits: tuple[float, float]
    curves: dict[str, Array]
    marks: dict[str, Array]


class Axis(NamedTuple):
    label: str
    limits: tuple[float, float]  # the outer edges of the cells
    names: tuple[str, ...] = ()  # one a cell, in place of numbers


class Map(NamedTuple):
    """A policy as a grid of cells, rows from the bottom up. NaN marks a cell with no decision."""

    values: Array
    x: Axis
    y: Axis
    legend: str | tuple[str, ...]  # what a value in [0, 1] means, or the names of the categories 0, 1, 2, ...
    highlight: tuple[str, Array] | None = None  # cells with a further, named decision
