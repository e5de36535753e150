"""What is best, and what a policy is worth, by calculation."""

from exact import buffer, inspection
from exact.evaluation import evaluate
from exact.pictures import plot
from exact.recording import RecordRegret
from exact.results import Evaluation, Solution
from exact.solvers import compare, export, solve

__all__ = [
    "Evaluation",
    "RecordRegret",
    "Solution",
    "buffer",
    "compare",
    "evaluate",
    "export",
    "inspection",
    "plot",
    "solve",
]
