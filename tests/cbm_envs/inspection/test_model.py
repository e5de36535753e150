import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from cbm_envs import Inspection
from cbm_envs.inspection.dynamics import INSPECT, NOTHING
from tests.cbm_envs.helpers import assert_refused, assert_starts_at


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"false_positive_growth": 0.96}, "false_positive_growth must be from -0.05 to 0.95"),
        ({"false_negative_base": 1.1}, "false_negative_base"),
    ],
)
def test_bad_parameters_are_refused_by_name(keywords, message):
    assert_refused("Inspection-v0", keywords, message)


@pytest.mark.parametrize("cv", [0.02, 0.5, 5])
def test_a_life_has_the_mean_and_the_variation_that_were_asked_for(cv):
    shape, scale = Inspection(defect_cv=cv).mechanics.defect
    life = stats.weibull_min(shape, scale=scale)
    assert (life.mean(), life.std()) == pytest.approx((900, 900 * cv))


def test_nothing_hidden_reaches_the_observation():
    envs = gym.make_vec("Inspection-v0", 2000)
    envs.reset(seed=0)
    same_unit = np.ones(2000, bool)
    for action in [NOTHING] * 9 + [INSPECT, NOTHING, NOTHING]:
        observations, *_, info = envs.step(np.full(2000, action))
        same_unit &= info["renewal"] == 0
    assert 1000 < same_unit.sum() < 2000
    assert np.unique(observations[same_unit], axis=0).tolist() == [[12 / 32, 2 / 32, 1 / 32]]


def test_reset_options_set_the_start():
    assert_starts_at("Inspection-v0", {"age": 400, "inspected_at": [100, 200]}, [0.5, 0.25, 2 / 32])
