"""A long-run average from simulated chains, with an interval that can be trusted.

Each chain is *marked* at its first renewal after each of a geometric series of times. Only what lies between two marks
is scored, so every cycle counts whole, however long it is. The first eighth of the run is left out. The run goes on
until it has enough cycles, and until its earlier and later parts agree, in the rewards and in the observations. A
chain that has stopped changing is taken to be at rest for ever. The interval comes from the spread between chains, or
between stretches of time, and is widened for a costly kind of step that was too rare to be seen.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from cbm_envs.engine.compiled import Array, jit
from exact.simulation.players import Player
from exact.simulation.recorders import Steps

_STEPS, _TIME, _CYCLES, _SCORE, _INFO = range(5)  # columns of totals; the entries of info and of observations follow
_MARKS_A_DOUBLING, _WINDOW, _LATE = 8, 24, 8  # marks; the window spans three doublings, and its late part one
_MOST_MARKS = 200
_SHORTEST_RUN, _LEAST_CYCLES, _MANY_CHAINS = 256, 200, 16
_WATCHED = 12  # entries of the observation
_DRIFT = 3.0  # standard errors
_BLOCK_NUMBERS = 400_000


class Average(NamedTuple):
    """A score per time unit. `reach` is the half-width of its interval, and infinite if the run never settled."""

    value: float
    reach: float
    info: Array  # each entry per time unit
    steps: int


class Budget(NamedTuple):
    """Steps to score over all chains: `least`, and up to `most` while the reach is above `precision(value)`."""

    least: int
    most: int
    limit: int  # for one chain, when the run does not settle
    precision: Callable[[float], float] = lambda value: 0.0


@jit
def _add(steps: Steps, scores: Array, due: Array, totals: Array, marks: Array, reached: Array, still: Array) -> None:
    """Add a block of steps to each chain's totals. `still` holds the totals since the state last changed."""
    times, chains, keys = steps.info.shape
    row = np.empty(totals.shape[1])
    for chain in range(chains):
        for t in range(times):
            if not steps.taken[t, chain]:
                continue
            renewed = steps.renewed[t, chain]
            row[_STEPS], row[_TIME], row[_CYCLES], row[_SCORE] = 1, steps.durations[t, chain], renewed, scores[t, chain]
            for j in range(keys):
                row[_INFO + j] = steps.info[t, chain, j]
            for j in range(len(row) - _INFO - keys):
                row[_INFO + keys + j] = steps.observations[t, chain, j]
            moved = renewed
            for j in range(steps.states.shape[2] if t else 0):
                moved |= steps.states[t, chain, j] != steps.states[t - 1, chain, j]
            for j in range(len(row)):
                totals[chain, j] += row[j]
                still[chain, j] = 0.0 if moved else still[chain, j] + row[j]
            while renewed and reached[chain] < due.shape[1] and totals[chain, _STEPS] >= due[chain, reached[chain]]:
                marks[chain, reached[chain]] = totals[chain]
                reached[chain] += 1


class _Tally:
    def __init__(self, chains: int, columns: int, first_run: float, rng: np.random.Generator) -> None:
        # The jitter keeps chains with one common rhythm from being marked at one phase of it.
        phases = (np.arange(_MOST_MARKS) + rng.random((chains, 1))) / _MARKS_A_DOUBLING
        self.due = first_run / 8 * 2**phases + 32 * rng.random((chains, 1))
        self.totals, self.still = np.zeros((2, chains, columns))
        self.marks, self.reached = np.zeros((chains, _MOST_MARKS, columns)), np.zeros(chains, np.intp)
        self._states: Array | None = None

    def add(self, steps: Steps, scores: Array) -> None:
        if self._states is not None:
            self.still[(steps.states[0] != self._states).any(axis=1)] = 0
        self._states = steps.states[-1]
        _add(steps, scores, self.due, self.totals, self.marks, self.reached, self.still)

    def window(self) -> Array | None:
        """Return the totals [chain, stretch, column] between the latest marks that every chain has reached."""
        steps = self.totals[:, _STEPS]
        resting = self.still[:, _STEPS] >= steps * 15 / 16
        last = int(np.where(resting, (self.due <= steps[:, None]).sum(axis=1), self.reached).min()) - 1
        if last < _WINDOW:
            return None
        span = slice(last - _WINDOW, last + 1)
        stretches, per_step = np.diff(self.marks[:, span], axis=1), self.still[resting] / self.still[resting, :1]
        per_step[:, _CYCLES] = 1
        stretches[resting] = np.diff(self.due[resting, span])[:, :, None] * per_step[:, None]
        return stretches


