from dataclasses import replace

import numpy as np
import pytest

import baselines
import exact
from cbm_envs import Component, KOutOfN, ids
from cbm_envs.core.checks import TooLargeError
from exact.k_out_of_n import limits, optimum, tree
from tests.cbm_envs.k_out_of_n import reference
from tests.exact.k_out_of_n import brute_force

PAIR = KOutOfN(components=KOutOfN().components[:2], required=1)


@pytest.fixture
def little_work(monkeypatch):
    monkeypatch.setattr(limits, "_MOST_POINTS", 12)
    monkeypatch.setattr(limits, "_MOST_EPISODES", 200)


@pytest.mark.parametrize("seed", range(4))
def test_a_whole_tree_is_certified_and_its_policy_earns_the_optimum(seed):
    model = replace(brute_force.tiny_system(seed), continuous=seed == 1, joint_actions=seed == 2)
    best = exact.solve(model)
    true_optimum = brute_force.optimum(model)
    assert (best.certified, best.details["whole_tree"]) == (True, True)
    assert best.bounds[0] <= true_optimum <= best.bounds[1]
    assert exact.evaluate(model, best.policy).value == pytest.approx(true_optimum, rel=1e-8)
    assert sum(cost for name, cost in best.metrics.items() if name.endswith("_cost")) == pytest.approx(best.value)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 30))])
def test_brackets_without_the_tree_hold_the_optimum(seed, little_work, monkeypatch):
    monkeypatch.setattr(tree, "_MOST_BELIEFS", 0)
    model = brute_force.tiny_system(seed)
    low, high = exact.solve(model).bounds
    assert low <= brute_force.optimum(model) <= high

    endless = brute_force.tiny_system(seed, endless=True)
    low, high = exact.solve(endless).bounds
    true_low, true_high = brute_force.endless_bounds(endless)
    assert low <= true_high
    assert high >= true_low


def test_a_bracket_is_narrow_repeats_and_holds_the_cost_of_its_policy(little_work, monkeypatch):
    monkeypatch.setattr(limits, "_MOST_POINTS", 50)
    best = exact.solve(PAIR)
    assert best.bounds[1] < 1.02 * best.bounds[0]
    assert (best.certified, best.details["upper_bound"]) == (False, "simulated")
    assert exact.solve(PAIR).bounds == best.bounds
    low, high = baselines.simulate(PAIR, best.policy, steps=60_000).interval
    assert low < best.value < high


def test_the_cache_gives_the_same_solution(little_work, monkeypatch, tmp_path):
    monkeypatch.setenv("CBM_CACHE", "1")
    monkeypatch.setenv("CBM_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(exact.cache, "_SLOW_SECONDS", 0)
    model = KOutOfN(horizon=3)
    fresh = exact.solve(model)
    monkeypatch.setattr(optimum, "_cost", None)
    kept = exact.solve(model)
    assert (kept.bounds, kept.metrics, kept.details) == (fresh.bounds, fresh.metrics, fresh.details)


def test_bounds_that_meet_certify_the_value_but_no_regret():
    """The component fails in every step, so a closed form holds: pay for the failure, and never for work."""
    doomed = Component(wear=[[0, 1], [0, 1]], readings=[[1], [1]], replacement_cost=1, inspection_cost=1)
    best = exact.solve(KOutOfN(components=[doomed], required=1, initial_belief=(1, 0), failure_cost=10, discount=0.5))
    assert best.certified
    assert best.value == pytest.approx(10)
    with pytest.raises(ValueError, match="whole tree"):
        best.regret([1, 0], [0])


def test_the_regrets_of_a_tree_are_known_at_its_own_beliefs_only():
    model = replace(PAIR, horizon=3)
    best = exact.solve(model)
    start = [0.6, 0.4, 0, 0.6, 0.4, 0, 0]
    assert best.regret(start, best.policy(start)) == pytest.approx(0, abs=1e-5)
    assert best.regret(start, [1, 1]) > 1
    with pytest.raises(ValueError, match="cannot be reached in 0 steps"):
        best.regret([1, 0, 0, 0.6, 0.4, 0, 0], [0, 0])


@pytest.mark.parametrize("unit", [0, 1e-60, 1e60])
def test_the_unit_of_cost_does_not_matter(unit, little_work):
    components = [
        replace(part, replacement_cost=part.replacement_cost * unit, inspection_cost=part.inspection_cost * unit)
        for part in PAIR.components
    ]
    model = replace(PAIR, horizon=8)
    scaled = replace(model, components=components, failure_cost=750 * unit, mobilisation_cost=4 * unit)
    expected = [bound * unit for bound in exact.solve(model).bounds]
    assert exact.solve(scaled).bounds == pytest.approx(expected, rel=1e-6, abs=0)


def test_the_policy_answers_any_observation_in_the_space():
    model = replace(PAIR, horizon=3)
    observations = np.random.default_rng(0).random((20, 7)).round(1)
    observations[:2] = [[0], [1]]
    policy = exact.solve(model).policy
    assert policy(observations).tolist() == [policy(row).tolist() for row in observations]


def _many_states(states):
    return Component(wear=np.eye(states), readings=np.ones((states, 1)), replacement_cost=1, inspection_cost=1)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"components": KOutOfN().components * 3}, "components is 12, and may be 10"),
        ({"components": (KOutOfN().components * 3)[:10]}, "59,049 combinations of states"),
        ({"horizon": 2001}, "horizon is 2,001, and may be 2,000"),
        ({"components": [_many_states(21)] * 2, "initial_belief": np.eye(21)[0]}, "is 21, and may be 20"),
    ],
)
def test_systems_past_a_limit_are_refused(keywords, words):
    with pytest.raises(TooLargeError, match=words):
        exact.solve(KOutOfN(**keywords))


@pytest.mark.parametrize("seed", range(4))
def test_the_exact_cost_of_a_policy_is_the_sum_over_all_histories(seed):
    model = replace(brute_force.tiny_system(seed), horizon=3)
    first_fields = model.mechanics.first_fields

    def rule(beliefs):
        return [1 if belief[-1] > 0.437 else 2 * (belief[0] < 0.613) for belief in beliefs]

    def decide(observations):
        return np.array([rule(np.split(row[:-1], first_fields[1:-1])) for row in observations])

    assert exact.k_out_of_n.SOLVER.measure(model, decide).value == pytest.approx(reference.tree_value(model, rule, 3))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "width"), [("KOutOfN4-v0", 0.01), ("KOutOfN5-v0", 0.005)])
def test_the_registered_systems_are_nearly_solved(name, width):
    best = exact.solve(name)
    assert best.bounds[1] < best.bounds[0] * (1 + width)
    low, high = baselines.simulate(ids.model_for(name), best.policy, steps=100_000).interval
    assert low < best.value < high
