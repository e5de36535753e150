"""The way from a model to its solver."""

from typing import Any

import cbm_envs
from cbm_envs import ids
from cbm_envs.core import checks
from cbm_envs.core.model import Model
from exact import ageing, buffer, cbmp, cbom, fleet, inspection, k_out_of_n, noisy, progress
from exact.contract import Solver
from exact.mdp import MDP
from exact.results import Solution, Strategy

SOLVERS: dict[type[Model], Solver[Any]] = {
    cbm_envs.CBMP: cbmp.SOLVER,
    cbm_envs.BufferPM: buffer.SOLVER,
    cbm_envs.Inspection: inspection.SOLVER,
    cbm_envs.CBOM: cbom.SOLVER,
    cbm_envs.Fleet: fleet.SOLVER,
    cbm_envs.CBMPNoisy: noisy.SOLVER,
    cbm_envs.Ageing: ageing.SOLVER,
    cbm_envs.KOutOfN: k_out_of_n.SOLVER,
}

# The solutions that were used last, the latest at the end. There are two at most, as one can hold gigabytes.
_recent: list[Solution] = []


def solver_for(model: Model) -> Solver[Any]:
    """Return the solver of a model's class."""
    return ids.part_for(model, SOLVERS)


def solve(env: ids.Target) -> Solution:
    """Find the optimal policy and its value.

    A solve that takes more than two seconds shows its progress on standard error. Slow solvers keep their results in
    the user's cache folder, unless `CBM_CACHE=0` is set.

    Args:
        env: An id, an environment (single or vector), or a model.

    Returns:
        The optimum, with bounds around it.

    Raises:
        ValueError: If the model is past a size limit. The message names the limit.

    Examples:
        >>> best = solve("CBM-v0")
        >>> round(best.value, 4), best.policy.description
        (0.4085, 'schedule maintenance at 70.2, and run at full rate')
    """
    model = ids.as_model(env)
    # Make room first, so that the memory is free for this solve.
    _recent[:] = [solution for solution in _recent if solution.model != model][-1:]
    with progress.shown(f"Solving {type(model).__name__}"):
        solution = solver_for(model).solve(model)
    _recent.append(solution)
    return solution


def optimum(model: Model) -> Solution:
    """Do as `solve`, but reuse a recent solution."""
    for solution in tuple(_recent):
        if solution.model == model:
            others = [other for other in _recent if other is not solution]
            _recent[:] = [*others, solution]
            return solution
    return solve(model)


def compare(env: ids.Target) -> list[Strategy]:
    """Find the best policy of each class that the model's paper studies.

    Args:
        env: An id, an environment or a model.

    Returns:
        A row for each class, with its value, its policy in words, and its measures.

    Raises:
        ValueError: If the model is past a size limit, or has no such classes.

    Examples:
        >>> [(row.name, round(row.value, 3)) for row in compare("CBM-v0")]
        [('Fixed', 0.562), ('CBM', 0.409)]
    """
    model = ids.as_model(env)
    solver = solver_for(model)
    if solver.compare is None:
        raise checks.InputError(f"{type(model).__name__} has no strategies to compare")
    with progress.shown("Comparing strategies"):
        return list(solver.compare(model))


def export(env: ids.Target) -> MDP:
    """Write a model out as sparse arrays, in the state-action form of `quantecon.markov.DiscreteDP`.

    Args:
        env: An id, an environment or a model, with discrete actions.

    Returns:
        The rewards, the transitions, and each state's observation.

    Raises:
        ValueError: If the model is not a finite one with a visible state, or is too large.

    Examples:
        >>> export("BufferPM-v0").observations.shape
        (350, 5)
    """
    model = ids.as_model(env)
    if model.continuous:
        raise checks.refuse("continuous", True, "False to export a finite list of actions")
    solver = solver_for(model)
    if solver.export is None:
        raise checks.InputError(f"{type(model).__name__} cannot be exported")
    return solver.export(model)
