"""Scores by the Bellman residuals, against costs that are known exactly."""

from dataclasses import replace

import numpy as np
import pytest

import baselines
import exact
from cbm_envs import KOutOfN
from exact.k_out_of_n import limits
from exact.simulation import estimates

PAIR = KOutOfN(components=KOutOfN().components[:2], required=1, failures_announced=True)


@pytest.fixture(scope="module", params=[None, 30], ids=["no horizon", "30 steps"])
def best(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(limits, "_MOST_POINTS", 10)
        patch.setattr(limits, "_MOST_EPISODES", 64)
        return exact.solve(replace(PAIR, horizon=request.param))


@pytest.mark.parametrize("runs", [2, pytest.param(40, marks=pytest.mark.slow)])
def test_intervals_cover_the_exact_costs_of_the_rules(best, runs):
    for row in exact.compare(best.model):
        policy = baselines.heuristic(best.model, row.name)
        intervals = [estimates.of_policy(policy, seed, 10_000, regrets=best.regrets).interval for seed in range(runs)]
        covered = sum(low <= row.value <= high for low, high in intervals)
        assert covered >= 0.85 * runs


def test_a_policy_with_a_memory_gets_narrow_bounds_on_its_gap():
    """The memory changes nothing, so the cost is that of the rule."""
    model = replace(PAIR, horizon=4)
    rule = baselines.heuristic(model, "replace-on-failure")

    class Counting:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return rule(observation), np.zeros(len(observation)) if state is None else state + 1

    score = baselines.score(model, Counting())
    true_gap = exact.evaluate(model, rule).gap
    low, high = score.gap_bounds
    assert score.method == "regret"
    assert low <= true_gap <= high
    assert high - low <= 2.1 * max(1e-3, true_gap / 100)


def test_the_score_of_random_actions_covers_their_cost():
    """Random work does not depend on what is seen, so each component's true state is a Markov chain."""
    model = replace(PAIR, horizon=4)
    beliefs = [np.array(model.initial_belief)] * 2
    work_cost = (50 + 5 + 30 + 3) / 3 + 4 * (1 - 1 / 9)
    cost = 0
    for step in range(4):
        cost += 0.8**step * (750 * beliefs[0][-1] * beliefs[1][-1] + work_cost)
        for c, component in enumerate(model.components):
            renewed = component.replacement_success / 3
            beliefs[c] = (renewed * np.eye(3)[0] + (1 - renewed) * beliefs[c]) @ component.wear
    low, high = baselines.score(model, baselines.heuristic(model, "random")).interval
    assert low <= cost <= high
