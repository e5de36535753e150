"""Solvers against general methods. Every timed solve starts from a new model, and each peer's answer is checked."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import exact
from cbm_envs import CBMP, BufferPM, Inspection, ids, weibull_hazard
from cbm_envs.core.model import Model
from exact.inspection import evaluate_schedule
from scripts.speed import peers
from scripts.speed.timing import Result, faster, in_turn, once

_TOLERANCE = 1e-6
_MPI_LIMITS = (10, 30, 100, 300)


def _solve(model: Model) -> float:
    return exact.solve(replace(model)).value


def _shortest_solve(model: Model) -> float:
    return min(once(partial(_solve, model)) for _ in range(25))


def _agree(ours: float, theirs: float) -> None:
    if not math.isclose(ours, theirs, rel_tol=1e-5, abs_tol=_TOLERANCE):
        raise RuntimeError(f"the peer found {theirs}, and we found {ours}")


def _against_mdpsolver(work: str, model: Model) -> Result:
    mdp = exact.export(model)
    load, first_pairs = peers.loaded_mdpsolver(mdp), np.searchsorted(mdp.state_indices, range(len(mdp.observations)))
    methods = [("vi", 1), ("pi", 1), *(("mpi", limit) for limit in _MPI_LIMITS)]
    optimum, states, timed = _solve(model), list(map(bytes, mdp.observations)), {}
    for algorithm, limit in methods:
        for parallel in (False, True):
            solver = load()
            options = {"criterion": "average", "parIterLim": limit, "parallel": parallel, "makeFinalCheck": False}
            timed[algorithm, limit, parallel] = once(partial(solver.solve, algorithm, _TOLERANCE, **options))
            actions = dict(zip(states, mdp.action_indices[first_pairs + solver.getPolicy()], strict=True))
            _agree(optimum, exact.evaluate(model, lambda seen, own=actions: [own[bytes(x)] for x in seen]).value)
    fastest = min(timed, key=timed.__getitem__)
    seconds = _shortest_solve(model), timed[fastest]
    return faster(work, f"mdpsolver ({fastest[0]})", seconds, partial(_solve, model))


def dense() -> Iterator[Result]:
    found = []
    theirs = once(lambda: found.append(peers.dense_value_iteration(CBMP())))
    _agree(_solve(CBMP()), found[0])
    yield faster("Solve CBMP-v0", "dense value iteration", (_shortest_solve(CBMP()), theirs), partial(_solve, CBMP()))


def cbmp() -> Iterator[Result]:
    yield _against_mdpsolver("Solve CBMP at level_step=0.5", CBMP(level_step=0.5))


def buffer() -> Iterator[Result]:
    quick = BufferPM(capacity=996, hazard=weibull_hazard(2.5, 199, 2.5))
    slow = replace(quick, preventive_repair=0.05, corrective_repair=0.01)
    yield _against_mdpsolver("Solve BufferPM, 200 ages by 1,000 levels, long repairs", slow)
    yield _against_mdpsolver("The same with the default repairs, which lose nothing", quick)


def inspection() -> Iterator[Result]:
    """The peer runs at the loosest accuracy that still matches our failure rate to 1e-6."""
    model, count, interval = Inspection(max_failure_rate=1e-6), 9, 16.6
    evaluate = partial(evaluate_schedule, model, [interval * i for i in range(1, count)], interval * count)
    failure_rate = evaluate().metrics["failure_rate"]
    candidates = (
        partial(peers.periodic_by_quadrature, model, count, interval, 10.0**-digits) for digits in range(2, 9)
    )
    peer = next(peer for peer in candidates if math.isclose(peer()[1], failure_rate, rel_tol=_TOLERANCE))
    _agree(evaluate().metrics["cost_rate"], peer()[0])
    seconds = min(once(evaluate) for _ in range(25)), min(once(peer) for _ in range(3))
    yield faster("Evaluate (M, T) = (9, 16.6)", "scipy.integrate", seconds, evaluate)


def cbom() -> Iterator[Result]:
    line = ids.model_for("CBOMLine-v0")
    peer = partial(peers.numpy_backward_induction, line)  # type: ignore[arg-type]
    _agree(_solve(line), peer())
    yield faster("Solve CBOMLine-v0", "plain NumPy", in_turn(partial(_solve, line), peer, 5), partial(_solve, line))
