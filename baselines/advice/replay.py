"""The backtest: following the advice along real paths, on units that its fit has not seen.

At each reading the advice sees only that unit's past. Maintenance follows the planning time after the first "schedule".
The unit has failed if its path, interpolated, reaches the failure level by then.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from baselines.advice import long_run, sources
from baselines.advice.adviser import Adviser, adviser_for
from baselines.advice.asset import Asset
from baselines.advice.fitting import Fit, machine, series
from baselines.advice.fitting.renewals import Screened
from baselines.advice.readings import Source
from baselines.advice.wear import tracking
from cbm_envs import CBMP
from cbm_envs.core import checks, files
from cbm_envs.engine.compiled import Array
from exact import progress

_FOLDS = 4
_LATEST_START = 0.5  # of the way to failure: a path that starts later is no whole life
_MOST_THRESHOLDS = 5000  # that the yardstick tries
_SIGNIFICANCE = 0.05
_COSTLIER = 1.25  # than the upper end of the promise
_LONG_CYCLE = 2.0  # times the promised one
_ROUNDING = 1e-9


class NoBacktestError(checks.InputError):
    """The readings have no paths that the advice can be replayed on."""


class Life(NamedTuple):
    """A path that reaches the failure level, up to the reading that shows it.

    Attributes:
        places: The place of each reading among the points.
        ages: The unit's age at each reading.
        wear: The readings, as wear.
        failure_age: The age at which the path reaches the failure level.
    """

    places: Array
    ages: Array
    wear: Array
    failure_age: float

    def cycles(self, model: CBMP) -> tuple[Array, Array, Array]:
        """For maintenance that is scheduled at each reading, return the cycle's cost, its length, and if it failed."""
        lengths = self.ages + model.planning_time
        failed = lengths >= self.failure_age * (1 - _ROUNDING)
        downtime = np.maximum(lengths - self.ages[-1], 0)  # from the reading that shows the failure, as in the model
        costs = np.where(failed, model.corrective_cost, model.preventive_cost) + model.revenue * downtime
        return costs, lengths, failed


class Cycle(NamedTuple):
    """How one life went under the advice. `scheduled` is the number of the reading at which it said so."""

    life: Life
    scheduled: int
    cost: float
    length: float
    failed: bool


@dataclasses.dataclass(frozen=True)
class Backtest:
    """How the advice did on real paths, as `backtest` returns it.

    Attributes:
        cost_rate: The total cost over the total time.
        failure_share: The share of the paths that ended in a failure.
        units: The number of paths. A unit that was renewed has one for each life that reaches the failure level.
        failures: The number that ended in a failure.
        left_out: The number of paths that end before the failure level, or start late, and so could not be replayed.
        best_threshold: The best single threshold on the reading, chosen in hindsight on the same paths.
        best_threshold_cost_rate: Its cost rate, which is the yardstick.
        contradicts_promise: Whether the paths had more failures than chance explains, even at the upper end of
            `outlook`'s interval, or cost far more than it promises.
        held_out: Whether each path was advised on by a fit that is known not to have seen it.
    """

    cost_rate: float
    failure_share: float
    units: int
    failures: int
    left_out: int
    best_threshold: float
    best_threshold_cost_rate: float
    contradicts_promise: bool
    held_out: bool
    cycles: list[Cycle] = dataclasses.field(repr=False, compare=False)


def backtest(
    source: Fit | files.PathLike, readings: Source | None = None, *, max_risk: float | None = None, **layout: Any
) -> Backtest:
    """Replay the advice along the paths that reach the failure level.

    The fit's own units are split into four folds. Each is replayed with the advice of a new fit to the other three.

    Args:
        source: A result of `fit`, or a parameter file.
        readings: Other readings to replay. They get the advice of `source` as it is.
        max_risk: A cap on the share of the cycles that end in a failure, as for `advise`.
        **layout: The keywords of `fit` that say how to read `readings`.

    Returns:
        The cost and the failures, beside those of the best threshold in hindsight.

    Raises:
        ValueError: If there are no paths to replay. The message says what is missing.
    """
    adviser = adviser_for(sources.asset_of(source), max_risk)
    screened = sources.readings_of(source, adviser.asset, readings, layout)
    if readings is None and isinstance(source, Fit):
        return across_folds(adviser, source, changes={})
    return on_other_readings(adviser, screened)


