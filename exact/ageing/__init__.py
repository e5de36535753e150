"""Exact results for units that differ and age."""

from exact.ageing import evaluation, export, optimum, strategies
from exact.contract import Solver

SOLVER = Solver(
    solve=optimum.solve,
    measure=evaluation.measure,
    measure_mixed=evaluation.measure_mixed,
    compare=strategies.compare,
    export=export.export,
)
