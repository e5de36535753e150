import itertools
from dataclasses import replace

import numpy as np
import pytest

import baselines
import exact
from cbm_envs import Ageing
from exact.ageing import evaluation, wear
from tests import references
from tests.exact.ageing.examples import ODD, SMALL

# The optimum; the best threshold's cost and its level; the best age's cost and that age.
REFERENCES = [
    ({}, 0.3012631, (0.3770206, 62), (0.7121739, 30)),
    ({"unit_spread": 0}, 0.3647062, (0.3647062, 69), (0.4301330, 39)),
    ({"age_exponent": 2}, 0.3257061, (0.3530728, 47), (0.5160375, 35)),
    ({"unit_spread": 0, "age_exponent": 2}, 0.3422976, (0.3445788, 54), (0.3664457, 46)),
]


@pytest.mark.parametrize(("keywords", "optimum", "by_level", "by_age"), REFERENCES)
def test_the_reference_values(keywords, optimum, by_level, by_age):
    rows = {row.name: row for row in exact.compare(Ageing(**keywords))}
    assert rows["Optimal"].value == pytest.approx(optimum, abs=1e-7)
    assert rows["Threshold"].value == pytest.approx(by_level[0], abs=1e-7)
    assert rows["Threshold"].description == f"schedule maintenance at {by_level[1]}"
    assert rows["Age"].value == pytest.approx(by_age[0], abs=1e-7)
    assert f"age of {by_age[1]} " in rows["Age"].description


def test_the_reference_thresholds():
    thresholds = exact.solve("CBMAgeing-v0").details["threshold_by_age"]
    assert [thresholds[age] for age in (10, 30, 50, 100)] == [34, 58, 69, 81]


@pytest.mark.parametrize("model", ODD.values(), ids=ODD)
def test_a_linear_program_on_the_export_finds_the_same_optimum(model):
    best = exact.solve(model)
    assert best.certified
    least_cost = references.least_cost_by_linear_program(exact.export(model)) / model.period
    assert best.value == pytest.approx(least_cost, rel=1e-6)


@pytest.mark.parametrize("planning_time", [0, 1, 2])
def test_the_optimum_is_the_best_of_all_policies_of_a_tiny_model(planning_time):
    model = replace(SMALL, failure_level=3, max_age=3, max_wear=0.6, wear_std=0.6, planning_time=planning_time)
    mdp = exact.export(model)
    # A unit can have a choice when it is new, and at the ages 1 and 2 at each working level.
    choices = [0, *(4 * age + level for age in (1, 2) for level in range(3))]
    costs = []
    for requests in itertools.product([0, 1], repeat=len(choices)):
        actions = np.zeros(len(mdp.observations), int)
        actions[choices] = requests
        shares, pairs = references.long_run(mdp, actions)
        costs.append(-shares @ mdp.rewards[pairs])
    assert 0 < np.argmin(costs) < len(costs) - 1
    assert exact.solve(model).value == pytest.approx(min(costs), rel=1e-9)


@pytest.mark.parametrize("model", ODD.values(), ids=ODD)
def test_the_best_limits_are_the_best_of_all_limits(model):
    transitions = wear.transitions_of(model)
    ages, levels = np.indices(model.mechanics.observed_grid[1:])
    for name, place in (("best-age", ages), ("best-threshold", levels)):
        limits = range(place.max() + 1)
        values = [evaluation.measure_table(model, transitions, place >= limit).value for limit in limits]
        assert exact.evaluate(model, baselines.heuristic(model, name)).value == pytest.approx(min(values))


def test_taking_units_as_alike_is_optimal_only_if_they_are():
    gaps = []
    for spread in (0, 0.5):
        model = Ageing(unit_spread=spread, level_step=4)
        gaps.append(exact.evaluate(model, baselines.heuristic(model, "as-if-alike")).gap)
    assert gaps[0] == pytest.approx(0, abs=1e-9)
    assert gaps[1] > 0.2


def cost_without_a_grid(model, policy, units):
    """Simulate units that draw a hidden scale and wear by gamma increments. Return the cost and its standard error."""
    rng = np.random.default_rng(0)
    k = 2 + model.unit_spread**-2
    scales = (k - 1) * model.wear_std**2 / model.max_wear / rng.gamma(k, size=units)
    mean_life = model.failure_level / model.max_wear

    def shape_up_to(age):
        return (model.max_wear / model.wear_std) ** 2 * mean_life * (age / mean_life) ** model.age_exponent

    wear = np.zeros(units)
    costs = np.zeros(units)
    lives = np.full(units, np.inf)  # finite once maintenance is scheduled
    for age in range(int(model.max_age + model.planning_time)):
        failed = wear >= model.failure_level
        deciding = np.flatnonzero(np.isinf(lives))
        observations = np.zeros((len(deciding), 5))
        observations[:, 0] = wear[deciding] / model.failure_level
        observations[:, 4] = age / model.max_age
        asks = (policy(observations) == 1) | failed[deciding] | (age == model.max_age)
        lives[deciding[asks]] = age + model.planning_time
        running = age < lives
        costs[running & failed] += model.revenue
        wear[running] += rng.gamma(shape_up_to(age + 1) - shape_up_to(age), scales[running])
    costs += np.where(wear >= model.failure_level, model.corrective_cost, model.preventive_cost)
    cost_rate = costs.sum() / lives.sum()
    return cost_rate, np.std(costs - cost_rate * lives) / lives.mean() / units**0.5


@pytest.mark.parametrize("age_exponent", [1, 1.5])
def test_the_chain_approaches_the_process_with_hidden_scales_as_the_grid_gets_finer(age_exponent):
    errors = []
    for level_step in (4, 2, 0.1):
        model = replace(SMALL, failure_level=20, max_age=50, level_step=level_step, age_exponent=age_exponent)
        best = exact.solve(model)
        cost, standard_error = cost_without_a_grid(model, best.policy, units=200_000)
        errors.append(abs(cost - best.value))
    assert errors[0] > errors[1] > errors[2]
    assert errors[1] > 5 * standard_error  # so the simulation is precise enough to see a grid
    assert errors[2] < 4 * standard_error
