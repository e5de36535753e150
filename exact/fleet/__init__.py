"""Exact results for small fleets, and a bracket around the optimum of large ones.

All solvers work out a period with `periods`.

- A small fleet: `joint` numbers its states and `chain` steps between them. `policy_iteration` finds the optimum, with
  the step in `improvement`, and `evaluation` finds the value of any policy.
- A large fleet: `bracket` puts the bound of `lagrangian` below the optimum, and the best known policy above it. That
  is one of the `rules`, or the `lookahead` on `values` that `lstd` has fitted. `trials` compares the candidates,
  and `plain_data` lets the cache keep the winner.
- Tighter bounds: `frequencies` where crews are far too few, and `shared_state` where they are few. Each is a
  `linear_program`. Where every unit has a crew, there is `subfleets`.
"""

from cbm_envs import Fleet
from exact.contract import Solver
from exact.fleet import bracket, evaluation, policy_iteration
from exact.fleet.periods import listed_rates
from exact.policies import Policy
from exact.results import Solution

_QUICK_TO_SOLVE = 20_000_000  # combinations of levels and rates


def best_policy(model: Fleet) -> Policy:
    """Return the optimal policy if that is quick to find, and otherwise the best known one, without its bracket."""
    unit_options = model.mechanics.levels * len(listed_rates(model))
    if policy_iteration.fits(model) and unit_options**model.units <= _QUICK_TO_SOLVE:
        return policy_iteration.solve(model).policy
    return bracket.favourite(model)


def _solve(model: Fleet) -> Solution:
    if policy_iteration.fits(model):
        return policy_iteration.solve(model)
    return bracket.solve(model)


SOLVER = Solver(solve=_solve, measure=evaluation.measure, measure_mixed=None, compare=None, export=None)