def _drifts(stretches: Array) -> bool:
    """Say whether any mean per step differs between the window's early and late parts."""
    steps, late = stretches[..., _STEPS], np.arange(_WINDOW) >= _WINDOW - _LATE
    parts = np.where(late, steps[:, late].sum(), -steps[:, ~late].sum())
    if not parts.all():
        return True
    means = stretches.sum(axis=(0, 1)) / steps.sum()
    differences = (stretches - steps[..., None] * means) / parts[:, None]
    units = differences.sum(axis=1) if len(steps) >= _MANY_CHAINS else np.concatenate(differences)
    allowed = _DRIFT * np.sqrt((units**2).sum(axis=0)) + 1e-9 * np.abs(means)
    return bool((np.abs(units.sum(axis=0)) > allowed)[_SCORE:].any())


def _spread(residuals: Array, times: Array) -> tuple[float, float]:
    """Return the variance of a sum of independent units of unequal length, and its degrees of freedom."""
    count = max(times.sum() ** 2 / (times**2).sum(), 2)
    return float((residuals**2).sum() * count / (count - 1)), float(count - 1)


def _average(stretches: Array, keys: int, rare_step: float, confidence: float) -> Average:
    totals, times = stretches.sum(axis=(0, 1)), stretches[..., _TIME]
    value = totals[_SCORE] / totals[_TIME]
    residuals = stretches[..., _SCORE] - value * times
    axis = 1 if len(times) >= _MANY_CHAINS else ()
    variance, freedom = _spread(residuals.sum(axis=axis), times.sum(axis=axis))
    over_time = _spread(residuals.sum(axis=0), times.sum(axis=0))
    if over_time[0] > 2.5 * variance:  # the chains are not independent: one draw of the policy's may serve them all
        variance, freedom = over_time
    z = special.stdtrit(freedom, (1 + confidence) / 2)
    # As in the score interval of a Poisson count, which has a width even where the count is 0.
    reach = z * math.sqrt(variance + (z * rare_step / 2) ** 2) + z * z * rare_step / 2
    info = totals[_INFO : _INFO + keys] / totals[_TIME]
    return Average(float(value), float(reach / totals[_TIME]), info, round(totals[_STEPS]))


def long_run(
    player: Player, score: Callable[[Steps], Array], rare_step: float, budget: Budget, confidence: float
) -> Average:
    """Play until the average of `score` per time unit has settled.

    The interval allows for an unseen kind of step that scores `rare_step`, or as much as the largest seen.
    """
    first_run = max(budget.least / player.count * 8 / 7, _SHORTEST_RUN)
    tally, block, average = None, 16, None
    while tally is None or tally.totals[:, _STEPS].max() < max(budget.limit, 2 * first_run):
        steps = player.play(block)
        scores, keys = score(steps), steps.info.shape[2]
        columns = _INFO + keys + min(steps.observations.shape[2], _WATCHED)
        tally = tally or _Tally(player.count, columns, first_run, np.random.default_rng(0))
        tally.add(steps, scores)
        rare_step = max(rare_step, float(np.abs(scores).max()))
        numbers = sum(array[0].size for array in steps)
        block = int(np.clip(_BLOCK_NUMBERS // numbers, 16, tally.totals[:, _STEPS].min() // 16 + 16))

        stretches = tally.window()
        if stretches is None or stretches[..., _CYCLES].sum() < max(_LEAST_CYCLES, player.count) or _drifts(stretches):
            continue
        average = _average(stretches, keys, rare_step, confidence)
        precise = average.reach <= budget.precision(average.value)
        if average.steps >= (budget.least if precise else budget.most):
            return average
    if average is not None:
        return average
    totals = tally.totals.sum(axis=0) / tally.totals[:, _TIME].sum()
    return Average(float(totals[_SCORE]), math.inf, totals[_INFO : _INFO + keys], round(tally.totals[:, _STEPS].sum()))
