"""Passes over age and level, for any law of wear that never lowers the level.

Every period makes a unit one period older, until it has the highest age and must ask for maintenance. So a cycle's
values follow from one pass down the ages, its visits from one pass up, and no equations need solving.

All tables here are [age, level]. Their last age is the highest, and their last level is failure.
"""

from typing import NamedTuple

import numpy as np

from cbm_envs.engine.compiled import Array, jit

_NEGLIGIBLE = 1e-280  # arithmetic on still smaller numbers is very slow


class Transitions(NamedTuple):
    """A period's wear from each age and each working level. The rows are packed, one after another.

    Attributes:
        p_jump: The rows. Each holds the probabilities of 0, 1, 2, ... grid steps that leave the unit working. It may
            end early, where the rest is negligible.
        starts: Where each row begins, by age and then by level, and at last where the final row ends.
        p_fail: [age, working level]: the probability of failing within the period.
    """

    p_jump: Array
    starts: Array
    p_fail: Array


class Cycle(NamedTuple):
    """A way to go on from each state with nothing scheduled, up to the maintenance.

    Attributes:
        requests: Whether it asks for maintenance now.
        costs_running_on: The expected cost if the unit runs on for one period, and follows `requests` from then on.
        periods_running_on: The expected periods, likewise.
    """

    requests: Array
    costs_running_on: Array
    periods_running_on: Array


@jit
def _row(transitions: Transitions, age: int, level: int) -> Array:
    index = age * transitions.p_fail.shape[1] + level
    return transitions.p_jump[transitions.starts[index] : transitions.starts[index + 1]]


@jit
def _expect(transitions: Transitions, age: int, values: Array, expected: Array) -> None:
    """For each level at this age, write the expectation of the `values` of the level one period later."""
    failed = len(values) - 1
    for level in range(failed):
        p_jump = _row(transitions, age, level)
        values_ahead = values[level:]
        total = transitions.p_fail[age, level] * values[failed]
        for steps in range(len(p_jump)):
            total += p_jump[steps] * values_ahead[steps]
        expected[level] = total
    expected[failed] = values[failed]


@jit
def _spread(transitions: Transitions, age: int, masses: Array, target: Array) -> None:
    """Let the `masses` at each level of this age wear for one period, and add where they end up to `target`."""
    failed = len(masses) - 1
    for level in range(failed):
        mass = masses[level]
        if mass > _NEGLIGIBLE:
            p_jump = _row(transitions, age, level)
            target_ahead = target[level:]
            for steps in range(len(p_jump)):
                target_ahead[steps] += mass * p_jump[steps]
            target[failed] += mass * transitions.p_fail[age, level]
    target[failed] += masses[failed]


@jit
def request_costs(transitions: Transitions, maintenance_costs: Array, idle_cost: float, countdown: int) -> Array:
    """Return the expected cost from a request to the end of its maintenance. With j periods left,

        C_j(age, level) = idle_cost · [failed] + E[C_{j−1}(age + 1, next level)],    C_0 = maintenance_costs.

    Args:
        transitions: The law of the wear.
        maintenance_costs: The cost of maintenance at each level.
        idle_cost: What a failed unit loses in a period.
        countdown: The periods from a request to the maintenance.
    """
    max_age = len(transitions.p_fail) - 1
    costs = np.empty((max_age + 1, len(maintenance_costs)))
    at_this_age = np.empty((countdown + 1, len(maintenance_costs)))  # [periods left, level]
    at_this_age[0] = maintenance_costs
    for age in range(max_age, -1, -1):
        # The highest age is followed by itself.
        at_next_age = at_this_age if age == max_age else at_this_age.copy()
        for periods_left in range(1, countdown + 1):
            _expect(transitions, age, at_next_age[periods_left - 1], at_this_age[periods_left])
            at_this_age[periods_left, -1] += idle_cost
        costs[age] = at_this_age[countdown]
    return costs


@jit
def one_period_later(transitions: Transitions, values: Array) -> Array:
    """Return the expectation of `values` after one more period, for every age but the highest."""
    expected = np.empty((len(values) - 1, values.shape[1]))
    for age in range(len(expected)):
        _expect(transitions, age, values[age + 1], expected[age])
    return expected


@jit
def best_cycle(transitions: Transitions, costs_of_request: Array, countdown: int, gain: float) -> Cycle:
    """Find the cheapest way to the next maintenance, when each period earns `gain`:

        v(age, level) = min{ C(age, level) − gain · countdown,  E[v(age + 1, next level)] − gain }.

    The costs and the periods in v are kept apart, as their ratio is the next gain to try. A tie runs on.
    """
    age_count, level_count = costs_of_request.shape
    requests = np.ones((age_count, level_count), np.bool_)
    costs_running_on = np.zeros((age_count, level_count))
    periods_running_on = np.zeros((age_count, level_count))
    costs = costs_of_request[-1].copy()  # of the best choice at the next age
    periods = np.full(level_count, float(countdown))
    for age in range(age_count - 2, -1, -1):
        _expect(transitions, age, costs, costs_running_on[age])
        _expect(transitions, age, periods, periods_running_on[age])
        periods_running_on[age] += 1
        for level in range(level_count):
            extra_cost = costs_running_on[age, level] - costs_of_request[age, level]
            extra_periods = periods_running_on[age, level] - countdown
            has_failed = level == level_count - 1
            if has_failed or extra_cost > gain * extra_periods:
                costs[level] = costs_of_request[age, level]
                periods[level] = countdown
            else:
                requests[age, level] = False
                costs[level] = costs_running_on[age, level]
                periods[level] = periods_running_on[age, level]
    return Cycle(requests, costs_running_on, periods_running_on)


@jit
def unscheduled_visits(transitions: Transitions, p_request: Array) -> Array:
    """Return the probability that a new unit gets to each state with nothing scheduled."""
    visits = np.zeros(p_request.shape)
    visits[0, 0] = 1
    for age in range(len(visits) - 1):
        _spread(transitions, age, visits[age] * (1 - p_request[age]), visits[age + 1])
    return visits


@jit
def through_countdown(transitions: Transitions, requests: Array, countdown: int) -> tuple[Array, Array]:
    """Carry the probability of a request in each state on to the maintenance.

    Returns:
        The probability of maintenance in each state. And, for each number of periods left, the probability that
        the unit has failed by then.
    """
    max_age = len(requests) - 1
    maintained = np.empty(requests.shape)
    p_failed = np.zeros(countdown + 1)
    at_this_age = np.zeros((countdown + 1, requests.shape[1]))  # [periods left, level]
    for age in range(max_age + 1):
        at_this_age[countdown] = requests[age]
        at_next_age = at_this_age if age == max_age else np.zeros(at_this_age.shape)
        for periods_left in range(countdown, 0, -1):
            _spread(transitions, age, at_this_age[periods_left], at_next_age[periods_left - 1])
        maintained[age] = at_this_age[0]
        p_failed += at_this_age[:, -1]
        at_this_age = at_next_age
    return maintained, p_failed
