"""Exact results for Inspection, and the constrained problems of its paper."""

from exact.inspection.evaluation import measure as _measure  # noqa: F401
from exact.inspection.export import export as _export  # noqa: F401
from exact.inspection.free import best_free
from exact.inspection.optimum import solve as _solve  # noqa: F401
from exact.inspection.periodic import approximate, best_periodic
from exact.inspection.schedules import Schedule, evaluate_schedule
from exact.inspection.strategies import compare as _compare  # noqa: F401

__all__ = ["Schedule", "approximate", "best_free", "best_periodic", "evaluate_schedule"]
