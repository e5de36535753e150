"""Valid models of any scale get a right answer, or a refusal that names a limit."""

import dataclasses
import warnings

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import baselines
import exact
from cbm_envs import CBMP, CBOM, Ageing, Inspection
from cbm_envs.core.checks import TooLargeError
from tests.examples import arbitrary_policy, between, buffer_models, cbom_models, small_models


def magnitudes(low=-3, high=3):
    return between(low, high).map(lambda power: 10.0**power)


costs = st.one_of(magnitudes(), magnitudes(), st.just(0))


@st.composite
def wide_cbmp(draw):
    period = draw(magnitudes())
    step = draw(magnitudes())
    levels = draw(st.integers(1, 60))
    max_wear = step * levels / period / draw(magnitudes(-0.5, 2.5))
    return CBMP(
        preventive_cost=draw(costs),
        corrective_cost=draw(costs),
        revenue=draw(costs) / period,
        period=period,
        planning_time=period * draw(st.sampled_from([0, 1, 2, 5, 40])),
        level_step=step,
        failure_level=step * levels,
        max_wear=max_wear,
        idle_wear=max_wear * draw(st.sampled_from([0, 0.01, 0.3, 1])),
        wear_std=max_wear * period**0.5 * draw(magnitudes(-1.5, 1)),
        wear_exponent=draw(between(0.3, 3)),
        rate_steps=draw(st.integers(1, 6)),
        adjustable_rate=draw(st.booleans()),
        block_length=draw(st.sampled_from([None, None, None, 7 * period])),
        continuous=draw(st.booleans()),
    )


@st.composite
def wide_buffer(draw):
    repairs = st.one_of(magnitudes(-6, 0), st.just(1e-300), st.just(1.0))
    hazard = [*draw(st.lists(st.one_of(magnitudes(-6, 0), st.just(0)), max_size=8)), 1]
    return dataclasses.replace(
        draw(buffer_models()), hazard=hazard, preventive_repair=draw(repairs), corrective_repair=draw(repairs)
    )


@st.composite
def wide_inspection(draw):
    period = draw(magnitudes())
    return Inspection(
        period=period,
        max_periods=draw(st.integers(1, 6)),
        defect_mean=period * draw(magnitudes(-1, 2)),
        delay_mean=period * draw(magnitudes(-1, 2)),
        defect_cv=draw(between(0.2, 1.4)),
        delay_cv=draw(between(0.2, 1.4)),
        false_positive_age=period * draw(magnitudes(0, 2)),
        **{name: draw(costs) for name in ("inspection_cost", "preventive_cost", "corrective_cost", "failure_penalty")},
    )


@st.composite
def wide_ageing(draw):
    unit = draw(wide_cbmp())
    shared = ("preventive_cost", "corrective_cost", "revenue", "period", "planning_time", "continuous")
    wear = ("level_step", "failure_level", "max_wear", "wear_std")
    return Ageing(
        **{name: getattr(unit, name) for name in (*shared, *wear)},
        unit_spread=draw(st.one_of(st.just(0), magnitudes(-14, 2), between(0, 2))),
        age_exponent=draw(between(0.1, 2)),
        max_age=unit.period * draw(st.sampled_from([1, 2, 7, 60])),
    )


WIDE = {
    "CBMP": wide_cbmp(),
    "BufferPM": wide_buffer(),
    "Inspection": wide_inspection(),
    "CBOM": cbom_models,
    "Ageing": wide_ageing(),
}


@pytest.mark.parametrize("kind", WIDE)
@given(data=st.data())
def test_the_optimum_is_certified_and_no_heuristic_beats_it(kind, data):
    model = data.draw(WIDE[kind])
    best = exact.solve(model)
    low, high = best.bounds
    assert best.certified or model.continuous  # where the best rate is all but idle, it may be only the best known
    accuracy = 1e-6 * best.value + 2 * (high - low) + 1e-300
    assert exact.evaluate(model, best.policy).value == pytest.approx(best.value, abs=accuracy)

    for name in baselines.heuristic_names(model):
        if name == "random":  # it has no table of actions
            continue
        try:
            result = exact.evaluate(model, baselines.heuristic(model, name))
        except TooLargeError:
            continue
        if result.gap is None:
            assert result.other_rules, name
            assert result.excess < 0, name
        elif best.certified:
            assert result.gap >= -1e-9, name
        else:
            assert result.gap >= -1e-9 or result.value >= low, name


def test_an_optimum_of_about_zero_gives_the_excess(cbm):
    model = CBMP(preventive_cost=0, wear_std=1)
    assert exact.solve(model).value == pytest.approx(0, abs=1e-9)
    result = exact.evaluate(model, baselines.heuristic(model, "run-to-failure"))
    assert result.excess == pytest.approx(result.value)
    assert result.loss.shares.sum() == pytest.approx(result.excess)
    printed = cbm("score", "CBMP-v0", "run-to-failure", "--set", "preventive_cost=0", "--set", "wear_std=1").out
    assert "in excess" in printed


def test_a_cheaper_rule_under_other_rules_has_no_gap_and_is_recommended(cbm):
    costs = ["--set", "preventive_cost=100", "--set", "corrective_cost=250"]
    score = cbm("score", "CBM-v0", "best-block", *costs, "--json").json
    assert score["gap"] is None
    assert score["value"] < score["optimum"]
    assert "planning time" in score["other_rules"]
    assert "A fixed calendar is cheaper" in cbm("solve", "CBM-v0", *costs).out


@pytest.mark.parametrize("keywords", [{"revenue": 0.1, "idle_wear": 0.01}, {"revenue": 0.1}])
def test_a_slow_policy_gets_an_interval_that_holds_or_an_endless_one_with_a_warning(keywords):
    best = exact.solve(CBMP(**keywords))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = baselines.simulate(best.model, best.policy, steps=500_000, confidence=0.999)
    low, high = result.interval
    assert low < best.value < high
    endless = high == np.inf
    assert bool(caught) == endless
    assert bool(result.warning) == endless


def test_the_interval_covers_on_random_pairs_of_model_and_policy():
    covered = []

    @settings(max_examples=200)
    @given(model=st.one_of(*small_models.values()), seed=st.integers(0, 10**6), optimal=st.booleans())
    def check(model, seed, optimal):
        policy = exact.solve(model).policy if optimal else arbitrary_policy(model, seed)
        with warnings.catch_warnings(action="ignore"):
            low, high = baselines.simulate(model, policy, seed, steps=20_000).interval
        assert low < high or model.mechanics.largest_reward == 0
        covered.append(high < np.inf and low <= exact.evaluate(model, policy).value <= high)

    check()
    assert len(covered) >= 200
    assert np.mean(covered) >= 0.9


def test_limits_count_the_product_of_the_sizes():
    line = {"machines": [CBOM().machines[0]] * 12, "budget": 20}
    with pytest.raises(ValueError, match="num_envs must be at most"):
        gym.make_vec("CBOM-v0", 10_000_000, **line)
    with pytest.raises(ValueError, match=r"machines|plans"):
        CBOM(machines=[CBOM().machines[0]] * 1000, budget=1e5, break_length=1e5)
