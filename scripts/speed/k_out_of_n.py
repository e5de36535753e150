"""k-out-of-n systems: the environments against CartPole, the solver against its targets, and scoring."""

from collections.abc import Iterator
from functools import partial

import baselines
import exact
from cbm_envs import ids
from scripts.speed import stepping
from scripts.speed.timing import Result, duration, once, peak_bytes

_IDS = ("KOutOfN4-v0", "KOutOfN5-v0")
_SOLVE_SECONDS = 60
_SCORE_SECONDS = 10


def _against_target(work: str, seconds: float, target: float, memory: str = "") -> Result:
    return Result(work, "our target", duration(seconds), duration(target), f"{seconds / target:.2f}x the time", memory)


def _solve_and_score(name: str) -> Iterator[Result]:
    solve = partial(exact.solve, name)
    memory = peak_bytes(solve)  # this run also compiles the solver
    yield _against_target(f"Solve {name}", once(solve), _SOLVE_SECONDS, f"{memory / 1e6:.3g} MB")
    score = partial(baselines.score, name, baselines.heuristic(name, "best-periodic"))
    yield _against_target(f"Score best-periodic on {name}, once solved", once(score), _SCORE_SECONDS)
    score = partial(baselines.score, name, exact.solve(name).policy)
    yield _against_target(f"Score the solver's policy on {name}, once solved", once(score), _SCORE_SECONDS)


def k_out_of_n() -> Iterator[Result]:
    for name in _IDS:
        components = ids.model_for(name).mechanics.machines
        yield stepping.against_cartpole(name, "Component-steps", components)
    for name in _IDS:
        yield from _solve_and_score(name)
