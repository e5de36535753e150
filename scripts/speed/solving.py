"""Solvers against general methods. Every timed solve starts from a new model, and each peer's answer is checked."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

import exact
from cbm_envs import CBMP, BufferPM, Inspection, ids, weibull_hazard
from cbm_envs.core.model import Model
from exact.inspection import evaluate_schedule
from scripts.speed import peers
from scripts.speed.timing import Result, faster, in_turn, once, shortest

_TOLERANCE = 1e-6
# Each of mdpsolver's algorithms, with its limit on the sweeps that evaluate one policy.
_METHODS = (("vi", 1), ("pi", 1), ("mpi", 10), ("mpi", 30), ("mpi", 100), ("mpi", 300))


def _solve(model: Model) -> float:
    return exact.solve(replace(model)).value


def _shortest_solve(model: Model) -> float:
    return shortest(partial(_solve, model), 25)


def _agree(ours: float, theirs: float) -> None:
    if not math.isclose(ours, theirs, rel_tol=1e-5, abs_tol=_TOLERANCE):
        raise RuntimeError(f"the peer found {theirs}, and we found {ours}")


def against_mdpsolver(work: str, model: Model, methods: Sequence[tuple[str, int]] = _METHODS) -> Result:
    """The peer's time is that of its fastest method, with or without threads."""
    mdp = exact.export(model)
    load = peers.loaded_mdpsolver(mdp)
    first_pairs = np.searchsorted(mdp.state_indices, range(len(mdp.observations)))
    optimum = _solve(model)
    timings = []
    for algorithm, limit in methods:
        for parallel in (False, True):
            solver = load()
            options = {"criterion": "average", "parIterLim": limit, "parallel": parallel, "makeFinalCheck": False}
            seconds = once(partial(solver.solve, algorithm, _TOLERANCE, **options))
            timings.append((seconds, algorithm))
            actions = mdp.action_indices[first_pairs + solver.getPolicy()]
            _agree(optimum, exact.evaluate(model, actions).value)
    theirs, fastest = min(timings)
    return faster(work, f"mdpsolver ({fastest})", (_shortest_solve(model), theirs), partial(_solve, model))


def dense() -> Iterator[Result]:
    model = CBMP()
    start = time.perf_counter()
    their_optimum = peers.dense_value_iteration(model)
    theirs = time.perf_counter() - start
    _agree(_solve(model), their_optimum)
    yield faster("Solve CBMP-v0", "dense value iteration", (_shortest_solve(model), theirs), partial(_solve, model))


def cbmp() -> Iterator[Result]:
    yield against_mdpsolver("Solve CBMP at level_step=0.5", CBMP(level_step=0.5))


def buffer() -> Iterator[Result]:
    quick = BufferPM(capacity=996, hazard=weibull_hazard(2.5, 199, 2.5))
    slow = replace(quick, preventive_repair=0.05, corrective_repair=0.01)
    yield against_mdpsolver("Solve BufferPM, 200 ages by 1,000 levels, long repairs", slow)
    yield against_mdpsolver("The same with the default repairs, which lose nothing", quick)


def inspection() -> Iterator[Result]:
    """The peer runs at the loosest accuracy that still matches our failure rate to 1e-6."""
    model = Inspection(max_failure_rate=1e-6)
    count = 9
    interval = 16.6
    inspections = [interval * i for i in range(1, count)]
    evaluate = partial(evaluate_schedule, model, inspections, interval * count)
    ours = evaluate().metrics
    for digits in range(2, 9):
        peer = partial(peers.periodic_by_quadrature, model, count, interval, 10.0**-digits)
        cost_rate, failure_rate = peer()
        if math.isclose(failure_rate, ours["failure_rate"], rel_tol=_TOLERANCE):
            break
    else:
        raise RuntimeError(f"the peer's failure rate is {failure_rate}, and ours is {ours['failure_rate']}")
    _agree(ours["cost_rate"], cost_rate)
    seconds = (shortest(evaluate, 25), shortest(peer, 3))
    yield faster("Evaluate (M, T) = (9, 16.6)", "scipy.integrate", seconds, evaluate)


def cbom() -> Iterator[Result]:
    line = ids.model_for("CBOMLine-v0")
    peer = partial(peers.numpy_backward_induction, line)  # type: ignore[arg-type]
    _agree(_solve(line), peer())
    yield faster("Solve CBOMLine-v0", "plain NumPy", in_turn(partial(_solve, line), peer, 5), partial(_solve, line))