def on_other_readings(adviser: Adviser, screened: Screened) -> Backtest:
    """Replay one adviser on all paths."""
    lives = _lives(adviser.asset, screened)
    cycles = _follow(adviser, screened, lives)
    return _summed_up(adviser, screened, cycles, held_out=False)


def across_folds(adviser: Adviser, fit: Fit, changes: dict[str, Any]) -> Backtest:
    """Replay each fold with a fit to the others. `changes` are those that turned the fit's asset into the adviser's."""
    screened = fit.screened
    lives = _lives(adviser.asset, screened)
    folds = _folds(screened)
    # The folds keep the costs, the timing and the gauge, so that their results can be added up.
    kept = ("new_level", "preventive_cost", "corrective_cost", "revenue", "planning_time", "period")
    settings = dataclasses.replace(fit.settings, **{name: fit.asset.parameters[name] for name in kept})

    cycles = []
    problem = ""
    with progress.shown("Backtesting"):
        for fold in range(_FOLDS):
            held_out = [life for life in lives if folds[life.places[0]] == fold]
            if not held_out:
                continue
            progress.report(f"fitting without fold {fold + 1} of {_FOLDS}")
            try:
                other_fit = machine.fit_screened(screened.take(folds != fold), fit.asset.sign, settings)
                other_adviser = Adviser(other_fit.asset.changed(changes), adviser.max_risk)
            except checks.InputError as error:
                problem = str(error)
                continue
            cycles += _follow(other_adviser, screened, held_out)
    if not cycles:
        raise NoBacktestError(
            f"no backtest is possible: without the units that reach the failure level, no fit can be made ({problem})"
        )
    return _summed_up(adviser, screened, cycles, held_out=True)


def _folds(screened: Screened) -> Array:
    """Deal out the units in turn. With fewer units than folds, deal out their lives."""
    points = screened.marked.points
    _, groups = np.unique(points.unit, return_inverse=True)
    if groups.max() + 1 < _FOLDS:
        groups = np.cumsum(~series.continues_series(points)) - 1
    return np.asarray(groups % _FOLDS)


def _lives(asset: Asset, screened: Screened) -> list[Life]:
    """Find the paths that can be replayed, or say why there are none."""
    paths = series.paths_of(asset, screened.marked)
    if (paths.rate != 1).any():
        raise NoBacktestError(
            "no backtest is possible: the units ran at changing production rates, so their paths do not show what "
            "they would have done at the advised rates"
        )
    lives = list(_whole_lives(asset, paths, screened.is_stray))
    if not lives:
        raise NoBacktestError(
            f"no backtest is possible: no unit in {screened.marked.source} is read from early in its life up to the "
            f"failure level of {asset.failure_level:g}"
        )
    return lives


def _whole_lives(asset: Asset, paths: tracking.Paths, is_stray: Array) -> Iterator[Life]:
    failure_wear = asset.model.failure_level
    # A noisy path would cross the failure level by chance. The rising curve nearest to it is the path that counts.
    curve = np.full(len(paths.wear), np.nan)
    curve[~is_stray] = series.rising(paths.take(~is_stray))
    ages = np.nan_to_num(paths.start_age) + paths.elapsed

    starts = np.flatnonzero(paths.is_first)
    for places in np.split(np.arange(len(curve)), starts[1:]):
        sound = places[~is_stray[places]]
        past_failure = np.flatnonzero(curve[sound] >= failure_wear * (1 - _ROUNDING))
        if len(past_failure) == 0 or curve[sound[0]] > _LATEST_START * failure_wear:
            continue
        crossing = sound[past_failure[0] - 1 : past_failure[0] + 1]
        failure_age = float(np.interp(failure_wear, curve[crossing], ages[crossing]))
        shown = places[places <= crossing[1]]
        yield Life(shown, ages[shown], paths.wear[shown], failure_age)


