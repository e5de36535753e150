import pytest

import baselines
import exact
from cbm_envs import CBMPNoisy
from exact.noisy import evaluation
from exact.policies import Policy
from tests.exact.noisy.examples import TINY
from tests.examples import arbitrary_policy


@pytest.mark.parametrize(("threshold", "value"), [(88, 0.4754746), (80, 0.4941895)])
def test_a_threshold_on_the_reading_has_the_reference_value(threshold, value):
    model = CBMPNoisy()
    policy = Policy(model, lambda observations: model.action(1, 100 * observations[:, 0] > threshold - 1))
    assert evaluation.measure(model, policy.decide).value == pytest.approx(value, abs=1e-7)


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("keywords", [{}, {"continuous": True}, {"planning_time": 0}, {"block_length": 3}])
def test_simulation_agrees_for_a_policy_without_memory(keywords):
    model = CBMPNoisy(**TINY | {"failure_level": 7, "planning_time": 2} | keywords)
    policy = arbitrary_policy(model, 2)
    value = exact.evaluate(model, policy).value
    low, high = baselines.simulate(model, policy, steps=300_000, confidence=0.9999).interval
    assert 0.97 * value < low < value < high < 1.03 * value
