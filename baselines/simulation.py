"""Estimates a policy's value from its rewards, or from its regrets."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cbm_envs import ids
from cbm_envs.core import checks
from cbm_envs.engine.compiled import Array
from exact import progress
from exact.play import averages
from exact.play.examination import Examination
from exact.play.taps import Steps
from exact.results import Regrets

DEFAULT_STEPS = 4_000_000
CHAINS = 512
COPIES = 32  # of a stack of wrappers, which steps one environment at a time
_LONGEST_CHAIN = 2**17  # steps, unless more are asked for
_LONGEST_RUN = 2_000_000  # steps through wrappers


@dataclass(frozen=True)
class Estimate:
    """A simulated value, as `simulate` returns it.

    Attributes:
        value: The estimate, in the units of the model's objective.
        interval: The confidence interval. It is infinite if the run was too short to give an honest one.
        metrics: The mean of each entry of `info`, in the same unit of time as the value.
        steps: The number of steps that were scored.
        warning: Empty, or why there is no interval.
    """

    value: float
    interval: tuple[float, float]
    metrics: dict[str, float]
    steps: int
    warning: str = ""


def _regrets_of(regrets: Regrets, steps: Steps) -> Array:
    taken, scores = steps.taken, np.zeros(steps.taken.shape)
    decisions = regrets.model.mechanics.decode(steps.actions[taken], int(taken.sum()))
    scores[taken] = regrets.of_states(steps.states[taken], steps.notes[taken], decisions)
    return scores


def estimate(
    examination: Examination,
    count: int,
    steps: tuple[int, int],
    confidence: float = 0.95,
    regrets: Regrets | None = None,
    precision: Callable[[float], float] = lambda value: 0.0,
) -> Estimate:
    """Play `count` environments for the least of `steps`, and up to the most until `precision(value)` is reached."""
    stack, mechanics = examination.stack, examination.stack.played.mechanics
    game, sign = stack.game(count, examination.seed), -1 if stack.played.maximise else 1
    score: Callable[[Steps], Array] = lambda steps: -steps.rewards  # noqa: E731
    base, rare_step = 0.0, mechanics.largest_reward
    if regrets is not None:
        base, rare_step, score = regrets.base, regrets.base * mechanics.period, partial(_regrets_of, regrets)
    limit = max(4 * steps[1] // game.count, _LONGEST_CHAIN if stack.is_plain else _LONGEST_RUN // game.count)
    budget = averages.Budget(*steps, limit, lambda mean: precision(base + sign * mean))
    with progress.shown("Simulating"):
        progress.report(f"{game.count} environment{'s' * (game.count > 1)}, up to {steps[1]:,} steps")
        average = averages.long_run(game, examination.actor, score, rare_step, budget, confidence)

    value, warning = base + sign * average.value + 0.0, ""
    if average.reach == math.inf:
        warning = (
            f"the run had not forgotten its start after {average.steps:,} steps, so the value is only a rough guide "
            "and has no interval; ask for more steps, or use a longer period"
        )
        warnings.warn(warning, RuntimeWarning, stacklevel=3)
    metrics = dict(zip(mechanics.dynamics.info_keys, average.info.tolist(), strict=True))
    return Estimate(value, (value - average.reach, value + average.reach), metrics, average.steps, warning)


def simulate(
    env: ids.Target,
    policy: Any,
    seed: int = 0,
    *,
    steps: int = DEFAULT_STEPS,
    confidence: float = 0.95,
    deterministic: bool = True,
) -> Estimate:
    """Estimate a policy's value from its rewards alone, with no use of the optimum.

    The machines are never restarted, and only whole cycles from renewal to renewal are scored. The run goes on until it
    shows that it has forgotten its start. If it cannot, there is a warning, and the interval is infinite.

    Args:
        env: An id, a model, or an environment with any wrappers. It is left as it was.
        policy: Any form that `score` takes.
        seed: Seeds the environments, and the global generators while the policy plays.
        steps: The least number of steps to score, over all environments.
        confidence: That of the interval.
        deterministic: Passed to the policy if it takes that argument.

    Returns:
        The estimate with its interval.

    Raises:
        ValueError: If the policy does not fit the environment.

    Examples:
        >>> low, high = simulate("CBM-v0", lambda seen: seen[:, 0] >= 0.702, steps=200_000).interval
        >>> low < 0.4085 < high
        True
    """
    if not 0 < checks.number("confidence", confidence, 0, 1) < 1:
        raise checks.refuse("confidence", confidence, "between 0 and 1")
    steps, examination = checks.integer("steps", steps, 1), Examination(env, policy, seed, deterministic)
    with examination.contained():
        count = examination.most_environments(CHAINS if examination.stack.is_plain else COPIES, written_for=CHAINS)
        return estimate(examination, count, (steps, steps), confidence)
