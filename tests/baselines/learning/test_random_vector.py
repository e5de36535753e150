import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from baselines.learning.random_vector import RandomVectorEnv
from cbm_envs import RandomParameters

PLANNING_TIME = 4


def make(count, mode, observe=True):
    source = RandomParameters(gym.make("CBM-v0"), {"preventive_cost": (10, 30)}, observe=observe)
    return RandomVectorEnv(source, count, PLANNING_TIME, mode)


def maintain(envs):
    """Ask at once, and return the episode's last step, in which the maintenance is paid for."""
    return [envs.step(np.ones(envs.num_envs, int)) for _ in range(PLANNING_TIME)][-1]


@pytest.mark.parametrize(("count", "draws"), [(100, 100), (301, 101)])
def test_each_episode_runs_with_fresh_uniform_parameters_that_the_agent_is_told(count, draws):
    envs = make(count, "SameStep")
    observations, _ = envs.reset(seed=0)
    costs = []
    for _ in range(3):
        told = observations[:, -1]
        observations, rewards, terminated, truncated, info = maintain(envs)
        np.testing.assert_allclose(-rewards, 10 + 20 * told, rtol=1e-6)
        np.testing.assert_array_equal(info["final_info"]["preventive_cost"], -rewards)
        np.testing.assert_array_equal(info["final_obs"][:, -1], told)
        assert truncated.all()
        assert not terminated.any()
        costs.append(-rewards)
    assert len(np.unique(costs)) == 3 * draws
    assert stats.kstest(np.unique(costs), stats.uniform(10, 20).cdf).pvalue > 0.01


def test_copies_that_share_a_draw_wear_independently_and_a_seed_repeats():
    runs = []
    for _ in range(2):
        envs = make(256, "SameStep", observe=False)
        envs.reset(seed=5)
        runs.append([envs.step(np.zeros(256, int))[0] for _ in range(3)][-1])
    assert runs[0].shape == (256, 4)
    np.testing.assert_array_equal(*runs)
    assert (runs[0][0::2, 0] != runs[0][1::2, 0]).mean() > 0.8


def test_next_step_autoreset_spends_one_step_on_the_new_draw():
    envs = make(3, "NextStep")
    first, _ = envs.reset(seed=0)
    last = maintain(envs)[0]
    observations, rewards, _, truncated, _ = envs.step(np.ones(3, int))
    np.testing.assert_array_equal(last[:, -1], first[:, -1])
    assert (observations[:, -1] != first[:, -1]).all()
    assert not observations[:, :-1].any()
    assert not rewards.any()
    assert not truncated.any()


def test_without_autoreset_every_ended_copy_needs_a_reset():
    envs = make(2, "Disabled")
    first, _ = envs.reset(seed=0)
    maintain(envs)
    observations, _ = envs.reset(options={"reset_mask": np.array([True, False])})
    assert (observations[:, -1] == first[:, -1]).tolist() == [False, True]
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.zeros(2, int))


def test_a_bad_action_steps_no_copy():
    envs = make(2, "SameStep")
    envs.reset(seed=0)
    with pytest.raises(ValueError, match="from 0 to 1"):
        envs.step(np.array([1, 2]))
    assert (maintain(envs)[1] <= -10).all()
