"""Exact results for BufferPM, and the (n, N, k) policies of its paper."""

from exact.buffer import evaluation, export, optimum, strategies
from exact.buffer.strategies import approximate_age_limit, best_triple, triple_policy
from exact.contract import Solver

__all__ = ["approximate_age_limit", "best_triple", "triple_policy"]

SOLVER = Solver(
    solve=optimum.solve,
    measure=evaluation.measure,
    measure_mixed=evaluation.measure_mixed,
    compare=strategies.compare,
    export=export.export,
)
