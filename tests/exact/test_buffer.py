import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import baselines
import exact
from cbm_envs import BufferPM, weibull_hazard
from exact.buffer import approximate_age_limit, best_triple, triple_policy
from tests.examples import arbitrary_policy, between, buffer_models
from tests.references import least_cost_by_linear_program, long_run

ROWS = [
    ((22, 3, 10, 4, 1.0, 0.4, 2.5, 2.5), 0.0961648, 0.2616016, (2, 6, -3), 0.0966012),
    ((22, 3, 20, 4, 1.0, 0.4, 2.5, 2.5), 0.0700222, 0.1844648, (2, 6, -3), 0.0702541),
    ((14, 2, 4, 1, 0.5, 0.2, 2, 3.5), 0.1265459, 0.1910993, (1, 3, 2), 0.1265459),
    ((14, 2, 8, 2, 1.0, 0.33, 2, 3.5), 0.1921913, 0.2824510, (1, 3, -2), 0.1921913),
    ((22, 0, 3, 1, 0.8, 0.6, 2.5, 2.5), 0.0037746, 0.0104199, (3, 16, 2), 0.0037746),
]


def paper_model(ages, backlog, capacity, demand, a, b, shape, horizon):
    sizes = {"capacity": capacity, "max_backlog": backlog, "demand_rate": demand, "production_rate": demand + 1}
    return BufferPM(**sizes, hazard=weibull_hazard(shape, ages, horizon), preventive_repair=a, corrective_repair=b)


@pytest.mark.parametrize(("row", "optimum", "never", "triple", "simple"), ROWS)
def test_the_reference_values(row, optimum, never, triple, simple):
    model = paper_model(*row)
    policies = [baselines.heuristic(model, "no-maintenance"), triple_policy(model, *triple)]
    found = [exact.solve(model).value, *(exact.evaluate(model, policy).value for policy in policies)]
    assert found == pytest.approx([optimum, never, simple], abs=1e-6)
    assert exact.evaluate(model, triple_policy(model, *best_triple(model))).value <= found[2] + 1e-12


def test_the_approximation_gives_the_papers_age_and_lets_the_machine_run():
    assert approximate_age_limit(paper_model(*ROWS[-1][0])) == 3
    assert approximate_age_limit("BufferPM-v0") > 0


def full_chain_measures(model, policy):
    mdp = exact.export(model)
    shares, pairs = long_run(mdp, np.asarray(policy(mdp.observations)))
    stock = np.rint(mdp.observations[:, 1] * (model.capacity + model.max_backlog)) - model.max_backlog
    running = ~mdp.observations[:, 2:4].any(axis=1) & (mdp.action_indices[pairs] == 0)
    return {
        "lost_demand": -shares @ mdp.rewards[pairs],
        "backorders": shares @ (running * np.clip(-stock, 0, model.production_rate - model.demand_rate)),
        "mean_stock": shares @ stock.clip(0),
        "maintenance_share": shares @ ~running,
    }


@given(buffer_models(), st.integers(0, 99))
def test_the_embedded_chain_equals_the_full_chain(model, seed):
    policy = arbitrary_policy(model, seed)
    embedded, full = exact.evaluate(model, policy).metrics, full_chain_measures(model, policy)
    assert {name: embedded[name] for name in full} == pytest.approx(full, abs=1e-8)


@pytest.mark.parametrize(
    "changes", [{}, {"production_rate": 7, "preventive_repair": [0.5, 0.5], "corrective_repair": [0, 0.3, 0.3, 0.4]}]
)
def test_simulation_agrees_on_all_four_measures(changes):
    model = BufferPM(**changes)
    policy = triple_policy(model, 2, 6, 1)
    simulated = baselines.simulate(model, policy).metrics
    found = [simulated[key] for key in ("lost_demand", "backorders", "stock", "maintenance")]
    assert found == pytest.approx(list(full_chain_measures(model, policy).values()), rel=0.02)
    assert found == pytest.approx(list(exact.evaluate(model, policy).metrics.values())[:4], rel=0.02)


@given(buffer_models())
def test_a_linear_program_finds_the_same_optimum(model):
    assert exact.solve(model).value == pytest.approx(least_cost_by_linear_program(exact.export(model)), abs=1e-7)


def test_a_periodic_chain():
    """One period up that adds 1, one period down that takes 2: 1 is lost every two periods."""
    model = BufferPM(demand_rate=2, production_rate=3, hazard=[1], preventive_repair=[1], corrective_repair=[1])
    assert exact.solve(model).value == pytest.approx(0.5)


def test_a_falling_hazard_has_no_control_limit():
    model = BufferPM(hazard=[0.01, 0.01, 0.01, 0.01, 0.6, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1], corrective_repair=0.15)
    best = exact.solve(model)
    assert best.value == pytest.approx(least_cost_by_linear_program(exact.export(model)), abs=1e-8)
    assert not best.details["is_control_limit_rule"]


@given(st.lists(between(0.01, 0.9), min_size=1, max_size=12), between(0.1, 0.6), between(0.01, 0.4), st.integers(1, 4))
def test_theorem_1_and_its_corollary(hazard, b, advantage, demand):
    repairs = {"preventive_repair": min(b + advantage, 1), "corrective_repair": b}
    best = exact.solve(BufferPM(hazard=[*sorted(hazard), 1], demand_rate=demand, production_rate=demand + 1, **repairs))
    preventive, corrective, run_on = best.regrets.values
    running = np.minimum(run_on, preventive)
    assert np.diff([*running, corrective], axis=0).min() > -1e-9
    assert np.diff([*running, preventive, corrective], axis=1).max() < 1e-9
    assert (preventive < corrective + 1e-9).all()
    assert best.details["is_control_limit_rule"]


@pytest.mark.parametrize(("demand", "production"), [(40, 43), (100, 102)])
def test_two_hundred_ages_by_a_thousand_levels(demand, production):
    model = BufferPM(capacity=996, demand_rate=demand, production_rate=production, hazard=weibull_hazard(2.5, 199, 2.5))
    best = exact.solve(model)
    assert 0 < best.bounds[0] <= best.value <= best.bounds[0] + 1e-7
    with pytest.raises(ValueError, match="too large to solve"):
        exact.solve(BufferPM(capacity=100_000))


@pytest.mark.parametrize(
    ("capacity", "backlog", "rates", "repairs", "weibull"),
    [
        (258, 15, (2, 7), (0.452, 0.094), (2.43, 18, 1.86)),
        (226, 0, (2, 3), (0.417, 0.247), (2.4, 38, 2.85)),
        (741, 9, (6, 8), (0.417, 0.19), (1.14, 103, 1.66)),
    ],
)
def test_a_tiny_optimum_is_certified_too(capacity, backlog, rates, repairs, weibull):
    keywords = dict(zip(("demand_rate", "production_rate"), rates, strict=True))
    keywords |= dict(zip(("preventive_repair", "corrective_repair"), repairs, strict=True))
    best = exact.solve(BufferPM(capacity=capacity, max_backlog=backlog, hazard=weibull_hazard(*weibull), **keywords))
    assert best.certified
    assert 0 < best.bounds[0] <= best.value < 1e-6
