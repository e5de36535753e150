import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import exact
from cbm_envs import Fleet
from exact.cbmp.export import transition_matrix
from exact.fleet import frequencies, lagrangian, shared_state
from exact.policies import Policy
from tests.exact.fleet.examples import INDEPENDENT, TINY, small_fleets
from tests.examples import arbitrary_policy

NEW_UNIT = (0, 0)  # a unit's state is its level and its periods left


@pytest.mark.parametrize(
    ("model", "optimum"),
    [
        (Fleet(units=1, **INDEPENDENT), 0.3674311),
        (Fleet(units=2, **INDEPENDENT), 0.7348622),
        (Fleet(units=2, crews=1), 0.9240995),
    ],
)
def test_small_fleets_have_the_reference_optimum(model, optimum):
    best = exact.solve(model)
    assert best.value == pytest.approx(optimum, abs=1e-7)
    assert best.certified


def step_by_the_manual(model, wear, state, asks, rates):
    """Return the expected cost of a period, and each unit's probabilities of its next states."""
    failed = model.mechanics.levels
    levels, periods_left = zip(*state, strict=True)
    requests = [unit for unit in range(2) if periods_left[unit] == 0 and (asks[unit] or levels[unit] == failed)]
    free_crews = model.crews - sum(periods_left)
    starts = sorted(requests, key=lambda unit: -levels[unit])[:free_crews]
    rates = [0 if level == failed else rate for rate, level in zip(rates, levels, strict=True)]

    cost = model.revenue * (2 - sum(rates))
    cost += model.shortfall_cost * max(2 * model.production_target - sum(rates), 0)
    if starts:
        cost += model.setup_cost
    next_states = []
    for unit in range(2):
        next_levels = wear[rates[unit]][levels[unit]]
        if periods_left[unit] == 1:
            cost += model.preventive_cost * (1 - next_levels[failed]) + model.corrective_cost * next_levels[failed]
            next_states.append({NEW_UNIT: 1})
        else:
            left = 1 if unit in starts else 0
            next_states.append({(level, left): probability for level, probability in enumerate(next_levels)})
    return cost, next_states


def by_linear_program(model):
    """Return the optimum of two units with a countdown of two periods, from every state and action written out."""
    wear = [transition_matrix(model.as_cbmp(), rate) for rate in (0, 1)]
    unit_states = list(itertools.product(range(model.mechanics.levels + 1), range(2)))
    pairs = itertools.product(unit_states, repeat=2)
    states = [(first, second) for first, second in pairs if first[1] + second[1] <= model.crews]
    choices = list(itertools.product((0, 1), repeat=2))

    costs = []
    net_outflows = []
    for state, asks, rates in itertools.product(states, choices, choices):
        cost, (first_next, second_next) = step_by_the_manual(model, wear, state, asks, rates)
        inflows = [first_next.get(first, 0) * second_next.get(second, 0) for first, second in states]
        outflows = [float(other == state) for other in states]
        costs.append(cost)
        net_outflows.append(np.subtract(outflows, inflows))
    # One balance follows from the others. In its place, the frequencies sum to 1.
    equations = np.vstack([np.transpose(net_outflows)[1:], np.ones(len(costs))])
    return optimize.linprog(costs, A_eq=equations, b_eq=np.eye(len(states))[-1]).fun


@pytest.mark.parametrize(("crews", "setup_cost"), [(1, 3), (2, 3), (2, 40)])
def test_the_optimum_is_that_of_a_plain_linear_program(crews, setup_cost):
    model = Fleet(units=2, crews=crews, setup_cost=setup_cost, preventive_cost=2, corrective_cost=9, **TINY)
    assert exact.solve(model).value == pytest.approx(by_linear_program(model), rel=1e-6)


@settings(max_examples=settings.default.max_examples * 4)
@given(model=small_fleets, seed=st.integers(0, 99))
def test_the_bounds_lie_below_the_optimum_and_any_policy_above(model, seed):
    best = exact.solve(model)
    assert best.certified
    assert lagrangian.best_relaxation(model).bound <= best.value + 1e-9
    assert frequencies.lower_bound(model) <= best.value + 1e-9
    assert shared_state.lower_bound(model, due_level=1 + seed % model.mechanics.levels) <= best.value + 1e-9
    assert exact.evaluate(model, best.policy).value == pytest.approx(best.value, rel=1e-7, abs=1e-9)
    policy = Policy(model, arbitrary_policy(model, seed), "arbitrary")  # a `Policy` is not probed for a memory
    result = exact.evaluate(model, policy)
    assert result.value >= best.value - 1e-8
    if best.value > 1e-6:
        assert result.loss.shares.sum() == pytest.approx(result.gap, rel=1e-5, abs=1e-6)


@pytest.mark.slow
def test_four_units_are_solved_exactly():
    assert exact.solve(Fleet(units=4)).certified
