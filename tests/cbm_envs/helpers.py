"""What the tests of the environments share."""

import gymnasium as gym
import numpy as np
import pytest

from cbm_envs import ids


def horizon_of(name):
    """The steps after which an id's episode terminates, or None."""
    return ids.model_for(name).mechanics.horizon


def assert_refused(name, keywords, message):
    for make in (gym.make, gym.make_vec):
        with pytest.raises(ValueError, match=message):
            make(name, **keywords)


def assert_starts_at(name, options, expected):
    """Check the first observation after a reset with these options, in the single and the vector environment."""
    observation, _ = gym.make(name).reset(seed=0, options=options)
    np.testing.assert_allclose(observation, expected, rtol=1e-6)
    observations, _ = gym.make_vec(name, 3).reset(seed=0, options=options)
    np.testing.assert_allclose(observations, [expected] * 3, rtol=1e-6)
