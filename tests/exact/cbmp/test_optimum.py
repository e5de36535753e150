import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from scipy import stats

import exact
from cbm_envs import CBMP
from exact.wording import Terms
from tests.examples import cbmp_models
from tests.references import least_cost_by_linear_program

COARSE = CBMP(level_step=2, rate_steps=5)


@pytest.mark.parametrize(
    ("planning_time", "adjustable", "value", "threshold"),
    [
        (5, False, 0.4151518, 67.8),
        (5, True, 0.3798522, 77.35),
        (0, False, 0.3737284, 81.65),
        (0, True, 0.3711328, 83.8),
    ],
)
def test_other_planning_times(planning_time, adjustable, value, threshold):
    best = exact.solve(CBMP(planning_time=planning_time, adjustable_rate=adjustable))
    assert best.value == pytest.approx(value, abs=1e-6)
    assert best.details["threshold"] == threshold


def test_plain_value_iteration_on_a_coarse_grid():
    """The default parameters, with the transitions written out afresh."""
    rates = np.linspace(0, 1, 6)
    levels = np.arange(51)
    working = levels < 50
    lower_edges = levels * 2.0 - 1
    transitions = np.zeros((len(rates), 51, 51))
    for i, rate in enumerate(rates):
        mean_wear = 0.1 + 1.4 * rate**1.5
        for level in levels:
            below_edge = stats.gamma.cdf(lower_edges - 2 * level, 0.25, scale=mean_wear / 0.25)
            transitions[i, level] = np.diff(below_edge, append=1)
    losses = 1 - np.outer(rates, working)
    maintenance_costs = np.where(working, 20, 100)

    def back_up(values_after):
        return (losses + transitions @ values_after).min(axis=0)

    values = np.zeros((4, 51))  # by periods left
    for _ in range(3000):
        run_on = np.where(working, back_up(values[0]), np.inf)
        unscheduled = np.minimum(run_on, back_up(values[3]))
        last_period = back_up(maintenance_costs + values[0, 0])
        change = np.array([unscheduled, last_period, back_up(values[1]), back_up(values[2])]) - values
        values += change / 2  # half steps, as the chain may be periodic
    assert np.ptp(change) < 1e-9
    assert exact.solve(COARSE).value == pytest.approx(change.mean(), abs=1e-9)


@given(cbmp_models)
def test_a_linear_program_finds_the_same_optimum(model):
    best = exact.solve(model)
    least = least_cost_by_linear_program(exact.export(model)) / model.period
    assert best.value == pytest.approx(least, rel=1e-5, abs=1e-6)
    assert best.bounds[1] - best.bounds[0] < 1e-6


@pytest.mark.parametrize("changes", [{}, {"planning_time": 0}, {"block_length": 60}, {"wear_exponent": 0.7}])
def test_continuous_rates_are_the_limit_of_ever_more_discrete_ones(changes):
    model = replace(COARSE, **changes)
    continuous = exact.solve(replace(model, continuous=True))
    fine = exact.solve(replace(model, rate_steps=2000))
    assert continuous.certified
    assert continuous.bounds[0] <= fine.value
    assert continuous.value == pytest.approx(fine.value, rel=1e-6)


def test_the_description_can_be_told_in_a_gauges_terms():
    terms = Terms(format_level=lambda level: f"{100 - level:g} mm", time_unit="days")
    threshold_rule = exact.solve("CBM-v0").policy
    assert threshold_rule.description == "schedule maintenance at 70.2, and run at full rate"
    assert threshold_rule.describe(terms) == "schedule maintenance at 29.8 mm, and run at full rate"

    block_model = replace(COARSE, block_length=60)
    block_rule = exact.solve(block_model).policy
    observations = block_model.mechanics.all_observations()
    slowed = (block_rule(observations) < block_model.rate_steps) & (observations[:, 1] == 0)
    first_slowed = round(100 * observations[slowed, 0].min())
    assert block_rule.describe(terms) == (
        "maintain every 60 days, and lower the rate when failure threatens "
        f"(from level {100 - first_slowed} mm at the earliest)"
    )


def test_the_default_solve_allocates_little():
    exact.solve(COARSE)  # compile first
    tracemalloc.start()
    exact.solve("CBMP-v0")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 50e6


def test_a_grid_too_large_is_refused():
    with pytest.raises(ValueError, match=r"too large to solve.*level_step=0\.001"):
        exact.solve(CBMP(level_step=0.001, rate_steps=5000))
