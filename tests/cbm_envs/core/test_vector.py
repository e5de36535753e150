import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from cbm_envs.core.vector import VectorEnv
from tests.cbm_envs.helpers import horizon_of
from tests.examples import IDS, ONE_OF_EACH


@pytest.mark.parametrize("name", IDS)
def test_each_copy_plays_as_a_single_environment_does(name):
    seeds = list(range(70))  # more than one tile
    native = gym.make_vec(name, len(seeds))
    looped = gym.make_vec(name, len(seeds), vectorization_mode="sync")
    assert isinstance(native, VectorEnv)
    np.testing.assert_array_equal(native.reset(seed=seeds)[0], looped.reset(seed=seeds)[0])
    native.action_space.seed(0)
    length = horizon_of(name) or min(gym.spec(name).max_episode_steps, 60)
    for _ in range(length):  # only the first episodes are the same
        actions = native.action_space.sample()
        *native_arrays, native_info = native.step(actions)
        *looped_arrays, looped_info = looped.step(actions)
        assert native_info.keys() == looped_info.keys()
        native_arrays += [native_info[key] for key in native_info]
        looped_arrays += [looped_info[key] for key in native_info]
        for native_array, looped_array in zip(native_arrays, looped_arrays, strict=True):
            assert native_array.dtype == looped_array.dtype
            np.testing.assert_allclose(native_array, looped_array, rtol=1e-6)


@pytest.mark.parametrize("name", ONE_OF_EACH)
@pytest.mark.parametrize("mode", AutoresetMode)
def test_autoreset(name, mode):
    envs = gym.make_vec(name, 5, autoreset_mode=mode, max_episode_steps=2)
    actions = np.zeros(5, int)
    assert envs.metadata["autoreset_mode"] is envs.autoreset_mode is mode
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


def shape_of(info):
    """The keys, lengths and masks of an `info`."""
    shape = {}
    for key, value in info.items():
        if isinstance(value, dict):
            shape[key] = shape_of(value)
        elif key.startswith("_"):
            shape[key] = value.tolist()
        else:
            shape[key] = len(value)
    return shape


@pytest.mark.parametrize("name", [*ONE_OF_EACH, "Fleet3-v0", "CBMPNoisy-v0", "CBMAgeing-v0"])
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_episodes_end_and_restart_as_in_gymnasiums_own_vector(name, mode):
    native = gym.make_vec(name, 3, max_episode_steps=4, autoreset_mode=mode)
    looped = gym.make_vec(name, 3, "sync", {"autoreset_mode": mode}, max_episode_steps=4)
    assert shape_of(native.reset(seed=[1, 2, 3])[1]) == shape_of(looped.reset(seed=[1, 2, 3])[1])
    native.action_space.seed(0)
    first_episode = True
    for _ in range(14):
        actions = native.action_space.sample()
        *_, terminated, truncated, info = native.step(actions)
        *_, looped_terminated, looped_truncated, looped_info = looped.step(actions)
        assert np.array_equal(terminated, looped_terminated)
        assert np.array_equal(truncated, looped_truncated)
        assert shape_of(info) == shape_of(looped_info)
        if first_episode and "final_info" in info:
            np.testing.assert_allclose(info["final_obs"], np.stack(looped_info["final_obs"]), rtol=1e-6)
            for key in native.runner.info_keys:
                np.testing.assert_allclose(info[key], looped_info[key], rtol=1e-6)
                np.testing.assert_allclose(info["final_info"][key], looped_info["final_info"][key], rtol=1e-6)
        if (terminated | truncated).any():
            first_episode = False
    assert not first_episode


@pytest.mark.parametrize(("limit", "length"), [(None, 1000), (-1, None)])
def test_time_limits_mean_what_they_do_in_gymnasiums_own_vector(limit, length):
    for mode in ("vector_entry_point", "sync"):
        envs = gym.make_vec("BufferPM-v0", 1, mode, max_episode_steps=limit)
        envs.reset(seed=0)
        assert next((step for step in range(1, 1100) if envs.step([0])[3][0]), None) == length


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
        levels = np.array([envs.step(np.full(16, 50))[0][:, 0] for _ in range(20)])
        return {tuple(path) for path in levels.T}

    assert len(paths(0) | paths(1)) == 32


@pytest.mark.parametrize("actions", [[0, 102], [0, -1], [0], [0, 0.5]])
def test_bad_actions_are_refused(actions):
    envs = gym.make_vec("CBMP-v0", 2)
    envs.reset()
    with pytest.raises(ValueError, match="action"):
        envs.step(actions)
