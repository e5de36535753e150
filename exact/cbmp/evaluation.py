"""The long-run cost of a CBMP policy, and its other measures.

With x(s, a) as the long-run share of periods in which the choice a is made in the state s,

    cost per period = Σ x(s, a) · lost revenue(s, a) + Σ_k maintenance frequency(k) · maintenance cost(k).

The shares of the first layer come from `exact.cbmp.occupancy`. They are then carried through the countdown.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from cbm_envs import CBMP
from cbm_envs.cbmp.dynamics import Decision
from cbm_envs.core.checks import TooLargeError
from cbm_envs.core.pictures import Decide
from cbm_envs.engine.compiled import Array
from exact.cbmp.limits import check_size
from exact.cbmp.occupancy import LayerPolicy, after_period, unscheduled_shares
from exact.cbmp.wear import WearByRate
from exact.contract import ActionProbabilities
from exact.results import Measurement, Solution

_MAX_MIXED_WORK = 10**11


class _Flow(NamedTuple):
    """How often each choice is made in one layer, per period."""

    periods_left: int
    policy: LayerPolicy
    frequencies: Array


@dataclass
class Means:
    """Long-run means per period."""

    maintained: Array  # [level]: how often maintenance is done at this level
    loss_when_maintained: Array  # [level]: the same, times the revenue that is lost in that very period
    production: float = 0.0
    loss: float = 0.0  # of revenue
    squared_loss: float = 0.0


def _production(model: CBMP, policy: LayerPolicy) -> Array:
    """A failed unit makes nothing, unless it is replaced before the period."""
    if model.mechanics.timing.countdown == 0:
        return policy.rates
    return np.where(policy.levels < model.mechanics.levels, policy.rates, 0.0)


def _layers_in_order(model: CBMP) -> list[int]:
    """List the numbers of periods left, in the order in which a cycle passes through them."""
    timing = model.mechanics.timing
    countdown = [periods_left for periods_left in reversed(timing.layers) if periods_left > 0]
    if timing.on_request:
        return [0, *countdown]
    return countdown


def _long_run(
    model: CBMP, wear_by_rate: WearByRate, policy_at: Callable[[int], LayerPolicy], keep_flows: bool
) -> tuple[Means, list[_Flow]]:
    """Carry the long-run shares through the layers, and add up what happens in each."""
    failed = model.mechanics.levels
    size = failed + 1
    revenue = model.revenue * model.period
    layers = _layers_in_order(model)
    means = Means(maintained=np.zeros(size), loss_when_maintained=np.zeros(size))
    flows = []

    # A block starts with a new unit, once in its length. Without blocks, the first layer finds its own shares.
    shares = np.zeros(size)
    shares[0] = 1 / len(layers)
    for periods_left in layers:
        policy = policy_at(periods_left)
        if periods_left == 0:
            policy = policy._replace(schedule=policy.schedule | (policy.levels == failed))  # a failure asks too
            shares = unscheduled_shares(model, wear_by_rate, policy)
        frequencies = shares[policy.levels] * policy.probabilities
        if keep_flows:
            flows.append(_Flow(periods_left, policy, frequencies))

        production = _production(model, policy)
        losses = (1 - production) * revenue
        means.production += float(frequencies @ production)
        means.loss += float(frequencies @ losses)
        means.squared_loss += float(frequencies @ losses**2)

        # What goes on towards maintenance: all of a layer of the countdown, and only the requests before that.
        scheduled = frequencies if periods_left > 0 else np.where(policy.schedule, frequencies, 0.0)
        if model.mechanics.timing.countdown == 0:  # maintenance comes before the period's wear
            means.maintained = np.bincount(policy.levels, scheduled, size)
            means.loss_when_maintained = np.bincount(policy.levels, scheduled * losses, size)
            break
        shares = after_period(model, wear_by_rate, policy, scheduled)
        if periods_left == layers[-1]:
            means.maintained = shares
            means.loss_when_maintained = after_period(model, wear_by_rate, policy, scheduled * losses)
    return means, flows


def _mean_time_between(frequency: float) -> float:
    return 1 / frequency if frequency else math.inf


def value_and_metrics(model: CBMP, means: Means) -> tuple[float, dict[str, float]]:
    """Return the cost per time unit, and the other long-run measures."""
    maintenance_costs = model.mechanics.maintenance_costs
    mean_cost = float(means.loss + means.maintained @ maintenance_costs)
    # E[(loss + maintenance)²], term by term.
    cross_term = 2 * means.loss_when_maintained @ maintenance_costs
    mean_square = means.squared_loss + cross_term + means.maintained @ maintenance_costs**2
    variance = max(mean_square - mean_cost**2, 0)

    renewal_rate = float(means.maintained.sum()) / model.period
    failure_rate = float(means.maintained[-1]) / model.period
    level_at_maintenance = math.nan
    if renewal_rate:
        levels = np.arange(len(means.maintained))
        level_at_maintenance = float(means.maintained @ levels * model.level_step / means.maintained.sum())
    metrics = {
        "cost_std": math.sqrt(variance) / model.period,
        "production": float(means.production),
        "failure_rate": failure_rate,
        "time_to_maintenance": _mean_time_between(renewal_rate),
        "time_between_failures": _mean_time_between(failure_rate),
        "level_at_maintenance": level_at_maintenance,
    }
    return mean_cost / model.period, metrics


def _losses(model: CBMP, flows: list[_Flow], best: Solution) -> tuple[Array, Array]:
    """Return every state's observation, and the regret per time unit that a deterministic policy has there."""
    assert best.regrets is not None
    mechanics = model.mechanics
    observations = mechanics.all_observations()
    lost = np.zeros(mechanics.state_count)
    for periods_left, policy, frequencies in flows:
        reached = frequencies > 0
        made = policy.where(reached)
        layer = periods_left - mechanics.timing.layers[0]
        states = layer * (mechanics.levels + 1) + made.levels
        decisions = np.column_stack([made.schedule, made.rates, mechanics.mean_steps(made.rates)])
        lost[states] = frequencies[reached] * best.regrets.of(observations[states], decisions)
    return observations, lost / model.period


