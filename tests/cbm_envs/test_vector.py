import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from cbm_envs.core.vector import VectorEnv
from tests.examples import IDS, ONE_OF_EACH


@pytest.mark.parametrize("name", IDS)
def test_each_copy_plays_as_a_single_environment_does(name):
    seeds = list(range(70))  # more than one tile
    native, looped = gym.make_vec(name, len(seeds)), gym.make_vec(name, len(seeds), vectorization_mode="sync")
    assert isinstance(native, VectorEnv)
    np.testing.assert_array_equal(native.reset(seed=seeds)[0], looped.reset(seed=seeds)[0])
    native.action_space.seed(0)
    for _ in range(3 if name.startswith("CBOM") else 60):
        actions = native.action_space.sample()
        (*ours, our_info), (*theirs, their_info) = native.step(actions), looped.step(actions)
        assert our_info.keys() == their_info.keys()
        for own, other in [*zip(ours, theirs, strict=True), *((our_info[key], their_info[key]) for key in our_info)]:
            assert own.dtype == other.dtype
            np.testing.assert_allclose(own, other, rtol=1e-6)


@pytest.mark.parametrize("name", ONE_OF_EACH)
@pytest.mark.parametrize("mode", AutoresetMode)
def test_autoreset(name, mode):
    envs, actions = gym.make_vec(name, 5, autoreset_mode=mode, max_episode_steps=2), np.zeros(5, int)
    assert envs.metadata["autoreset_mode"] is mode
    start, _ = envs.reset(seed=0)
    assert not envs.step(actions)[3].any()
    last, _, _, truncated, info = envs.step(actions)
    assert truncated.all()
    assert np.array_equal(last, start) == (mode is AutoresetMode.SAME_STEP)
    if mode is AutoresetMode.SAME_STEP:
        assert info["_final_obs"].all()
        assert not np.array_equal(info["final_obs"], start)
    elif mode is AutoresetMode.NEXT_STEP:
        observations, rewards, terminated, truncated, _ = envs.step(actions)
        assert np.array_equal(observations, start)
        assert not np.any([rewards, terminated, truncated])
    else:
        with pytest.raises(gym.error.ResetNeeded):
            envs.step(actions)
        envs.reset(options={"reset_mask": truncated})
    assert [envs.step(actions)[3].all() for _ in range(2)] == [False, True]


def test_reset_mask_leaves_the_others_running():
    envs = gym.make_vec("Inspection-v0", 3)
    envs.reset(seed=0)
    before = envs.step(np.zeros(3, int))[0]
    after, _ = envs.reset(options={"reset_mask": np.array([False, True, False])})
    np.testing.assert_array_equal(after, before * [[1], [0], [1]])


def test_returned_arrays_never_change():
    envs = gym.make_vec("CBMP-v0", 8)
    envs.reset(seed=0)
    *arrays, info = envs.step(np.full(8, 40))
    arrays += info.values()
    kept = [array.copy() for array in arrays]
    for _ in range(9):
        envs.step(np.full(8, 101))
    assert all(map(np.array_equal, arrays, kept))


def test_neighbouring_seeds_share_no_stream():
    def paths(seed):
        envs = gym.make_vec("CBMP-v0", 16)
        envs.reset(seed=seed)
        return set(map(tuple, np.transpose([envs.step(np.full(16, 50))[0][:, 0] for _ in range(20)])))

    assert len(paths(0) | paths(1)) == 32


@pytest.mark.parametrize("actions", [[0, 102], [0, -1], [0], [0, 0.5]])
def test_bad_actions_are_refused(actions):
    envs = gym.make_vec("CBMP-v0", 2)
    envs.reset()
    with pytest.raises(ValueError, match="action"):
        envs.step(actions)
