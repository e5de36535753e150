import numpy as np
import pytest
from hypothesis import given

import exact
from cbm_envs import CBMP
from tests.examples import cbmp_models


@given(cbmp_models)
def test_no_decision_loses_more_than_the_worst_regret(model):
    best = exact.solve(model)
    observations = model.mechanics.all_observations()
    for action in range(model.action_space.n):
        regrets = best.regret(observations, np.full(len(observations), action))
        assert regrets.max() <= best.regrets.worst() + 1e-9


def test_the_worst_regret_covers_a_failure_with_a_long_idle_countdown():
    """Running to failure loses far more over a cycle than any one period can."""
    model = CBMP(planning_time=40, revenue=10, wear_std=1, level_step=2, adjustable_rate=False)
    result = exact.evaluate(model, lambda observations: np.zeros(len(observations), int))
    lost_per_cycle = result.excess * result.metrics["time_to_maintenance"]
    worst = exact.solve(model).regrets.worst()
    assert lost_per_cycle > 3 * model.mechanics.largest_reward
    assert lost_per_cycle <= worst
    assert worst == pytest.approx(lost_per_cycle, rel=0.25)
