import numpy as np
import pytest

import exact
from cbm_envs import Fleet
from exact.fleet.chain import JointChain
from exact.fleet.joint import JointStates
from exact.fleet.periods import period_of
from exact.fleet.values import ApproximateValues
from tests.exact.fleet.examples import TINY
from tests.examples import arbitrary_policy


@pytest.mark.parametrize("keywords", [{}, {"continuous": True}, {"planning_time": 1}, {"planning_time": 3}])
def test_any_values_give_regrets_with_the_right_mean(keywords):
    model = Fleet(**TINY | keywords)
    mechanics = model.mechanics
    rng = np.random.default_rng(0)
    shape = (mechanics.countdown, mechanics.levels + 1)
    pair_weights = np.array([[1.0, -2.0], [-2.0, 3.0]])
    values = ApproximateValues(model, 0.5, rng.normal(size=shape), rng.normal(size=(*shape, 2)), pair_weights)
    policy = arbitrary_policy(model, 0)

    states = JointStates(model, exchangeable=False)
    levels, periods_left = states.list_all()
    observations = mechanics.observation_of(levels, periods_left)
    decisions = mechanics.decode(policy(observations), len(observations))
    period = period_of(model, levels, periods_left, *mechanics.split(decisions))
    shares = JointChain(states, period).long_run_shares()
    mean_regret = shares @ values.of(observations, decisions)
    assert values.base + mean_regret / model.period == pytest.approx(exact.evaluate(model, policy).value, rel=1e-8)
