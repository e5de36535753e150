"""The exact value of any policy on a small fleet. It need not treat the units alike."""

import math
from functools import partial

import numpy as np

from cbm_envs import Fleet
from cbm_envs.core.checks import InputError, TooLargeError
from cbm_envs.core.pictures import Decide
from cbm_envs.engine.compiled import Array
from exact.fleet import joint
from exact.fleet.joint import Chain, Space
from exact.fleet.periods import Period, check_unit_size, has_free_rates, period_of
from exact.results import Measurement, Regrets, Solution

MAX_STATES = 8_000_000
_MAX_WORK, _MAX_FREE_WORK = 250_000_000, 15_000_000  # states times levels
_MAX_UNITS = 12


def check_size(model: Fleet) -> None:
    """Refuse a fleet whose joint states would not fit."""
    check_unit_size(model)
    size, states = model.mechanics.levels + 1, joint.state_count(model)
    most = min(MAX_STATES, (_MAX_FREE_WORK // model.units if has_free_rates(model) else _MAX_WORK) // size)
    if states > most or model.units > _MAX_UNITS or model.mechanics.countdown**model.units > MAX_STATES:
        raise TooLargeError(
            f"a fleet of units={model.units} has about 10^{math.log10(states):.0f} joint states, and an exact value "
            f"allows at most {most:,} on this grid, and {_MAX_UNITS} units; baselines.score simulates it"
        )


def every_period(space: Space, decide: Decide) -> Period:
    """Return the period that a policy makes of each state."""
    mechanics = space.model.mechanics
    parts = [(*own, *mechanics.split(decide(mechanics.observation_of(*own)))) for own in space.blocks()]
    return period_of(space.model, *map(np.concatenate, zip(*parts, strict=True)))


def metrics_of(model: Fleet, period: Period, shares: Array) -> dict[str, float]:
    """Return long-run measures, given each period's share."""
    ending, started = period.lefts == 1, period.lefts == model.mechanics.countdown
    production = period.rates.sum(axis=1)
    return {
        "production": float(shares @ production / model.units),
        "shortfall": float(shares @ np.maximum(model.production_target * model.units - production, 0)),
        "failure_rate": float(shares @ (period.laws[period.rows, -1] * ending).sum(axis=1) / model.period),
        "maintenance_rate": float(shares @ ending.sum(axis=1) / model.period),
        "setup_rate": float(shares @ started.any(axis=1) / model.period),
        "crew_use": float(shares @ (period.lefts > 0).sum(axis=1) / model.mechanics.crews),
    }


class JointRegrets(Regrets):
    """Regrets by the relative values of all joint states."""

    model: Fleet
    affordable_steps = 1_000_000

    def __init__(self, space: Space, gain: float, relative: Array) -> None:
        super().__init__(space.model, gain / space.model.period)
        self._space, self._relative = space, relative

    def of_period(self, levels: Array, lefts: Array, period: Period) -> Array:
        """Return the regret of each period that follows these states."""
        after, before = (
            Chain(self._space, period).expect(self._relative),
            self._relative[self._space.index(levels, lefts)],
        )
        return np.asarray(period.costs - self.base * self.model.period + after - before)

    def of(self, observations: Array, decisions: Array) -> Array:
        """Return the regret of each decision."""
        levels, lefts = self.model.mechanics.read(observations)
        if ((lefts > 0).sum(axis=1) > self.model.mechanics.crews).any():
            raise InputError(f"an observation has more units in a countdown than crews={self.model.crews}")
        period = period_of(self.model, levels, lefts, *self.model.mechanics.split(decisions))
        return self.of_period(levels, lefts, period)


def _losses(space: Space, period: Period, shares: Array, best: Solution) -> tuple[Array, Array]:
    if not isinstance(best.regrets, JointRegrets):
        raise TooLargeError("a map of the loss needs the exact optimum, and this fleet is too large for that")
    levels, lefts = map(np.concatenate, zip(*space.blocks(), strict=True))
    lost = shares * best.regrets.of_period(levels, lefts, period) / space.model.period
    return space.model.mechanics.observation_of(levels, lefts), lost


def measure(model: Fleet, decide: Decide) -> Measurement:
    """Measure a deterministic policy."""
    check_size(model)
    space = Space(model, exchangeable=False)
    period = every_period(space, decide)
    shares = Chain(space, period).long_run()
    value = float(shares @ period.costs / model.period)
    return Measurement(value, metrics_of(model, period, shares), partial(_losses, space, period, shares))
