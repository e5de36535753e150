"""uit het Broek, Teunter, de Jonge and Veldman (2021): Table 2, and the figures in the prose of section 5."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import exact
from baselines.reproduce.cells import Cell, Tables
from cbm_envs import CBMP
from exact.cbmp.strategies import solve_strategies

STRATEGIES = ("Fixed", "CBP", "CBM", "CBMP")
TABLE_2 = {
    "cost": "0.562 0.424 0.409 0.379",
    "cost_std": "4.343 2.834 3.353 2.957",
    "production": "0.995 0.922 0.999 0.977",
    "time_to_maintenance": "42.00 60.00 53.31 59.19",
    "time_between_failures": "995.12 6365.37 2456.39 4525.96",
    "level_at_maintenance": "62.46 81.43 79.75 86.11",
}
_TOLERANCE = 0.02
# The statement, its parameters, the strategy, the measure, and the printed figure.
_PROSE: tuple[tuple[str, dict[str, Any], str, str, str], ...] = (
    ("base case", {}, "Fixed", "block_length", "42"),
    ("base case", {}, "CBP", "block_length", "60"),
    ("base case", {}, "CBM", "threshold", "70.20"),
    ("base case", {}, "CBMP", "threshold", "78.80"),
    ("base case", {}, "CBP", "saving, %", "25"),
    ("base case", {}, "CBM", "saving, %", "27"),
    ("base case", {}, "CBMP", "saving, %", "33"),
    ("s = 0", {"planning_time": 0}, "CBM", "saving, %", "34"),
    ("s = 42", {"planning_time": 42}, "CBM", "saving, %", "0.0"),
    ("c_cm = 20", {"corrective_cost": 20}, "CBP", "saving, %", "1"),
    ("c_cm = 20", {"corrective_cost": 20}, "CBM", "saving, %", "18"),
    ("c_cm = 25", {"corrective_cost": 25}, "CBM", "threshold", "86.2"),
    ("c_cm = 250", {"corrective_cost": 250}, "CBM", "threshold", "63.9"),
    ("c_cm = 25", {"corrective_cost": 25}, "CBP", "block_length", "62"),
    ("c_cm = 250", {"corrective_cost": 250}, "CBP", "block_length", "60"),
    ("sigma = 2", {"wear_std": 2}, "CBP", "block_length", "62"),
    ("sigma = 2", {"wear_std": 2}, "Fixed", "block_length", "47"),
)


@functools.cache
def measures(model: CBMP) -> dict[str, dict[str, float]]:
    """For each strategy: its cost, its saving over the fixed strategy, and its other measures."""
    solved = solve_strategies(model)
    fixed_cost = solved["Fixed"].value
    by_strategy = {}
    for name, best in solved.items():
        saving = 100 * (1 - best.value / fixed_cost)
        by_strategy[name] = {"cost": best.value, "saving, %": saving, **best.metrics}
    return by_strategy


def costs_at(planning_time: int) -> dict[str, float]:
    """Block maintenance does not depend on the planning time, so its costs are those of the base case."""
    base_case = measures(CBMP())
    return {
        "Fixed": base_case["Fixed"]["cost"],
        "CBP": base_case["CBP"]["cost"],
        "CBM": exact.solve(CBMP(planning_time=planning_time, adjustable_rate=False)).value,
        "CBMP": exact.solve(CBMP(planning_time=planning_time)).value,
    }


def _has_synergy(planning_time: int) -> bool:
    """Whether CBMP saves more than CBM and CBP do separately."""
    costs = costs_at(planning_time)
    return costs["CBM"] + costs["CBP"] > costs["Fixed"] + costs["CBMP"]


def _table_2() -> Iterator[Cell]:
    for measure, printed in TABLE_2.items():
        for name, published in zip(STRATEGIES, printed.split(), strict=True):
            ours = measures(CBMP())[name][measure]
            yield Cell(measure.replace("_", " "), name, published, ours, _TOLERANCE * float(published))


def _prose() -> Iterator[Cell]:
    for case, changes, name, measure, published in _PROSE:
        ours = measures(CBMP(**changes))[name][measure]
        yield Cell(f"{case}: {name} {measure.replace('_', ' ')}", "", published, ours)
    with_synergy = (planning_time for planning_time in range(60) if _has_synergy(planning_time))
    yield Cell("least s with synergy", "", "37", next(with_synergy, math.nan))


TABLES: Tables = {
    "CBMP, Table 2, within 2% (planning time 4; the paper's Table 1 prints 5)": _table_2,
    "CBMP, figures in the prose": _prose,
}
