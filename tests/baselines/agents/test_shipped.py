import numpy as np
import pytest

import baselines
from baselines.learning import tuning
from cbm_envs import ids


@pytest.mark.parametrize("env", ids.PUBLISHED)
def test_every_published_agent_ships_with_its_true_name_and_tuned_settings(env):
    model = ids.model_for(env)
    for algorithm in tuning.published(model):
        agent = baselines.pretrained(env, algorithm)
        assert (agent.algorithm, agent.seed) == (algorithm, 0)
        assert agent.settings == tuning.tuned(model, algorithm)
    assert baselines.pretrained(env, "ppo").algorithm in ("ppo", "ppo-grouped")
    assert baselines.pretrained(env).algorithm == next(iter(tuning.published(model)))


def test_an_agent_that_is_not_published_is_refused():
    with pytest.raises(ValueError, match="choose from: ppo, a2c, qrdqn, ppo-default"):
        baselines.pretrained("CBM-v0", "ppo-grouped")


def test_a_shared_agent_ignores_the_order_of_the_units_and_runs_on_a_larger_fleet():
    agent = baselines.pretrained("Fleet20-v0")
    rng = np.random.default_rng(0)
    units = np.zeros((30, 100, 4), np.float32)
    units[..., 0] = rng.integers(25, size=(30, 100)) / 25
    order = rng.permutation(100)
    actions = agent(units.reshape(30, -1))
    assert np.array_equal(actions[:, order], agent(units[:, order].reshape(30, -1)))
    assert len(np.unique(actions)) > 1
