from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

import baselines
import exact
from cbm_envs import CBMP
from exact.cbmp import evaluation, strategies
from tests.examples import cbmp_models


def test_the_four_strategies():
    rows = exact.compare("CBMP-v0")
    assert [row.name for row in rows] == ["Fixed", "CBP", "CBM", "CBMP"]
    assert [row.value for row in rows] == pytest.approx([0.5623885, 0.4242468, 0.4085430, 0.3783386], abs=1e-6)
    assert [row.metrics["block_length"] for row in rows[:2]] == [42, 60]
    assert [row.metrics["threshold"] for row in rows[2:]] == [70.2, 78.8]
    times_between_failures = [row.metrics["time_between_failures"] for row in rows]
    assert times_between_failures == pytest.approx([985.26, 6476.0, 2433.5, 4474.2], rel=2.1e-5)


def test_the_best_threshold_has_a_gap_of_eight_percent():
    policy = baselines.heuristic("CBMP-v0", "best-threshold")
    assert round(exact.evaluate("CBMP-v0", policy).gap, 3) == 0.080


@given(cbmp_models)
def test_the_best_threshold_is_the_best_of_all(model):
    model = replace(model, block_length=None)
    failed = model.mechanics.levels

    def cost_of(threshold):
        def decide(observations):
            actions = model.action(rate=1, schedule=observations[:, 0] * failed > threshold - 0.5)
            return model.mechanics.decode(actions, len(actions))

        return evaluation.measure(model, decide).value

    costs = [cost_of(threshold) for threshold in range(failed + 1)]
    assert costs[strategies.best_threshold(model)] == pytest.approx(min(costs))


def test_the_best_block_length_is_the_best_of_many():
    model = CBMP(failure_level=20, level_step=2, rate_steps=3, wear_std=1, preventive_cost=3, corrective_cost=20)
    lengths = range(1, 41)
    costs = [exact.solve(replace(model, block_length=length)).value for length in lengths]
    assert strategies.best_block_length(model) == lengths[np.argmin(costs)]
