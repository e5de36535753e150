from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import exact
from cbm_envs import BufferPM, weibull_hazard
from exact.buffer import policy_iteration
from tests.exact.buffer.paper import CASES
from tests.examples import between, buffer_models
from tests.references import least_cost_by_linear_program


@pytest.mark.parametrize("case", CASES)
def test_the_reference_optima(case):
    assert exact.solve(case.model).value == pytest.approx(case.optimum, abs=1e-6)


@pytest.mark.parametrize("dense_levels", [1000, 0], ids=["dense", "sparse"])
@given(model=buffer_models())
def test_a_linear_program_finds_the_same_optimum(model, dense_levels):
    with mock.patch.object(policy_iteration, "_DENSE_LEVELS", dense_levels):
        best = exact.solve(model)
    least = least_cost_by_linear_program(exact.export(model))
    assert best.value == pytest.approx(least, abs=1e-7)
    assert best.bounds[0] == pytest.approx(least, abs=1e-7)


def test_a_periodic_chain():
    """A running period adds 1, and a period of repair takes 2. So 1 is lost every two periods."""
    model = BufferPM(demand_rate=2, production_rate=3, hazard=[1], preventive_repair=[1], corrective_repair=[1])
    assert exact.solve(model).value == pytest.approx(0.5)


def test_a_corrective_repair_that_never_ends_loses_all_demand():
    model = BufferPM(corrective_repair=1e-300)
    assert exact.solve(model).value == pytest.approx(model.demand_rate)


def test_a_falling_hazard_has_no_control_limit():
    model = BufferPM(hazard=[0.01, 0.01, 0.01, 0.01, 0.6, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1], corrective_repair=0.15)
    best = exact.solve(model)
    assert best.value == pytest.approx(least_cost_by_linear_program(exact.export(model)), abs=1e-8)
    assert not best.details["is_control_limit_rule"]


@given(st.lists(between(0.01, 0.9), min_size=1, max_size=12), between(0.1, 0.6), between(0.01, 0.4), st.integers(1, 4))
def test_theorem_1_and_its_corollary(hazard, corrective_repair, advantage, demand):
    """With a rising hazard and a quicker preventive repair, age is bad, stock is good, and there is a control limit."""
    model = BufferPM(
        hazard=[*sorted(hazard), 1],
        demand_rate=demand,
        production_rate=demand + 1,
        preventive_repair=min(corrective_repair + advantage, 1),
        corrective_repair=corrective_repair,
    )
    best = exact.solve(model)
    preventive, corrective, run_on = best.regrets.values
    running = np.minimum(run_on, preventive)
    rises_with_age = np.diff([*running, corrective], axis=0)
    rises_with_stock = np.diff([*running, preventive, corrective], axis=1)
    assert rises_with_age.min() > -1e-9
    assert rises_with_stock.max() < 1e-9
    assert (preventive < corrective + 1e-9).all()
    assert best.details["is_control_limit_rule"]


@pytest.mark.parametrize(("demand", "production"), [(40, 43), (100, 102)])
def test_two_hundred_ages_by_a_thousand_levels(demand, production):
    model = BufferPM(capacity=996, demand_rate=demand, production_rate=production, hazard=weibull_hazard(2.5, 199, 2.5))
    best = exact.solve(model)
    assert best.bounds[0] > 0
    assert best.value - best.bounds[0] <= 1e-7


def test_a_buffer_too_large_is_refused():
    with pytest.raises(ValueError, match="too large to solve"):
        exact.solve(BufferPM(capacity=100_000))


@pytest.mark.parametrize(
    ("capacity", "backlog", "demand", "production", "preventive", "corrective", "weibull"),
    [
        (258, 15, 2, 7, 0.452, 0.094, (2.43, 18, 1.86)),
        (226, 0, 2, 3, 0.417, 0.247, (2.4, 38, 2.85)),
        (741, 9, 6, 8, 0.417, 0.19, (1.14, 103, 1.66)),
    ],
)
def test_a_tiny_optimum_is_certified_too(capacity, backlog, demand, production, preventive, corrective, weibull):
    model = BufferPM(
        capacity=capacity,
        max_backlog=backlog,
        demand_rate=demand,
        production_rate=production,
        preventive_repair=preventive,
        corrective_repair=corrective,
        hazard=weibull_hazard(*weibull),
    )
    best = exact.solve(model)
    assert best.certified
    assert best.bounds[0] > 0
    assert best.value < 1e-6
