"""Exact results for small fleets, and a bracket around the optimum of large ones."""

from cbm_envs import Fleet
from exact.contract import Solver
from exact.fleet import bracket, evaluation, policy_iteration
from exact.results import Solution


def _solve(model: Fleet) -> Solution:
    return policy_iteration.solve(model) if policy_iteration.fits(model) else bracket.solve(model)


SOLVER = Solver(solve=_solve, measure=evaluation.measure, measure_mixed=None, compare=None, export=None)
