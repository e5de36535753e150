import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

import baselines
import exact
from baselines.reproduce.inspection import TABLE_5, instance
from cbm_envs import Inspection, ids
from exact.inspection import approximate, best_free, best_periodic, evaluate_schedule, optimum, particles, search
from scripts.speed.peers import periodic_by_quadrature
from tests.examples import inspection_models


@pytest.mark.parametrize(
    ("name", "periods", "cost_rate", "failure_rate", "periodic"),
    [
        ("Inspection-v0", [10, 13, 16, 19], 3.336677, 9.34059e-5, 4.854896),
        ("InspectionStrict-v0", [3, *range(5, 15)], 13.45626, 9.31374e-7, 19.866),
    ],
)
def test_the_grid_optima(name, periods, cost_rate, failure_rate, periodic):
    best = exact.solve(name)
    assert [*best.details["inspections"], best.details["replacement"]] == [p * best.model.period for p in periods]
    assert best.metrics["cost_rate"] == pytest.approx(cost_rate, abs=1e-5)
    assert best.metrics["failure_rate"] == pytest.approx(failure_rate, rel=1e-5)
    assert exact.evaluate(name, baselines.heuristic(name, "best-periodic")).value == pytest.approx(periodic, rel=3e-5)


@given(inspection_models)
def test_branch_and_bound_equals_brute_force(model):
    ages = np.arange(1, model.max_periods + 1) * model.period
    subsets = (chosen for size in range(1, len(ages) + 1) for chosen in itertools.combinations(ages, size))
    least = min(evaluate_schedule(model, chosen[:-1], chosen[-1]).value for chosen in subsets)
    best = exact.solve(model)
    assert best.certified
    assert best.bounds[0] <= least <= best.bounds[1]
    assert best.value == pytest.approx(least, rel=1e-8)


def test_the_search_itself_finds_the_optimum_from_a_poor_price():
    model = Inspection()
    tree = search.Search(model, particles.of(model))
    price = 20.0
    for _ in range(6):
        *inspections, replacement = tree.minimise(price, search.BUDGET)[0]
        price = evaluate_schedule("Inspection-v0", inspections, replacement).value
    assert price == pytest.approx(4.457548, abs=1e-6)


def test_a_spent_budget_gives_honest_bounds(monkeypatch):
    monkeypatch.setattr(search, "BUDGET", 100_000)
    best = optimum.solve(ids.model_for("InspectionStrict-v0"))  # exact.solve would keep it for other tests
    assert not best.certified
    assert 0 < best.bounds[0] < 17.55430 <= best.bounds[1] + 1e-5


def test_the_closed_form_for_perfect_inspections_and_exponential_times():
    errors = {"false_positive_base": 0, "false_positive_growth": 0, "false_negative_base": 0, "detection_offset": 700}
    model = Inspection(defect_cv=1, delay_cv=1, detection_slope=0, **errors)
    a = 1 / model.defect_mean
    b = 1 / model.delay_mean
    cuts = [0, 70, 200, 260, 500]
    failures = length = inspections = 0.0
    for start, end in itertools.pairwise(cuts):  # a unit that passes is as good as new
        sound = math.exp(-a * start)
        t = end - start
        working = (b * math.exp(-a * t) - a * math.exp(-b * t)) / (b - a)
        failures += sound * (1 - working)
        length += sound * (b / a * -math.expm1(-a * t) - a / b * -math.expm1(-b * t)) / (b - a)
        inspections += sound * working * (end < cuts[-1])
    found = evaluate_schedule(model, cuts[1:-1], cuts[-1]).metrics
    expected = [(100 * inspections + 1000 + 1000 * failures) / length, failures / length, length, 0, 0]
    assert list(found.values())[:5] == pytest.approx(expected, rel=1e-8, abs=1e-14)


def test_accuracy_at_a_failure_rate_of_one_in_a_hundred_million():
    found = evaluate_schedule("Inspection-v0", [4, 8], 12).metrics
    cost_rate, failure_rate = periodic_by_quadrature(Inspection(), 3, 4, accuracy=1e-8)
    assert failure_rate < 1e-8
    assert (found["cost_rate"], found["failure_rate"]) == pytest.approx((cost_rate, failure_rate), rel=1e-7, abs=0)


@pytest.mark.parametrize(
    ("limit", "count", "interval", "cost"),
    [(1e-4, 3, 132.928, 3.6314), (1e-6, 9, 16.603, 14.7314), (1e-8, 11, 3.6, 59.393)],
)
def test_the_best_periodic_policy_and_its_shadow_price(limit, count, interval, cost):
    found, looser = (best_periodic(Inspection(max_failure_rate=limit * factor)).metrics for factor in (1, 1.002))
    assert (found["count"], round(found["interval"], 3)) == (count, interval)
    assert found["cost_rate"] == pytest.approx(cost, rel=2e-5)
    saved = (found["cost_rate"] - looser["cost_rate"]) / (0.002 * limit)
    assert found["shadow_price"] == pytest.approx(saved, rel=0.01)


@pytest.mark.parametrize("case", [case for case, (_, printed) in TABLE_5.items() if not printed.startswith("1 ")])
def test_the_stated_cause_of_the_papers_other_approximate_costs(case):
    model = instance(*case)
    true = best_periodic(model).metrics
    chosen = approximate(model)
    mixed = replace(
        model, false_positive_base=true["false_positive_fraction"], false_negative_base=true["false_negative_fraction"]
    )
    found = evaluate_schedule(mixed, chosen.inspections, chosen.replacement).metrics
    printed = list(map(float, TABLE_5[case][1].split()[2:4]))
    assert [found["cycle_length"], found["cost_rate"]] == pytest.approx(printed, rel=1e-3)


@pytest.mark.parametrize(("limit", "most"), [(1e-4, 3.253), (1e-6, 12.96)])
def test_free_times_beat_the_paper(limit, most):
    found = best_free(Inspection(max_failure_rate=limit), under_limit=True).metrics
    assert found["cost_rate"] <= most
    assert found["failure_rate"] <= limit


def test_the_continuous_reference_is_best_known():
    best = exact.solve("InspectionContinuous-v0")
    assert not best.certified
    assert best.bounds[0] < best_free("Inspection-v0").value - 1e-6 < best.value < 4.457548


def test_a_limit_that_no_policy_meets():
    with pytest.raises(ValueError, match="meets max_failure_rate=1e-40"):
        best_periodic(Inspection(max_failure_rate=1e-40))
