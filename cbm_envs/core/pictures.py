"""Pictures as plain data. A model's `picture` module fills these in, and `drawing` puts them on paper."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple

from cbm_envs.core.model import M
from cbm_envs.engine.compiled import Array

Decide = Callable[[Array], Array]  # observations -> the model's decisions


class Panel(NamedTuple):
    """One chart of a frame. A curve has a value for each remembered step; a mark flags some of those steps."""

    label: str
    limits: tuple[float, float]
    curves: dict[str, Array]
    marks: dict[str, Array]


class Axis(NamedTuple):
    """One axis of a `Map`."""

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


@dataclass(frozen=True, kw_only=True)
class Picture(Generic[M]):
    """How a model is shown. Each function takes the model first.

    Attributes:
        describe: From an observation and the `info` of the step that led to it, to a few words.
        history: From recent observations, `info` and decisions to the charts of a frame.
        policy_map: From a policy's `Decide` function to its picture.
        cells: From observations to the row and the column of each in that picture.
    """

    describe: Callable[[M, Array, dict[str, float]], str]
    history: Callable[[M, Array, dict[str, Array], Array], list[Panel]]
    policy_map: Callable[[M, Decide], Map]
    cells: Callable[[M, Array], tuple[Array, Array]]
