"""A bracket around the optimum of CBMP with noisy readings, and exact values of policies without memory."""

from exact.contract import Solver
from exact.noisy import evaluation, optimum

SOLVER = Solver(
    solve=optimum.solve, measure=evaluation.measure, measure_mixed=evaluation.measure_mixed, compare=None, export=None
)
