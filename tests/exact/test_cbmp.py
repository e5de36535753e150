import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from scipy import stats

import baselines
import exact
from cbm_envs import CBMP
from tests.examples import cbmp_models, constant_policy
from tests.references import least_cost_by_linear_program, long_run


def test_the_four_strategies():
    fixed, cbp, cbm, cbmp = strategies = exact.compare("CBMP-v0")
    assert [s.value for s in strategies] == pytest.approx([0.5623885, 0.4242468, 0.4085430, 0.3783386], abs=1e-6)
    assert (fixed.metrics["block_length"], cbp.metrics["block_length"]) == (42, 60)
    assert (cbm.metrics["threshold"], cbmp.metrics["threshold"]) == (70.2, 78.8)
    between = [float(f"{s.metrics['time_between_failures']:.5g}") for s in strategies]
    assert between == [985.26, 6476.0, 2433.5, 4474.2]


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
    """The default parameters, with the law written out afresh."""
    rates, edges = np.linspace(0, 1, 6), np.arange(51) * 2.0 - 1
    laws = np.zeros((6, 51, 51))
    for law, rate in zip(laws, rates, strict=True):
        for k in range(51):
            law[k] = np.diff(stats.gamma.cdf(edges - 2 * k, 0.25, scale=(0.1 + 1.4 * rate**1.5) / 0.25), append=1)
    losses, repair = 1 - np.outer(rates, np.arange(51) < 50), np.where(np.arange(51) < 50, 20, 100)
    values = np.zeros((4, 51))  # by periods left
    for _ in range(3000):
        ahead = [(losses + laws @ after).min(axis=0) for after in (values[0], repair + values[0, 0], *values[1:])]
        unscheduled = np.minimum(np.append(ahead[0][:-1], np.inf), ahead[4])
        change = np.array([unscheduled, *ahead[1:4]]) - values
        values += change / 2
    assert np.ptp(change) < 1e-9
    assert exact.solve(CBMP(level_step=2, rate_steps=5)).value == pytest.approx(change.mean(), abs=1e-9)


@given(cbmp_models)
def test_a_linear_program_finds_the_same_optimum(model):
    best = exact.solve(model)
    least = least_cost_by_linear_program(exact.export(model)) / model.period
    assert best.value == pytest.approx(least, rel=1e-5, abs=1e-6)
    assert best.bounds[1] - best.bounds[0] < 1e-6


@given(cbmp_models)
def test_evaluation_equals_the_full_chain(model):
    mdp = exact.export(model)
    table = np.random.default_rng(0).integers(model.action_space.n, size=len(mdp.observations))
    table[mdp.observations[:, 2] > 0] %= len(
        model.mechanics.rates
    )  # the export lists no second request for maintenance
    actions = dict(zip(map(bytes, mdp.observations), table, strict=True))
    failed_and_waiting = (mdp.observations[:, 1] > 0) & (model.planning_time > 0)
    table = np.where(failed_and_waiting, 0, table)
    if model.planning_time == 0 and model.block_length is None:
        table[-1] = table[-1] % len(model.mechanics.rates) + len(model.mechanics.rates)
    shares, pairs = long_run(mdp, table)
    result = exact.evaluate(model, lambda observations: [actions[bytes(row)] for row in observations])
    assert result.value == pytest.approx(-shares @ mdp.rewards[pairs] / model.period, rel=1e-7, abs=1e-9)


def test_odd_policies_have_their_closed_forms():
    assert exact.evaluate(CBMP(idle_wear=0), constant_policy(0)).value == pytest.approx(1)
    assert exact.evaluate(CBMP(idle_wear=0), constant_policy(51)).value == pytest.approx(1 + 20 / 4)
    assert exact.evaluate(CBMP(planning_time=0, wear_std=1), constant_policy(101)).value == pytest.approx(20)
    # By renewal theory a life lasts L/μ + (1 + cv²)/2 periods. The last of them produces; four more do not.
    never = exact.evaluate("CBMP-v0", constant_policy(50))
    assert never.value == pytest.approx(104 / (100 / 1.5 + 2.5 + 4), rel=2e-3)


def test_a_policy_made_for_a_wrong_estimate_is_scored_on_the_true_model():
    policy = exact.solve(CBMP(max_wear=1, wear_std=2, level_step=0.5)).policy
    result = exact.evaluate("CBMP-v0", policy)
    low, high = baselines.simulate("CBMP-v0", policy, steps=2_000_000, confidence=0.9999).interval
    assert result.optimum < low < result.value < high


def test_the_best_threshold_has_a_gap_of_eight_percent():
    assert round(exact.evaluate("CBMP-v0", baselines.heuristic("CBMP-v0", "best-threshold")).gap, 3) == 0.080


@given(cbmp_models)
def test_the_best_threshold_is_the_best_of_all(model):
    model = replace(model, block_length=None)
    rules = [
        lambda seen, k=k: model.action(1, seen[:, 0] * model.mechanics.levels > k - 0.5)
        for k in range(model.mechanics.levels + 1)
    ]
    least = min(exact.evaluate(model, rule).value for rule in rules)
    assert exact.evaluate(model, baselines.heuristic(model, "best-threshold")).value == pytest.approx(least)


def test_the_default_solve_allocates_little():
    exact.solve(CBMP(level_step=5))  # compile first
    tracemalloc.start()
    exact.solve("CBMP-v0")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_a_grid_too_large_is_refused():
    with pytest.raises(ValueError, match=r"too large to solve.*level_step=0\.001"):
        exact.solve(CBMP(level_step=0.001, rate_steps=5000))
