import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import optimize

import baselines
import exact
from cbm_envs import CBMPNoisy
from exact.cbmp.export import transition_matrix
from exact.noisy import bound, point_based
from exact.noisy.tables import Tables
from exact.simulation import estimates
from tests.exact.noisy.examples import TINY
from tests.examples import arbitrary_policy, between, cbmp_models


@pytest.fixture(scope="module")
def default_solution():
    return exact.solve("CBMPNoisy-v0")


def test_exact_readings_give_the_optimum_of_cbmp():
    best = exact.solve(CBMPNoisy(reading_std=0))
    assert best.value == pytest.approx(0.367431, abs=1e-6)
    assert best.certified


def test_the_default_bracket_is_narrow_and_within_the_reference_one(default_solution):
    low, high = default_solution.bounds
    assert not default_solution.certified
    assert 0.39724 < low < high < 0.42937
    assert high < 1.013 * low


def test_the_policy_earns_what_the_bracket_promises(default_solution):
    """The solver clips its `value` to the bounds. This simulation is not clipped, and has other random numbers."""
    best = default_solution
    low, high = best.bounds
    least, most = estimates.of_policy(best.policy, 1, 1_000_000, 0.999, best.regrets).interval
    assert most - least < 0.01 * high
    assert low < most
    assert least < high
    assert least < best.value < most


@pytest.mark.parametrize("name", baselines.heuristic_names("CBMPNoisy-v0"))
def test_the_policy_beats_each_heuristic(default_solution, name):
    result = baselines.score("CBMPNoisy-v0", baselines.heuristic("CBMPNoisy-v0", name), steps=300_000)
    least_value = result.interval[0] if result.interval else result.value
    assert least_value > default_solution.bounds[1]
    assert 0 < result.gap_bounds[0] <= result.gap < result.gap_bounds[1]


def by_trying_every_history(model, depth):
    """Return the optimum over all plans that ask within `depth` periods. Wear is so fast that little is left by then.

    The model has two rates, three working levels, and a planning time of one period.
    """
    likelihoods = model.mechanics.likelihoods
    wear = [transition_matrix(model.as_cbmp(), rate) for rate in (0, 1)]
    lost_revenue = [model.revenue * (1 - np.array([rate, rate, rate, 0])) for rate in (0, 1)]
    maintenance = [wear[rate] @ model.mechanics.maintenance_costs for rate in (0, 1)]

    def least_costs(masses, gain, periods):
        """Return the cost less the gain until a renewal, for each row of probability masses over the levels."""
        options = [masses @ (lost_revenue[rate] - gain + maintenance[rate]) for rate in (0, 1)]  # ask now
        if periods > 0:
            for rate in (0, 1):
                by_reading = (masses @ wear[rate])[:, None] * likelihoods
                if_failed = by_reading[:, -1, -1] * (model.revenue - gain + model.corrective_cost)
                if_working = least_costs(by_reading[:, :-1].reshape(-1, 4), gain, periods - 1)
                options.append(masses @ (lost_revenue[rate] - gain) + if_failed + if_working.reshape(-1, 3).sum(axis=1))
        return np.min(options, axis=0)

    new_unit = np.eye(1, 4)
    return optimize.brentq(lambda gain: least_costs(new_unit, gain, depth)[0], 0, 100)


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize(("reading_std", "corrective_cost"), list(itertools.product((0.4, 1, 3), (24, 30))))
def test_the_bounds_hold_brute_force(reading_std, corrective_cost):
    model = CBMPNoisy(**TINY | {"reading_std": reading_std}, planning_time=1, corrective_cost=corrective_cost)
    low, high = exact.solve(model).bounds
    optimum = by_trying_every_history(model, depth=7)
    assert optimum / 1.005 < low <= optimum * (1 + 1e-9)
    assert high == pytest.approx(optimum, rel=1e-4)


@pytest.mark.usefixtures("short_search")
@pytest.mark.filterwarnings("error")
@settings(max_examples=settings.default.max_examples // 2)
@given(unit=cbmp_models, reading_std=between(0.1, 4))
def test_the_lower_bound_lies_below_every_policy_and_no_plan_beats_full_information(unit, reading_std):
    """`solve` keeps the two ends in order and above the optimum with the level in sight, so this looks behind it."""
    model = CBMPNoisy(**dataclasses.asdict(unit), reading_std=reading_std)
    tables = Tables(model)
    alpha_vectors = point_based.solve(tables)
    plan_cost = alpha_vectors.gain / model.period
    low = bound.lower_bound(tables, alpha_vectors, enough=np.inf) / model.period
    assert exact.solve(unit).bounds[0] <= plan_cost + 1e-9
    assert low <= plan_cost * (1 + 1e-9) + 1e-12
    for policy in (arbitrary_policy(model, 0), baselines.heuristic(model, "trust-reading")):
        assert low <= exact.evaluate(model, policy).value + 1e-9


@pytest.mark.usefixtures("short_search")
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "keywords",
    [
        {"idle_wear": 0, "revenue": 0},
        {"idle_wear": 0, "revenue": 0, "planning_time": 0},
        {"idle_wear": 0, "revenue": 0, "continuous": True},
        {"idle_wear": 0, "revenue": 0, "preventive_cost": 0, "corrective_cost": 0},
        {"idle_wear": 0, "revenue": 0, "preventive_cost": 0, "block_length": 6},
        {"preventive_cost": 0, "corrective_cost": 0, "planning_time": 0},
    ],
    ids=str,
)
def test_a_model_whose_optimum_costs_nothing_is_solved_without_warnings(keywords):
    best = exact.solve(CBMPNoisy(level_step=10, **keywords))
    assert best.certified
    assert best.value == pytest.approx(0, abs=1e-12)


@pytest.mark.usefixtures("short_search")
def test_a_unit_rests_if_running_is_not_worth_its_wear():
    model = CBMPNoisy(level_step=10, rate_steps=1, idle_wear=0, revenue=0.01)
    best = exact.solve(model)
    assert best.value == pytest.approx(model.revenue)
    assert best.metrics == {"production": 0, "failure_rate": 0, "maintenance_rate": 0}
    action, _ = best.policy.predict(np.zeros(4))
    assert action == model.action(rate=0)
