"""How long training and scoring take."""

import contextlib
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import baselines
import exact
from baselines.learning import settings
from baselines.learning import training as trainer
from cbm_envs import CBMP
from scripts.speed.timing import Result, faster, once

_GAP, _SEEDS = 0.01, range(200, 206)  # not those on which the settings were tuned
_LOOKS = 200  # at the gap, over a whole budget


class _ReachedError(Exception):
    pass


def _time_to_gap(chosen: settings.Settings, seed: int) -> float:
    """The seconds of training until the policy is first within 1%. The looks at the gap are not timed."""
    looks, paused = [0], [0.0]

    def watch(steps: int, current: Callable[[], Any]) -> None:
        if steps >= looks[0] * chosen.steps / _LOOKS:
            start, looks[0] = time.perf_counter(), looks[0] + 1
            gap = exact.evaluate(CBMP(), current()).gap
            paused[0] += time.perf_counter() - start
            if gap is not None and gap <= _GAP:
                raise _ReachedError

    start = time.perf_counter()
    with contextlib.suppress(_ReachedError):
        trainer.learn(CBMP(), "ppo", chosen, seed, watch)
        raise RuntimeError(f"seed {seed} never came within {_GAP:.0%}")
    return time.perf_counter() - start - paused[0]


def training() -> Iterator[Result]:
    """Without grouping, the shipped settings are those of release 1.0."""
    baselines.train("CBMP-v0", "ppo", steps=1, grouped=True, n_steps=4)  # loads torch, and compiles
    shipped, released = (settings.tuned(CBMP(), "ppo", changes) for changes in ({}, {"grouped": False}))
    ours, theirs = (float(np.mean([_time_to_gap(own, seed) for seed in _SEEDS])) for own in (shipped, released))
    yield faster("PPO to a gap of 1% on CBMP-v0", "the settings of release 1.0", (ours, theirs))


def scoring() -> Iterator[Result]:
    agent = baselines.pretrained("CBMP-v0")
    trial = partial(baselines.simulate, "CBMP-v0", agent, steps=4_000_000)
    found = trial()
    needed = (np.ptp(found.interval) / 2 / found.value / 5e-4) ** 2 * once(trial)  # the error falls with the root
    score = partial(exact.evaluate, "CBMP-v0", agent)
    peer = "simulation to ±0.05%, extrapolated"
    yield faster("Score a CBMP-v0 agent exactly", peer, (min(once(score) for _ in range(25)), needed), score)

    by_regret = partial(baselines.score, "CBMP-v0", lambda seen, state=None: (agent(seen), seen))
    result = by_regret()
    assert result.gap_bounds is not None
    work = f"Score it by regret, as if it were recurrent, to ±{50 * np.ptp(result.gap_bounds):.3f} points"
    yield faster(work, peer, (once(by_regret), needed))
