"""The exact value of any policy on a small fleet. It need not treat the units alike.

The value is  Σ π(s) · cost(s) / Δt,  where π holds the long-run shares of the policy's chain over the joint states.
"""

import math
from functools import partial

import numpy as np

from cbm_envs import Fleet
from cbm_envs.core.checks import InputError, TooLargeError
from cbm_envs.core.pictures import Decide
from cbm_envs.engine.compiled import Array
from exact.fleet.chain import JointChain
from exact.fleet.joint import JointStates, state_count
from exact.fleet.periods import Period, check_unit_size, has_free_rates, period_of
from exact.results import Measurement, Regrets, Solution

MAX_STATES = 8_000_000
_MAX_WORK = 250_000_000  # states times levels
_MAX_WORK_AT_FREE_RATES = 15_000_000  # states times levels times units, as each unit may need a row of its own
_MAX_UNITS = 12


def check_size(model: Fleet) -> None:
    """Refuse a fleet whose joint states would not fit."""
    check_unit_size(model)
    max_work = _MAX_WORK_AT_FREE_RATES // model.units if has_free_rates(model) else _MAX_WORK
    max_states = min(MAX_STATES, max_work // (model.mechanics.levels + 1))
    states = state_count(model)
    patterns_to_sift = model.mechanics.countdown**model.units
    if states > max_states or model.units > _MAX_UNITS or patterns_to_sift > MAX_STATES:
        raise TooLargeError(
            f"a fleet of units={model.units} has about 10^{math.log10(states):.0f} joint states, and an exact value "
            f"allows at most {max_states:,} on this grid, and {_MAX_UNITS} units; baselines.score simulates it"
        )


def metrics_of(model: Fleet, period: Period, shares: Array) -> dict[str, float]:
    """Return long-run measures, given the period that follows each state, and each state's share."""
    production = period.rates.sum(axis=1)
    shortfall = np.maximum(model.production_target * model.units - production, 0)
    is_maintained = period.periods_left == 1
    failure_probabilities = period.transitions[period.rows, -1]
    failures = failure_probabilities.sum(axis=1, where=is_maintained)
    any_starts = (period.periods_left == model.mechanics.countdown).any(axis=1)
    busy_crews = np.count_nonzero(period.periods_left, axis=1)
    return {
        "production": float(shares @ production / model.units),
        "shortfall": float(shares @ shortfall),
        "failure_rate": float(shares @ failures / model.period),
        "maintenance_rate": float(shares @ is_maintained.sum(axis=1) / model.period),
        "setup_rate": float(shares @ any_starts / model.period),
        "crew_use": float(shares @ busy_crews / model.mechanics.crews),
    }


class JointRegrets(Regrets):
    """Regrets by the relative values of all joint states.

    Args:
        states: The joint states.
        gain: The optimal cost per period.
        relative_values: One for each state.
    """

    model: Fleet
    affordable_steps = 1_000_000

    def __init__(self, states: JointStates, gain: float, relative_values: Array) -> None:
        super().__init__(states.model, gain / states.model.period)
        self._states = states
        self._relative_values = relative_values

    def worst(self) -> float:
        """Return the most that a run of mistakes loses. It may let more units fail than the crews can take at once."""
        return max(super().worst(), float(np.ptp(self._relative_values)))

    def of_period(self, levels: Array, periods_left: Array, period: Period) -> Array:
        """Return the regret of each period that follows these states."""
        before = self._relative_values[self._states.index(levels, periods_left)]
        after = JointChain(self._states, period).expect(self._relative_values)
        return np.asarray(period.costs - self.base * self.model.period + after - before)

    def of(self, observations: Array, decisions: Array) -> Array:
        """Return the regret of each decision."""
        mechanics = self.model.mechanics
        levels, periods_left = mechanics.read(observations)
        busy_crews = np.count_nonzero(periods_left, axis=1)
        if (busy_crews > mechanics.crews).any():
            raise InputError(f"an observation has more units in a countdown than crews={self.model.crews}")
        requests, rates = mechanics.split(decisions)
        period = period_of(self.model, levels, periods_left, requests, rates)
        return self.of_period(levels, periods_left, period)


def _period_after_each_state(states: JointStates, decide: Decide) -> Period:
    """Ask the policy about a block of states at a time, which keeps its batches small."""
    mechanics = states.model.mechanics
    requests = []
    rates = []
    for levels, periods_left in states.blocks():
        decisions = decide(mechanics.observation_of(levels, periods_left))
        block_requests, block_rates = mechanics.split(decisions)
        requests.append(block_requests)
        rates.append(block_rates)
    levels, periods_left = states.list_all()
    return period_of(states.model, levels, periods_left, np.concatenate(requests), np.concatenate(rates))


def _losses(states: JointStates, period: Period, shares: Array, optimum: Solution) -> tuple[Array, Array]:
    """Return each state's observation, and what is lost there per time unit."""
    if not isinstance(optimum.regrets, JointRegrets):
        raise TooLargeError("a map of the loss needs the exact optimum, and this fleet is too large for that")
    model = states.model
    levels, periods_left = states.list_all()
    regrets = optimum.regrets.of_period(levels, periods_left, period)
    return model.mechanics.observation_of(levels, periods_left), shares * regrets / model.period


def measure(model: Fleet, decide: Decide) -> Measurement:
    """Measure a deterministic policy."""
    check_size(model)
    states = JointStates(model, exchangeable=False)
    period = _period_after_each_state(states, decide)
    shares = JointChain(states, period).long_run_shares()
    value = float(shares @ period.costs / model.period)
    return Measurement(value, metrics_of(model, period, shares), partial(_losses, states, period, shares))
