"""Pictures as plain data. A model's `picture` module fills these in, and `drawing` puts them on paper."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple

from cbm_envs.core.model import M
from cbm_envs.engine.compiled import Array

Decide = Callable[[Array], Array]  # observations -> the model's decisions


class Panel(NamedTuple):
    """One chart of a rendered frame, with the recent steps along its horizontal axis.

    Attributes:
        label: The label of the vertical axis.
        limits: The lowest and the highest value on that axis.
        curves: One or more named curves, each with a value for every step.
        marks: Named events, each with a boolean for every step. They are drawn on the first curve.
    """

    label: str
    limits: tuple[float, float]
    curves: dict[str, Array]
    marks: dict[str, Array]


class Axis(NamedTuple):
    """One axis of a `Map`.

    Attributes:
        label: What the axis shows.
        limits: The outer edges of the first and the last cell.
        names: On a vertical axis, a name for each cell in place of numbers.
    """

    label: str
    limits: tuple[float, float]
    names: tuple[str, ...] = ()


class Map(NamedTuple):
    """A policy as a grid of cells.

    Attributes:
        values: The decision in each cell, as [row, column] with rows from the bottom up. NaN leaves a cell empty.
        x: The axis of the columns.
        y: The axis of the rows.
        legend: What a value from 0 to 1 means, or else the names of up to seven categories 0, 1, 2, ...
        highlight: The name of a further decision, and a boolean for each cell that says where it is taken.
    """

    values: Array
    x: Axis
    y: Axis
    legend: str | tuple[str, ...]
    highlight: tuple[str, Array] | None = None


@dataclass(frozen=True, kw_only=True)
class Picture(Generic[M]):
    """How a model is shown. Each function takes the model first.

    Attributes:
        describe: `(model, observation, info)` puts the result of a step into a few words.
        history: `(model, observations, info, decisions)` returns the `Panel`s of a frame, from a row for each recent
            step. The row of an episode's start has NaN for its decision.
        policy_map: `(model, decide)` returns the `Map` of a policy. `decide` turns observations into its decisions.
        cells: `(model, observations)` returns the row and the column of each observation in that map.
    """

    describe: Callable[[M, Array, dict[str, float]], str]
    history: Callable[[M, Array, dict[str, Array], Array], list[Panel]]
    policy_map: Callable[[M, Decide], Map]
    cells: Callable[[M, Array], tuple[Array, Array]]