def measure_layers(
    model: CBMP, wear_by_rate: WearByRate, policy_at: Callable[[int], LayerPolicy], keep_flows: bool
) -> Measurement:
    """Measure a policy that is given layer by layer.

    Args:
        model: The unit.
        wear_by_rate: The wear at every rate that the policy uses.
        policy_at: Gives what the policy may do with this number of periods left.
        keep_flows: Whether to keep what a map of the loss needs. Only a deterministic policy has such a map.
    """
    means, flows = _long_run(model, wear_by_rate, policy_at, keep_flows)
    value, metrics = value_and_metrics(model, means)
    losses = partial(_losses, model, flows) if keep_flows else None
    return Measurement(value, metrics, losses)


def measure_table(model: CBMP, rates: Array, schedule: Array) -> Measurement:
    """Measure the policy that has these rates [layer, level], and asks for maintenance where `schedule` says."""
    first_layer = model.mechanics.timing.layers[0]
    levels = np.arange(len(schedule))
    certain = np.ones(len(levels))

    def policy_at(periods_left: int) -> LayerPolicy:
        requests = schedule & (periods_left == 0)
        return LayerPolicy(levels, rates[periods_left - first_layer], requests, certain)

    return measure_layers(model, WearByRate(model, rates), policy_at, keep_flows=True)


def measure(model: CBMP, decide: Decide) -> Measurement:
    """Measure a deterministic policy."""
    mechanics = model.mechanics
    layer_count = len(mechanics.timing.layers)
    check_size(model, 1, layer_count)
    decisions = decide(mechanics.all_observations()).reshape(layer_count, mechanics.levels + 1, len(Decision))
    rates = decisions[..., Decision.RATE].copy()
    schedule = decisions[0, :, Decision.SCHEDULE] > 0
    return measure_table(model, rates, schedule)


def measure_mixed(model: CBMP, probabilities_of: ActionProbabilities) -> Measurement:
    """Measure a policy that samples its discrete actions."""
    mechanics = model.mechanics
    layers = mechanics.timing.layers
    check_size(model, len(mechanics.decisions), 1)
    check_size(model, 1, len(layers))
    if len(layers) * len(mechanics.rates) * mechanics.levels**2 > _MAX_MIXED_WORK:
        raise TooLargeError(f"periods * rates * levels² may be {_MAX_MIXED_WORK:.0e} at most for a policy that samples")
    observations = mechanics.all_observations().reshape(len(layers), mechanics.levels + 1, -1)

    def policy_at(periods_left: int) -> LayerPolicy:
        probabilities = probabilities_of(observations[periods_left - layers[0]])
        if periods_left > 0 and mechanics.timing.on_request:
            # A second request changes nothing, so the actions with and without one are merged.
            by_request_and_rate = probabilities.reshape(len(probabilities), 2, -1)
            probabilities = by_request_and_rate.sum(axis=1)
        levels, actions = np.nonzero(probabilities)
        decisions = mechanics.decisions[actions]
        return LayerPolicy(
            levels=levels,
            rates=decisions[:, Decision.RATE],
            schedule=decisions[:, Decision.SCHEDULE] > 0,
            probabilities=probabilities[levels, actions],
        )

    return measure_layers(model, WearByRate(model, mechanics.rates), policy_at, keep_flows=False)
