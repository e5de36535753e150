"""States that can be kept and restored, and futures that can be drawn anew."""

import copy

import gymnasium as gym
import numpy as np
import pytest

from tests.examples import IDS


def future_of(env, actions):
    """Take these actions, and return the observations and rewards."""
    future = []
    for action in actions:
        observation, reward, *_ = env.step(action)
        future.append(np.append(observation, reward).tolist())
    return future


@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize("count", [None, 3])
def test_a_restored_state_has_the_same_future(name, count):
    def make():
        return gym.make_vec(name, count) if count else gym.make(name).unwrapped

    env = make()
    env.reset(seed=0)
    env.action_space.seed(0)
    env.step(env.action_space.sample())
    state = env.get_state()
    actions = [env.action_space.sample() for _ in range(2)]
    future = future_of(env, actions)
    for restored in (env, make()):
        restored.set_state(state)
        assert future_of(restored, actions) == future


def test_a_new_generator_takes_effect_at_the_next_step():
    env = gym.make("CBMP-v0", wear_std=0.5)
    env.reset(seed=0)
    env.step(50)
    levels = set()
    for seed in range(20):
        twin = copy.deepcopy(env)
        twin.np_random = np.random.default_rng(seed)
        levels.add(twin.step(50)[0][0])
    assert len(levels) > 8


@pytest.mark.parametrize(("name", "past"), [("Inspection-v0", [0] * 12 + [1, 0, 0, 1]), ("CBMPNoisy-v0", [4] * 16)])
def test_redrawn_hidden_parts_fail_as_often_as_real_ones_with_that_history(name, past):
    count = 40_000
    run_on = np.full(count, past[0])

    def share_that_fails_soon(envs):
        failed = np.zeros(count, bool)
        for _ in range(12):
            *_, info = envs.step(run_on)
            failed |= info["failure"] > 0
        return failed.mean()

    real = gym.make_vec(name, count)
    real.reset(seed=0)
    for action in past:
        observations, *_ = real.step(np.full(count, action))
    twin = copy.deepcopy(real)
    twin.redraw_hidden(seed=1)
    assert np.array_equal(twin.runner.observe(), observations)
    assert not np.array_equal(twin.runner.states, real.runner.states)
    share = share_that_fails_soon(real)
    standard_error = np.sqrt(2 * share * (1 - share) / count)
    assert share > 0.01
    assert share_that_fails_soon(twin) == pytest.approx(share, abs=4 * standard_error)


def test_a_state_of_another_model_is_refused():
    env = gym.make("CBMP-v0").unwrapped
    env.reset()
    with pytest.raises(ValueError, match="other parameters"):
        gym.make("CBMP-v0", revenue=2).unwrapped.set_state(env.get_state())
