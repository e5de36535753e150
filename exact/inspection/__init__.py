"""Exact results for Inspection, and the constrained problems of its paper."""

from exact.contract import Solver
from exact.inspection import evaluation, export, optimum, strategies
from exact.inspection.free import best_free
from exact.inspection.periodic import approximate, best_periodic
from exact.inspection.schedules import Schedule, evaluate_schedule

__all__ = ["Schedule", "approximate", "best_free", "best_periodic", "evaluate_schedule"]

SOLVER = Solver(
    solve=optimum.solve,
    measure=evaluation.measure,
    measure_mixed=None,  # a mixture of schedules has too many paths to sum
    compare=strategies.compare,
    export=export.export,
)
