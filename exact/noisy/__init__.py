"""A bracket around the optimum of CBMP with noisy readings, and exact values of policies without memory.

A *belief* holds the probability of each level, given the readings so far. `optimum` puts the bracket together:

- The upper end is a policy on beliefs. `point_based` improves the `alpha_vectors` that it acts on, and `beliefs` makes
  it a policy that filters the readings.
- The lower end is the optimum of a finite `grid` of beliefs, which `bound` refines and `splits` connects.

Both ends use the probabilities and costs in `tables`. `evaluation` and `regrets` score other policies.
"""

from exact.contract import Solver
from exact.noisy import evaluation, optimum

SOLVER = Solver(
    solve=optimum.solve, measure=evaluation.measure, measure_mixed=evaluation.measure_mixed, compare=None, export=None
)
