"""The long-run cost of a policy for an ageing unit, and its other measures.

Every cycle starts with a new unit and ends with its maintenance, so

    cost per period = E[cost of a cycle] / E[periods of a cycle].

An action matters only while nothing is scheduled. A policy is therefore a table of the probability of a request at
each age and level. If the age is hidden, a policy without memory has the same row at every age.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from cbm_envs import Ageing
from cbm_envs.cbmp.dynamics import Decision
from cbm_envs.core.pictures import Decide
from cbm_envs.engine.compiled import Array
from exact.ageing import passes, wear
from exact.ageing.passes import Transitions
from exact.ageing.regrets import AgeingRegrets
from exact.cbmp.evaluation import Means, value_and_metrics
from exact.contract import ActionProbabilities
from exact.results import Measurement, Solution


class Flows(NamedTuple):
    """The probabilities [age, level] that a cycle has each decision there."""

    runs: Array
    requests: Array


def flows_of(model: Ageing, transitions: Transitions, p_request: Array) -> Flows:
    """Follow a new unit up to its request. `p_request` is [age, level], or one row for all ages."""
    mechanics = model.mechanics
    p_request = np.broadcast_to(p_request, (mechanics.max_age + 1, mechanics.levels + 1)).astype(float, order="C")
    p_request[-1, :] = 1  # the oldest unit asks by itself,
    p_request[:, -1] = 1  # and so does a failed one
    if mechanics.countdown == 0:
        p_request[0, 0] = 0  # the new unit runs in the period of the request, with no decision of its own
    visits = passes.unscheduled_visits(transitions, p_request)
    return Flows(runs=visits * (1 - p_request), requests=visits * p_request)


def _losses(model: Ageing, flows: Flows, cycle_time: float, best: Solution) -> tuple[Array, Array]:
    """Return every observation, and the regret per time unit that the policy has there."""
    regrets = best.regrets
    assert isinstance(regrets, AgeingRegrets)
    lost_per_cycle = flows.runs * regrets.of_running_on + flows.requests * regrets.of_request
    if not model.observe_age:
        lost_per_cycle = lost_per_cycle.sum(axis=0)
    lost = np.zeros(model.mechanics.observed_grid)
    lost[0] = lost_per_cycle / cycle_time  # during a countdown nothing can be lost
    return model.mechanics.all_observations(), lost.ravel()


def measure_flows(model: Ageing, transitions: Transitions, flows: Flows) -> Measurement:
    """Measure the policy that has these flows."""
    mechanics = model.mechanics
    maintained, p_failed = passes.through_countdown(transitions, flows.requests, mechanics.countdown)
    cycle_periods = float(flows.runs.sum()) + mechanics.countdown

    idle_cost = model.revenue * model.period
    idle_share = float(p_failed[1:].sum()) / cycle_periods
    loss_when_maintained = np.zeros(mechanics.levels + 1)
    if mechanics.countdown > 0:  # a unit that is idle in the last period is maintained as a failed one
        loss_when_maintained[-1] = idle_cost * p_failed[1] / cycle_periods
    means = Means(
        maintained=maintained.sum(axis=0) / cycle_periods,
        loss_when_maintained=loss_when_maintained,
        production=1 - idle_share,
        loss=idle_cost * idle_share,
        squared_loss=idle_cost**2 * idle_share,
    )
    value, metrics = value_and_metrics(mechanics.unit, means)
    return Measurement(value, metrics, partial(_losses, model, flows, cycle_periods * model.period))


def measure_table(model: Ageing, transitions: Transitions, p_request: Array) -> Measurement:
    """Measure the policy that asks for maintenance with these probabilities [age, level]."""
    return measure_flows(model, transitions, flows_of(model, transitions, p_request))


def measure(model: Ageing, decide: Decide) -> Measurement:
    """Measure a deterministic policy."""
    wear.check_size(model)
    requests = decide(model.mechanics.unscheduled_observations())[:, Decision.SCHEDULE] > 0
    return measure_table(model, wear.transitions_of(model), requests.reshape(-1, model.mechanics.levels + 1))


def measure_mixed(model: Ageing, probabilities_of: ActionProbabilities) -> Measurement:
    """Measure a policy that samples its discrete actions."""
    wear.check_size(model)
    mechanics = model.mechanics
    probabilities = probabilities_of(mechanics.unscheduled_observations())
    p_request = np.clip(probabilities @ mechanics.decisions[:, Decision.SCHEDULE], 0, 1)
    measurement = measure_table(model, wear.transitions_of(model), p_request.reshape(-1, mechanics.levels + 1))
    return measurement._replace(losses=None)
