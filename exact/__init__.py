"""What is best, and what a policy is worth, by calculation."""

from exact import buffer, inspection
from exact.pictures import plot
from exact.results import Evaluation, Solution
from exact.solvers import compare, evaluate, export, solve

__all__ = ["Evaluation", "Solution", "buffer", "compare", "evaluate", "export", "inspection", "plot", "solve"]
