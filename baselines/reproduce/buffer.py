"""Vanneste (1991): Table 1. The paper gives no Weibull grid; those here reproduce its costs."""

from collections.abc import Iterator
from typing import NamedTuple

import exact
from baselines.reproduce.cells import Cell, Known, Tables
from cbm_envs import BufferPM, weibull_hazard


class _Row(NamedTuple):
    """An instance of the paper, and its figures."""

    parameters: tuple[int, int, int, int, float, float]  # m, κ, K, d, a, b
    weibull: tuple[float, float]  # shape and horizon
    triple: tuple[int, int, int]  # (n, N, k)
    printed: str


_COLUMNS = ("optimum", "no PM", "(n, N, k) over optimum, %")
_ROWS = (
    _Row((22, -3, 10, 4, 1.0, 0.4), (2.5, 2.5), (2, 6, -3), "0.096 0.262 0.8"),
    _Row((22, -3, 20, 4, 1.0, 0.4), (2.5, 2.5), (2, 6, -3), "0.070 0.184 0.2"),
    _Row((14, -2, 4, 1, 0.5, 0.2), (2, 3.5), (1, 3, 2), "0.127 0.239 0.0"),
    _Row((14, -2, 8, 2, 1.0, 0.33), (2, 3.5), (1, 3, -2), "0.192 0.282 0.0"),
    _Row((22, 0, 3, 1, 0.8, 0.6), (2.5, 2.5), (3, 16, 2), "0.004 0.010 0.0"),
)
_GRID = "the paper does not state its Weibull grid, and ours, which gives its other costs, does not give this figure"
_KNOWN = {  # by row and column
    (2, 1): Known(0.1910993, _GRID),
    (0, 2): Known(0.453849, _GRID),
    (1, 2): Known(0.331153, _GRID),
}


def _model(row: _Row) -> BufferPM:
    max_age, lowest_stock, capacity, demand, preventive_repair, corrective_repair = row.parameters
    shape, horizon = row.weibull
    return BufferPM(
        capacity=capacity,
        max_backlog=-lowest_stock,
        demand_rate=demand,
        production_rate=demand + 1,
        hazard=weibull_hazard(shape, max_age, horizon),
        preventive_repair=preventive_repair,
        corrective_repair=corrective_repair,
    )


def _name(row: _Row) -> str:
    max_age, lowest_stock, capacity, demand, a, b = row.parameters
    return f"m={max_age} backlog={-lowest_stock} K={capacity} d={demand} a={a} b={b}"


def _our_figures(row: _Row) -> tuple[float, float, float]:
    model = _model(row)
    never = len(model.hazard)  # an age limit that no machine reaches
    without_maintenance = exact.buffer.triple_policy(model, never, never, -model.max_backlog)
    with_triple = exact.evaluate(model, exact.buffer.triple_policy(model, *row.triple))
    gap_in_percent = round(100 * (with_triple.gap or 0), 9)
    return with_triple.optimum, exact.evaluate(model, without_maintenance).value, gap_in_percent


def _table_1() -> Iterator[Cell]:
    for i, row in enumerate(_ROWS):
        printed = row.printed.split()
        for j, ours in enumerate(_our_figures(row)):
            yield Cell(_name(row), _COLUMNS[j], printed[j], ours, known=_KNOWN.get((i, j)))
    last = _ROWS[-1]
    yield Cell(_name(last), "approximate T", "3", exact.buffer.approximate_age_limit(_model(last)))


TABLES: Tables = {"BufferPM, Table 1": _table_1}
