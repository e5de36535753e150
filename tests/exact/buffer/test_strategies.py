from dataclasses import replace

import numpy as np
import pytest

import baselines
import exact
from cbm_envs import BufferPM
from exact.buffer import approximate_age_limit, best_triple, strategies, triple_policy
from tests.exact.buffer.paper import CASES


def value_of(model, triple):
    return exact.evaluate(model, triple_policy(model, *triple)).value


@pytest.mark.parametrize("case", CASES)
def test_the_reference_values_of_the_simple_policies(case):
    no_maintenance = baselines.heuristic(case.model, "no-maintenance")
    assert exact.evaluate(case.model, no_maintenance).value == pytest.approx(case.no_maintenance, abs=1e-6)
    assert value_of(case.model, case.triple) == pytest.approx(case.triple_value, abs=1e-6)


@pytest.mark.parametrize("case", CASES)
def test_the_best_triple_is_as_good_as_the_papers(case):
    assert value_of(case.model, best_triple(case.model)) <= value_of(case.model, case.triple) + 1e-12


@pytest.mark.parametrize("case", CASES)
def test_the_local_search_comes_within_a_percent_of_the_papers_triple(case, monkeypatch):
    monkeypatch.setattr(strategies, "MAX_EXHAUSTIVE_WORK", 0)
    assert value_of(case.model, best_triple(case.model)) <= 1.01 * case.triple_value


def test_the_approximation_gives_the_papers_age():
    assert approximate_age_limit(CASES[-1].model) == 3


@pytest.mark.parametrize("preventive_repair", [1.0, 0.7, 0.55])
def test_the_approximation_is_exact_if_one_period_fills_the_buffer(preventive_repair):
    model = replace(BufferPM(), production_rate=20, preventive_repair=preventive_repair)
    ages = range(1, len(model.hazard) + 1)
    values = [value_of(model, (age, age, -model.max_backlog)) for age in ages]
    assert approximate_age_limit(model) == ages[np.argmin(values)]
