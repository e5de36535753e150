"""What every id promises."""

import copy
import dataclasses
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from tests.cbm_envs.helpers import horizon_of
from tests.examples import IDS

pytestmark = pytest.mark.parametrize("name", IDS)


def play(env, count):
    """Take seeded random steps, and return their results."""
    env.action_space.seed(0)
    steps = []
    for _ in range(count):
        steps.append(env.step(env.action_space.sample()))
        terminated = steps[-1][2]
        if terminated:
            env.reset()
    return steps


@pytest.mark.filterwarnings("error")
def test_both_checkers_pass_with_no_warning(name):
    check_env(gym.make(name).unwrapped)
    sb3_check_env(gym.make(name), warn=True)


def test_sb3_runs_on_the_id_alone(name):
    assert PPO("MlpPolicy", f"cbm_envs:{name}", n_steps=32, batch_size=32, n_epochs=1).learn(32).num_timesteps == 32
    if isinstance(gym.make(name).action_space, gym.spaces.Discrete):
        learner = DQN("MlpPolicy", f"cbm_envs:{name}", learning_starts=8, buffer_size=100)
        assert learner.learn(32).num_timesteps == 32


def test_steps_have_plain_types_and_the_same_info(name):
    env = gym.make(name)
    env.reset(seed=0)
    steps = play(env, 300)
    for observation, reward, terminated, truncated, info in steps:
        assert observation in env.observation_space
        assert (type(reward), type(terminated), type(truncated)) == (float, bool, bool)
        assert {key: type(value) for key, value in info.items()} == dict.fromkeys(steps[0][4], float)


def test_an_episode_ends_when_it_should(name):
    env = gym.make(name)
    env.reset(seed=0)
    horizon = horizon_of(name)
    *earlier_steps, last_step = play(env, horizon or (50 if name == "KOutOfN4-v0" else 1000))
    _, _, terminated, truncated, _ = last_step
    assert terminated == (horizon is not None)
    assert truncated == (horizon is None)
    assert not any(step[2] or step[3] for step in earlier_steps)


def test_the_model_is_frozen(name):
    with pytest.raises(dataclasses.FrozenInstanceError):
        gym.make(name).unwrapped.model.continuous = True


def test_an_unknown_reset_option_is_refused(name):
    with pytest.raises(ValueError, match="unknown reset option 'colour'"):
        gym.make(name).reset(options={"colour": 1})


def test_what_was_returned_never_changes(name):
    env = gym.make(name)
    first = (env.reset(seed=0), *play(env, 1))
    kept = copy.deepcopy(first)
    play(env, 20)
    assert data_equivalence(first, kept, exact=True)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_identically(name, duplicate):
    env = gym.make(name)
    env.reset(seed=3)
    play(env, 2)
    assert data_equivalence(play(duplicate(env), 60), play(env, 60), exact=True)


def test_actions_come_in_any_usual_form(name):
    env = gym.make(name)
    if isinstance(env.action_space, gym.spaces.Box):
        ones = np.ones(env.action_space.shape)
        forms = [ones, ones.astype(np.float32), ones.tolist(), 7 * ones, np.inf * ones]
    elif isinstance(env.action_space, gym.spaces.MultiDiscrete):
        ones = np.ones(env.action_space.shape, int)
        forms = [ones, ones.astype(np.int8), ones.tolist(), tuple(ones), 1.0 * ones]
    else:
        forms = [1, np.int32(1), np.array(1), [1], np.array([1]), 1.0]
    results = [(env.reset(seed=0), env.step(form)) for form in forms]
    assert all(data_equivalence(result, results[0], exact=True) for result in results)


def test_a_bad_action_is_refused_and_changes_nothing(name):
    env = gym.make(name).unwrapped
    twin = gym.make(name).unwrapped
    env.reset(seed=0)
    twin.reset(seed=0)
    space = env.action_space
    if isinstance(space, gym.spaces.Discrete):
        bad_actions = [-1, space.n, 0.5, np.nan, "1", None]
    else:
        bad_actions = [np.full(space.shape, np.nan), np.zeros(space.shape[0] + 1)]
    if isinstance(space, gym.spaces.MultiDiscrete):
        bad_actions += [space.nvec, np.full(space.shape, -1), np.full(space.shape, 0.5)]
    for action in bad_actions:
        with pytest.raises(ValueError, match="action must be"):
            env.step(action)
    assert data_equivalence(play(env, 5), play(twin, 5), exact=True)