def _follow(adviser: Adviser, screened: Screened, lives: list[Life]) -> list[Cycle]:
    """Walk each life until the advice says "schedule", or the unit has failed."""
    if adviser.model.adjustable_rate:  # the paths ran at full rate, whatever the advice
        adviser = adviser_for(adviser.asset.changed({"adjustable_rate": False}), adviser.max_risk)
    wear_model = adviser.asset.wear_model
    places = np.concatenate([life.places for life in lives])
    paths = series.paths_of(adviser.asset, screened.marked).take(places)
    states = tracking.follow(wear_model, paths, is_stray=screened.is_stray[places]).states
    states = tracking.trusting_exact_readings(wear_model, states, paths.wear)
    asks = adviser.plan.rule.decide(states).schedule | adviser.has_failed(states)

    cycles = []
    for life, asks_of_life in zip(lives, np.split(asks, np.flatnonzero(paths.is_first)[1:]), strict=True):
        asks_of_life[-1] = True  # a failure asks too
        scheduled = int(asks_of_life.argmax())
        cost, length, failed = (figures[scheduled] for figures in life.cycles(adviser.model))
        cycles.append(Cycle(life, scheduled, float(cost), float(length), bool(failed)))
    return cycles


def _best_threshold(model: CBMP, lives: list[Life]) -> tuple[float, float]:
    """Return the wear from which it was best to schedule, in hindsight, and the cost rate of that."""
    highest_so_far = [np.maximum.accumulate(life.wear) for life in lives]
    thresholds = np.unique(np.concatenate(highest_so_far))
    thresholds = thresholds[:: 1 + len(thresholds) // _MOST_THRESHOLDS]
    total_cost = np.zeros(len(thresholds))
    total_time = np.zeros(len(thresholds))
    for life, highest in zip(lives, highest_so_far, strict=True):
        costs, lengths, _ = life.cycles(model)
        scheduled = np.minimum(np.searchsorted(highest, thresholds), len(highest) - 1)
        total_cost += costs[scheduled]
        total_time += lengths[scheduled]
    cost_rates = np.divide(total_cost, total_time, out=np.full(len(thresholds), np.inf), where=total_time > 0)
    best = cost_rates.argmin()
    return float(thresholds[best]), float(cost_rates[best])


def _summed_up(adviser: Adviser, screened: Screened, cycles: list[Cycle], held_out: bool) -> Backtest:
    failures = sum(cycle.failed for cycle in cycles)
    total_time = sum(cycle.length for cycle in cycles)
    cost_rate = sum(cycle.cost for cycle in cycles) / total_time if total_time else np.inf
    all_paths = int((~series.continues_series(screened.marked.points)).sum())
    threshold, yardstick = _best_threshold(adviser.model, [cycle.life for cycle in cycles])

    promise = long_run.outlook_of(adviser)
    highest_share = promise.failure_share_interval[1]
    chance_of_so_many = special.bdtrc(failures - 1, len(cycles), highest_share) if failures else 1.0
    # The paths that reach failure are the fast ones. Each other path is credited with a long, sound cycle.
    left_out = all_paths - len(cycles)
    hopeful_cost = sum(cycle.cost for cycle in cycles) + left_out * adviser.model.preventive_cost
    hopeful_time = total_time + left_out * _LONG_CYCLE * promise.time_to_maintenance
    costs_more = hopeful_cost > _COSTLIER * promise.cost_rate_interval[1] * hopeful_time
    return Backtest(
        cost_rate=float(cost_rate),
        failure_share=failures / len(cycles),
        units=len(cycles),
        failures=failures,
        left_out=left_out,
        best_threshold=float(adviser.asset.reading(threshold)),
        best_threshold_cost_rate=yardstick,
        contradicts_promise=bool(chance_of_so_many < _SIGNIFICANCE or costs_more),
        held_out=held_out,
        cycles=cycles,
    )
