"""Exact results for small fleets, and a bracket around the optimum of large ones."""

from cbm_envs import Fleet
from exact.contract import Solver
from exact.fleet import evaluation, large, small
from exact.results import Solution


def _solve(model: Fleet) -> Solution:
    return small.solve(model) if small.fits(model) else large.solve(model)


SOLVER = Solver(solve=_solve, measure=evaluation.measure, measure_mixed=None, compare=None, export=None)
