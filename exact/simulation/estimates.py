"""Estimates a policy's value from its rewards, or from its regrets."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from cbm_envs.core.model import Model
from cbm_envs.engine.compiled import Array
from exact import progress
from exact.policies import Policy
from exact.results import Regrets
from exact.simulation import averages
from exact.simulation.players import NativePlayer, Player
from exact.simulation.recorders import Steps

_STEPS = 4_000_000
_CHAINS = 512
_COPIES = 32  # of a stack of wrappers, which steps one environment at a time
_LONGEST_CHAIN = 2**17  # steps, unless more are asked for
_LONGEST_RUN = 2_000_000  # steps through wrappers


@dataclass(frozen=True)
class Estimate:
    """A simulated value, as `baselines.simulate` returns it.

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


def default_steps(model: Model) -> int:
    """Return the usual length of a simulation. A step of a large fleet takes longer, and says more."""
    return _STEPS // math.ceil(model.mechanics.machines / 2)


def chains_for(model: Model, is_plain: bool = True) -> int:
    """Return how many environments a simulation should run side by side."""
    return max(min(_CHAINS if is_plain else _COPIES, _CHAINS // math.ceil(model.mechanics.machines / 2)), 16)


def _regrets_of(regrets: Regrets, steps: Steps) -> Array:
    taken, scores = steps.taken, np.zeros(steps.taken.shape)
    decisions = regrets.model.mechanics.decode(steps.actions[taken], int(taken.sum()))
    scores[taken] = regrets.of_states(steps.states[taken], steps.notes[taken], decisions)
    return scores


def estimate(
    player: Player,
    steps: tuple[int, int],
    confidence: float = 0.95,
    regrets: Regrets | None = None,
    precision: Callable[[float], float] = lambda value: 0.0,
    patient: bool = True,
) -> Estimate:
    """Play `count` environments for the least of `steps`, and up to the most until `precision(value)` is reached.

    A `patient` run goes on far longer if it has not forgotten its start, and warns if it never does.
    """
    mechanics = player.model.mechanics
    sign = -1 if player.model.maximise else 1
    score: Callable[[Steps], Array] = lambda steps: -steps.rewards  # noqa: E731
    base, rare_step = 0.0, mechanics.largest_reward
    if regrets is not None:
        base, rare_step, score = regrets.base, regrets.base * mechanics.period, partial(_regrets_of, regrets)
    longest = min(_LONGEST_CHAIN * _CHAINS // (player.count * mechanics.machines), _LONGEST_CHAIN)
    longest = longest if player.is_native else _LONGEST_RUN // player.count
    limit = max(4 * steps[1] // player.count, longest * patient)
    budget = averages.Budget(*steps, limit, lambda mean: precision(base + sign * mean))
    with progress.shown("Simulating"):
        progress.report(f"{player.count} environment{'s' * (player.count > 1)}, up to {steps[1]:,} steps")
        average = averages.long_run(player, score, rare_step, budget, confidence)

    value, warning = base + sign * average.value + 0.0, ""
    if average.reach == math.inf:
        warning = (
            f"the run had not forgotten its start after {average.steps:,} steps, so the value is only a rough guide "
            "and has no interval; ask for more steps, or use a longer period"
        )
    if warning and patient:
        warnings.warn(warning, RuntimeWarning, stacklevel=3)
    metrics = dict(zip(mechanics.dynamics.info_keys, average.info.tolist(), strict=True))
    return Estimate(value, (value - average.reach, value + average.reach), metrics, average.steps, warning)


def of_policy(
    policy: Policy,
    seed: int,
    steps: int,
    confidence: float = 0.95,
    regrets: Regrets | None = None,
    patient: bool = True,
) -> Estimate:
    """Estimate the value of a solver's own policy, which needs neither probing nor wrappers."""
    player = NativePlayer(policy, chains_for(policy.model), seed)
    return estimate(player, (steps, steps), confidence, regrets, patient=patient)
