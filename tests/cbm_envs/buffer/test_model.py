import gymnasium as gym
import numpy as np
import pytest

from cbm_envs import BufferPM
from tests.cbm_envs.helpers import assert_refused, assert_starts_at


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"hazard": [0.1, 1.2, 1]}, r"hazard\[1\] must be a finite number from 0 to 1, got 1.2"),
        ({"hazard": [0.1, 0.2]}, "last entry of hazard"),
        ({"corrective_repair": [0.5, 0.4]}, "sum to 1"),
        ({"production_rate": 4}, "production_rate must be above demand_rate=4"),
        ({"new_level": 1}, "unknown parameter 'new_level'"),
    ],
)
def test_bad_parameters_are_refused_by_name(keywords, message):
    assert_refused("BufferPM-v0", keywords, message)


def test_maintenance_takes_demand_from_the_buffer():
    env = gym.make("BufferPM-v0", preventive_repair=[0, 1])  # it takes two periods
    env.reset(options={"age": 5, "stock": 2})
    observation, reward, *_ = env.step(1)
    np.testing.assert_allclose(observation, [0, 1 / 13, 1, 0, 0.5])
    assert reward == 0
    observation, reward, *_ = env.step(0)
    np.testing.assert_allclose(observation, [0, 0, 0, 0, 0])
    assert reward == -3


def test_reset_options_set_the_start():
    assert_starts_at("BufferPM-v0", {"age": 11, "stock": 10}, [0.5, 1, 0, 0, 0])


def test_the_largest_loss_is_the_demand_of_a_long_repair():
    assert BufferPM(corrective_repair=[0, 0, 1]).mechanics.largest_loss == 3 * 4
    geometric_as_a_table = 0.4 * 0.6 ** np.arange(100)
    from_the_table = BufferPM(corrective_repair=geometric_as_a_table).mechanics.largest_loss
    assert BufferPM(corrective_repair=0.4).mechanics.largest_loss == pytest.approx(from_the_table)
