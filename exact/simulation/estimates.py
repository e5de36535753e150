"""Estimates a policy's value, from its rewards or from its regrets.

For a long-run average, a run goes on until it has enough cycles, and until its earlier and later parts agree, which
shows that it has forgotten its start. A run that reaches its limit before that has no interval.

For a discounted objective, the estimate is the mean discounted total of whole episodes from the model's start.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cbm_envs.core import checks
from cbm_envs.core.model import Model
from cbm_envs.engine.compiled import Array
from exact import progress
from exact.policies import Policy
from exact.results import Regrets
from exact.simulation import budgets, discounting, intervals
from exact.simulation.budgets import Budget
from exact.simulation.episodes import EpisodeTally
from exact.simulation.intervals import Average, RareEvents
from exact.simulation.players import NativePlayer, Player
from exact.simulation.steps import Steps
from exact.simulation.tally import CYCLES, INFO, SCORE, STEPS, TIME, Tally

_FEWEST_CYCLES = 40  # for any interval
_ENOUGH_CYCLES = 200  # to stop before the limit
_SHORTEST_BLOCK = 16  # steps of each chain, between two looks at the totals
_BLOCK_NUMBERS = 400_000  # in the record of one block, which then fits in the processor's cache


@dataclass(frozen=True)
class Estimate:
    """A simulated value, as `baselines.simulate` returns it.

    Attributes:
        value: The estimate, in the units of the model's objective.
        interval: The confidence interval. It is infinite if the run was too short to give an honest one.
        metrics: The mean of each entry of `info`, in the same unit of time as the value. With a discount, it is
            the mean discounted total.
        steps: The number of steps that were scored.
        warning: Empty, or why there is no interval.
        objective: What the value measures, in words.
    """

    value: float
    interval: tuple[float, float]
    metrics: dict[str, float]
    steps: int
    warning: str = ""
    objective: str = ""


class RewardScorer:
    """Scores each step by its cost, which is minus its reward."""

    base = 0.0  # the value of a policy whose steps all score 0

    def __init__(self, model: Model) -> None:
        self.model = model
        self.largest_loss = model.mechanics.largest_loss

    def scores(self, steps: Steps) -> Array:
        """Return the score of each step. Less is better."""
        return -steps.rewards

    def weighted_scores(self, steps: Steps) -> Array:
        """Return what each step adds to the discounted score of its episode."""
        return np.asarray(steps.weights * self.scores(steps))

    def rare_events(self, size: float) -> RareEvents:
        """Return how far an unseen event of this size could move the total score."""
        return RareEvents(down=size, up=size)

    def unmet_loss(self) -> float:
        """Return what events that are larger than `largest_loss`, and were not met, could add to the total score."""
        return 0.0


class RegretScorer(RewardScorer):
    """Scores each step by its regret, which has far less noise. Against the true optimum, no regret is negative."""

    def __init__(self, regrets: Regrets, against_optimum: bool) -> None:
        super().__init__(regrets.model)
        self.base = regrets.base
        self.largest_loss = regrets.worst()
        self._regrets = regrets
        self._against_optimum = against_optimum
        self._rng = np.random.default_rng(0)

    def scores(self, steps: Steps) -> Array:
        """Return the regret of each step."""
        taken = steps.taken
        regrets = np.zeros(taken.shape)
        if taken.any():
            decisions = self.model.mechanics.decode(steps.actions[taken], int(taken.sum()))
            regrets[taken] = self._regrets.of_states(steps.states[taken], steps.notes[taken], decisions)
        return regrets

    def weighted_scores(self, steps: Steps) -> Array:
        """Return weighted regrets. Of the light steps only a random few are priced, and they count for the others."""
        weights = np.maximum(steps.weights, discounting.LIGHT_WEIGHT)
        is_drawn = self._rng.random(weights.shape) * weights < steps.weights
        priced = steps.taken & is_drawn
        if priced.any():
            decisions = self.model.mechanics.decode(steps.actions[priced], int(priced.sum()))
            self._regrets.count(steps.states[priced], decisions, weights[priced])
        return np.asarray(weights * self.scores(steps._replace(taken=priced)))

    def unmet_loss(self) -> float:
        """The regrets know which events are rare."""
        return self._regrets.unmet_loss()

    def rare_events(self, size: float) -> RareEvents:
        """Return how far an unseen run of mistakes of this size could move the total regret."""
        return RareEvents(down=0.0 if self._against_optimum else size, up=size)


def _as_estimate(scorer: RewardScorer, average: Average, totals: Array, warning: str = "") -> Estimate:
    """Turn an average score into the model's objective. `totals` are the tally's columns, over the scored steps."""
    if scorer.model.maximise:
        value = scorer.base - average.value
        interval = (scorer.base - average.high, scorer.base - average.low)
    else:
        value = scorer.base + average.value
        interval = (scorer.base + average.low, scorer.base + average.high)
    keys = scorer.model.mechanics.dynamics.info_keys
    means = totals[INFO : INFO + len(keys)] / totals[TIME]
    metrics = dict(zip(keys, means.tolist(), strict=True))
    return Estimate(value, interval, metrics, round(totals[STEPS]), warning, scorer.model.describe_objective())


def _unsettled(scorer: RewardScorer, tally: Tally) -> Estimate:
    """The plain mean of a run that gave no interval."""
    totals = tally.totals.sum(axis=0)
    average = Average(float(totals[SCORE] / totals[TIME]), -math.inf, math.inf)
    warning = (
        f"the run had too few cycles, or had not forgotten its start, after {totals[STEPS]:,.0f} steps, so the value "
        "is only a rough guide and has no interval; ask for more steps, or use a longer period"
    )
    return _as_estimate(scorer, average, totals, warning)


def _next_block(steps: Steps, played: int) -> int:
    """Blocks grow with the run, so that it passes its goal by a sixteenth at the most."""
    # The blocks decide where a seeded run stops, so this count stays as it was released.
    counted = [array for name, array in steps._asdict().items() if name not in ("ages", "ended", "weights")]
    numbers_a_step = sum(array[0].size for array in counted)
    longest = _SHORTEST_BLOCK + played // 16
    return int(np.clip(_BLOCK_NUMBERS // numbers_a_step, _SHORTEST_BLOCK, longest))


def _run(
    player: Player, scorer: RewardScorer, budget: Budget, confidence: float, is_enough: Callable[[Estimate], bool]
) -> Estimate:
    tally = Tally(player.model, player.count, budget.first_window(player.count))
    chain_limit = max(budget.limit // player.count, 1)
    event_size = scorer.largest_loss
    block = _SHORTEST_BLOCK
    played = 0
    latest = None
    while played < chain_limit:
        steps = player.play(min(block, chain_limit - played))
        scores = scorer.scores(steps)
        tally.add(steps, scores)
        event_size = max(event_size, float(np.abs(scores).max()))
        played += len(steps.taken)
        block = _next_block(steps, played)

        stretches = tally.new_window()
        if stretches is None:
            continue
        totals = stretches.sum(axis=(0, 1))
        if totals[CYCLES] < max(_FEWEST_CYCLES, player.count) or intervals.drifts(stretches):
            continue
        average = intervals.average(stretches, scorer.rare_events(event_size), confidence)
        latest = _as_estimate(scorer, average, totals)
        if totals[CYCLES] >= _ENOUGH_CYCLES and latest.steps >= budget.least and is_enough(latest):
            break
    return latest or _unsettled(scorer, tally)


def _of_episodes(scorer: RewardScorer, tally: EpisodeTally, confidence: float) -> Estimate:
    """The mean of the whole rounds so far."""
    scores = tally.scores
    if scores.size < budgets.FEWEST_EPISODES:
        warning = (
            f"the run had only {scores.size} whole episodes, so the value is only a rough guide and has no interval; "
            "ask for more steps"
        )
        return _as_estimate(scorer, Average(float(scores.mean()), -math.inf, math.inf), tally.totals, warning)

    deviations = np.abs(scores - scores.mean())
    event_size = max(scorer.largest_loss, float(deviations.max()))
    value, low, high = intervals.ratio(scores, np.ones(scores.shape), scorer.rare_events(event_size), confidence)
    # The steps after an episode were taken to be like its last.
    tail_error = 2 * scorer.model.mechanics.largest_reward * discounting.tail_weight(scorer.model)
    low -= tail_error
    high += tail_error
    unmet = scorer.unmet_loss() / scores.size
    return _as_estimate(scorer, Average(value, low, high + unmet), tally.totals)


def _run_episodes(
    player: Player, scorer: RewardScorer, budget: Budget, confidence: float, is_enough: Callable[[Estimate], bool]
) -> Estimate:
    tally = EpisodeTally(player.count, len(player.model.mechanics.dynamics.info_keys))
    chain_limit = max(budget.limit // player.count, 1)
    length = discounting.episode_length(player.model)
    block = _SHORTEST_BLOCK
    played = 0
    next_look = budgets.FEWEST_ROUNDS
    while played < chain_limit:
        to_end_of_round = length - played % length  # no steps are wasted if the run stops there
        steps = player.play(min(block, chain_limit - played, to_end_of_round))
        tally.add(steps, scorer.weighted_scores(steps))
        played += len(steps.taken)
        block = _next_block(steps, played)

        if tally.rounds < next_look:
            continue
        next_look = tally.rounds + 1 + tally.rounds // 16
        latest = _of_episodes(scorer, tally, confidence)
        if not latest.warning and latest.steps >= budget.least and is_enough(latest):
            return latest
    if tally.rounds == 0:
        raise checks.InputError(
            f"{played * player.count:,} steps gave no whole episodes, as one takes up to {length:,} steps at this "
            f"discount; ask for at least steps={length * max(player.count, budgets.FEWEST_EPISODES):,}"
        )
    return _of_episodes(scorer, tally, confidence)


def estimate(
    player: Player,
    scorer: RewardScorer,
    budget: Budget,
    confidence: float = 0.95,
    is_enough: Callable[[Estimate], bool] = lambda estimate: True,
    warn: bool = True,
) -> Estimate:
    """Play until the run has settled and its estimate `is_enough`, or until the budget's limit.

    With `warn`, a run that never settles also gives a RuntimeWarning.
    """
    with progress.shown("Simulating"):
        progress.report(f"{player.count} at once, for {budget.least:,} steps or more")
        run = _run if player.model.mechanics.discount is None else _run_episodes
        result = run(player, scorer, budget, confidence, is_enough)
    if result.warning and warn:
        warnings.warn(result.warning, RuntimeWarning, stacklevel=3)
    return result


def _chains(model: Model, steps: int) -> int:
    if model.mechanics.discount is None:
        return budgets.chains_for(model)
    return budgets.chains_for(model, steps=steps)  # each chain must finish its episodes


def of_policy(
    policy: Policy,
    seed: int,
    steps: int,
    confidence: float = 0.95,
    regrets: Regrets | None = None,
    patient: bool = True,
) -> Estimate:
    """Estimate the value of a solver's own policy, which needs neither probing nor wrappers.

    A `patient` run goes on far past `steps` if it has not forgotten its start, and warns if it never does.
    """
    model = policy.model
    player = NativePlayer(policy, _chains(model, steps), seed)
    scorer = RewardScorer(model) if regrets is None else RegretScorer(regrets, against_optimum=False)
    budget = budgets.until_settled(steps, steps, player) if patient else budgets.at_least(steps, player)
    return estimate(player, scorer, budget, confidence, warn=patient)
