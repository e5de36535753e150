"""Units that differ and age: the solver against mdpsolver, its growth, and the environments against CartPole."""

from collections.abc import Iterator
from functools import partial

import exact
from cbm_envs import Ageing
from scripts.speed import solving, stepping
from scripts.speed.timing import Result, in_turn, slower


def _growth(work: str, model: Ageing, peer: str, other: Ageing, rounds: int) -> Result:
    solve = partial(exact.solve, model)
    return slower(work, peer, in_turn(solve, partial(exact.solve, other), rounds), solve)


def ageing() -> Iterator[Result]:
    yield stepping.against_cartpole("CBMAgeing-v0")
    # Shorter periods give more ages of the same kind. A higher `max_age` would add only old ones, which are cheaper.
    many_ages = Ageing(period=0.05, planning_time=0.5)
    yield _growth("Solve Ageing with 4,000 ages", many_ages, "400 ages", Ageing(period=0.5, planning_time=5), 3)
    large = Ageing(level_step=0.25, period=0.5)
    yield _growth("Solve Ageing, 400 levels by 400 ages", large, "CBMAgeing-v0", Ageing(), 1)


def against_mdpsolver() -> Iterator[Result]:
    """Each run of the peer takes most of a minute, and value iteration far longer, so one method is timed."""
    yield solving.against_mdpsolver("Solve CBMAgeing-v0", Ageing(), methods=[("mpi", 100)])
