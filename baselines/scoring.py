"""Scores any policy: exactly where that is possible, and by simulation where it is not."""

from dataclasses import dataclass
from typing import Any

import exact
from baselines.simulation import DEFAULT_STEPS, simulate
from cbm_envs.checks import TooLargeError
from cbm_envs.model import Model
from exact import solvers
from exact.policies import NotDeterministicError

EXACT, SIMULATED = "exact", "simulated"


@dataclass(frozen=True)
class Score:
    value: float
    gap: float | None  # None where the model is too large to solve
    optimum: float | None
    method: str
    interval: tuple[float, float] | None  # 95%, of a simulated value
    metrics: dict[str, float]


def simulated(model: Model, policy: Any, seed: int = 0, steps: int = DEFAULT_STEPS, sample: bool = False) -> Score:
    estimate = simulate(model, policy, seed, steps=steps, deterministic=not sample)
    try:
        best = solvers.optimum(model)
    except TooLargeError:
        return Score(estimate.value, None, None, SIMULATED, estimate.interval, estimate.metrics)
    gap = solvers.gap(best, estimate.value)
    return Score(estimate.value, gap, best.value, SIMULATED, estimate.interval, estimate.metrics)


def score(model: Model, policy: Any, seed: int = 0, steps: int = DEFAULT_STEPS) -> Score:
    try:
        result = exact.evaluate(model, policy)
    except (NotDeterministicError, TooLargeError):
        return simulated(model, policy, seed, steps)
    return Score(result.value, result.gap, result.optimum, EXACT, None, result.metrics)
