"""Vanneste (1991): Table 1. The paper gives no Weibull grid; those here reproduce its costs."""

from collections.abc import Iterator

import exact
from baselines.reproduce.cells import Cell, Known, Tables
from cbm_envs import BufferPM, weibull_hazard

_COLUMNS = ("optimum", "no PM", "(n, N, k) over optimum, %")
# m, κ, K, d, a, b; the Weibull shape and horizon; the paper's triple; its figures.
_ROWS = (
    ((22, -3, 10, 4, 1.0, 0.4), (2.5, 2.5), (2, 6, -3), "0.096 0.262 0.8"),
    ((22, -3, 20, 4, 1.0, 0.4), (2.5, 2.5), (2, 6, -3), "0.070 0.184 0.2"),
    ((14, -2, 4, 1, 0.5, 0.2), (2, 3.5), (1, 3, 2), "0.127 0.239 0.0"),
    ((14, -2, 8, 2, 1.0, 0.33), (2, 3.5), (1, 3, -2), "0.192 0.282 0.0"),
    ((22, 0, 3, 1, 0.8, 0.6), (2.5, 2.5), (3, 16, 2), "0.004 0.010 0.0"),
)
_GRID = "the paper does not state its Weibull grid, and ours, which gives its other costs, does not give this figure"
_KNOWN = {(2, 1): Known(0.1910993, _GRID), (0, 2): Known(0.453849, _GRID), (1, 2): Known(0.331153, _GRID)}


def _table_1() -> Iterator[Cell]:
    for row, ((ages, floor, capacity, demand, a, b), (shape, horizon), triple, printed) in enumerate(_ROWS):
        model = BufferPM(
            capacity=capacity,
            max_backlog=-floor,
            demand_rate=demand,
            production_rate=demand + 1,
            hazard=weibull_hazard(shape, ages, horizon),
            preventive_repair=a,
            corrective_repair=b,
        )
        rules = ((ages + 1, ages + 1, floor), triple)
        never, simple = (exact.evaluate(model, exact.buffer.triple_policy(model, *rule)) for rule in rules)
        name = f"m={ages} backlog={-floor} K={capacity} d={demand} a={a} b={b}"
        for i, ours in enumerate((simple.optimum, never.value, round(100 * (simple.gap or 0), 9))):
            yield Cell(name, _COLUMNS[i], printed.split()[i], ours, known=_KNOWN.get((row, i)))
    yield Cell(name, "approximate T", "3", exact.buffer.approximate_age_limit(model))


TABLES: Tables = {"BufferPM, Table 1": _table_1}
