"""k-out-of-n systems: the environments against CartPole, the solver against its targets, and scoring."""

from collections.abc import Iterator
from functools import partial

import baselines
import exact
from cbm_envs import ids
from scripts.speed import stepping
from scripts.speed.timing import Result, duration, in_turn, once, peak_bytes

_IDS = ("KOutOfN4-v0", "KOutOfN5-v0")
_ENVIRONMENTS = 4096
_STEPS = 100
_SOLVE_SECONDS = 60
_SCORE_SECONDS = 10


def _steps(name: str) -> Result:
    our_player = stepping.player(name, _ENVIRONMENTS, _STEPS)
    their_player = stepping.player("CartPole-v1", _ENVIRONMENTS, _STEPS)
    ours, theirs = in_turn(our_player, their_player, rounds=9)
    components = ids.model_for(name).mechanics.machines
    millions = _ENVIRONMENTS * _STEPS / 1e6
    return Result(
        work=f"Component-steps of {_ENVIRONMENTS:,} {name}",
        peer="steps of CartPole-v1",
        ours=f"{components * millions / ours:.3g}M/s",
        theirs=f"{millions / theirs:.3g}M/s",
        ratio=f"{components * theirs / ours:.2f}x as fast",
    )


def _against_target(work: str, seconds: float, target: float, memory: str = "") -> Result:
    return Result(work, "our target", duration(seconds), duration(target), f"{seconds / target:.2f}x the time", memory)


def _solve_and_score(name: str) -> Iterator[Result]:
    solve = partial(exact.solve, name)
    memory = peak_bytes(solve)  # this run also compiles the solver
    yield _against_target(f"Solve {name}", once(solve), _SOLVE_SECONDS, f"{memory / 1e6:.3g} MB")
    score = partial(baselines.score, name, baselines.heuristic(name, "best-periodic"))
    yield _against_target(f"Score best-periodic on {name}, once solved", once(score), _SCORE_SECONDS)


def k_out_of_n() -> Iterator[Result]:
    for name in _IDS:
        yield _steps(name)
    for name in _IDS:
        yield from _solve_and_score(name)
