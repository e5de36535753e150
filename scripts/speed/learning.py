"""How long training and scoring take."""

import contextlib
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import baselines
import exact
from baselines.learning import training as trainer
from baselines.learning import tuning
from cbm_envs import CBMP
from scripts.speed.timing import Result, faster, once, shortest

_GAP = 0.01
_SEEDS = range(200, 206)  # not those on which the settings were tuned
_LOOKS = 200  # at the gap, over a whole budget


class _ReachedError(Exception):
    pass


class _GapWatcher:
    """Ends the training when the policy first comes within the gap, and keeps the time that its looks took."""

    def __init__(self, budget: int) -> None:
        self._interval = budget / _LOOKS
        self._looks = 0
        self.seconds = 0.0

    def __call__(self, steps: int, current_agent: Callable[[], Any]) -> None:
        if steps < self._looks * self._interval:
            return
        self._looks += 1
        start = time.perf_counter()
        gap = exact.evaluate(CBMP(), current_agent()).gap
        self.seconds += time.perf_counter() - start
        if gap is not None and gap <= _GAP:
            raise _ReachedError


def _time_to_gap(algorithm: str, seed: int) -> float:
    settings = tuning.tuned(CBMP(), algorithm)
    watcher = _GapWatcher(settings.steps)
    start = time.perf_counter()
    with contextlib.suppress(_ReachedError):
        trainer.learn(CBMP(), algorithm, settings, seed, watcher)
        raise RuntimeError(f"{algorithm} with seed {seed} never came within {_GAP:.0%}")
    return time.perf_counter() - start - watcher.seconds


def _mean_time_to_gap(algorithm: str) -> float:
    return float(np.mean([_time_to_gap(algorithm, seed) for seed in _SEEDS]))


def training() -> Iterator[Result]:
    baselines.train("CBMP-v0", "ppo-grouped", steps=100_000, n_steps=4)  # loads torch, and compiles
    seconds = (_mean_time_to_gap("ppo-grouped"), _mean_time_to_gap("ppo"))
    yield faster("ppo-grouped to a gap of 1% on CBMP-v0", "ppo, which is SB3's", seconds)


class _AsIfRecurrent:
    def __init__(self, agent: Any) -> None:
        self._agent = agent

    def predict(self, observation: Any, state: Any = None, episode_start: Any = None) -> tuple[Any, Any]:
        return self._agent(observation), observation


def scoring() -> Iterator[Result]:
    agent = baselines.pretrained("CBMP-v0")
    simulate = partial(baselines.simulate, "CBMP-v0", agent)
    estimate = simulate()
    relative_error = np.ptp(estimate.interval) / 2 / estimate.value
    extrapolated = once(simulate) * (relative_error / 5e-4) ** 2  # the error falls with the root of the time
    peer = "simulation to ±0.05%, extrapolated"

    exactly = partial(exact.evaluate, "CBMP-v0", agent)
    yield faster("Score a CBMP-v0 agent exactly", peer, (shortest(exactly, 25), extrapolated), exactly)

    by_regret = partial(baselines.score, "CBMP-v0", _AsIfRecurrent(agent))
    gap_bounds = by_regret().gap_bounds
    assert gap_bounds is not None
    work = f"Score it by regret, as if it were recurrent, to ±{50 * np.ptp(gap_bounds):.3f} points"
    yield faster(work, peer, (once(by_regret), extrapolated))
