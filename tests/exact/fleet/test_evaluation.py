import pytest

import baselines
import exact
from cbm_envs import Fleet
from tests.exact.fleet.examples import TINY
from tests.examples import arbitrary_policy


@pytest.mark.parametrize("keywords", [{}, {"continuous": True}, {"crews": 1, "planning_time": 1}, {"planning_time": 3}])
def test_simulation_agrees_for_a_policy_that_treats_each_unit_differently(keywords):
    model = Fleet(**TINY | {"failure_level": 5} | keywords)
    policy = arbitrary_policy(model, 1)
    value = exact.evaluate(model, policy).value
    low, high = baselines.simulate(model, policy, steps=300_000, confidence=0.9999).interval
    assert 0.97 * value < low < value < high < 1.03 * value


def test_a_fleet_that_would_not_fit_is_refused_before_the_policy_is_asked():
    with pytest.raises(ValueError, match=r"joint states.*baselines\.score"):
        exact.evaluate("Fleet100-v0", lambda observation: pytest.fail("the policy was asked"))
