"""States that can be kept and restored, futures that can be drawn anew, and numbered states."""

import copy

import gymnasium as gym
import numpy as np
import pytest

import exact
from cbm_envs import StateIndex
from tests.examples import IDS


def rewards_of(env, actions):
    return [np.append(*env.step(action)[:2]).tolist() for action in actions]


@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize("count", [None, 3])
def test_a_restored_state_has_the_same_future(name, count):
    env, other = (gym.make_vec(name, count) if count else gym.make(name).unwrapped for _ in range(2))
    env.reset(seed=0), env.action_space.seed(0)
    env.step(env.action_space.sample())
    state, actions = env.get_state(), [env.action_space.sample() for _ in range(2)]
    future = rewards_of(env, actions)
    for own in (env, other):
        own.set_state(state)
        assert rewards_of(own, actions) == future


def test_a_new_generator_takes_effect_at_the_next_step():
    env = gym.make("CBMP-v0", wear_std=0.5)
    env.reset(seed=0)
    env.step(50)
    copies = [copy.deepcopy(env) for _ in range(20)]
    for seed, own in enumerate(copies):
        own.np_random = np.random.default_rng(seed)
    assert len({own.step(50)[0][0] for own in copies}) > 8


@pytest.mark.parametrize(("name", "past"), [("Inspection-v0", [0] * 12 + [1, 0, 0, 1]), ("CBMPNoisy-v0", [4] * 16)])
def test_redrawn_hidden_parts_fail_as_often_as_real_ones_with_that_history(name, past):
    count = 40_000

    def failures(envs):
        failed, going = np.zeros((2, count), bool)
        for _ in range(12):
            info = envs.step(np.full(count, past[0]))[4]
            failed |= (info["failure"] > 0) & ~going
            going |= failed
        return failed

    real = gym.make_vec(name, count)
    real.reset(seed=0)
    for action in past:
        seen = real.step(np.full(count, action))[0]
    twin = copy.deepcopy(real)
    twin.redraw_hidden(seed=1)
    assert np.array_equal(twin.runner.observe(), seen)
    assert not np.array_equal(twin.runner.states, real.runner.states)
    first, second = failures(real), failures(twin)
    assert first.mean() == pytest.approx(second.mean(), abs=4 * np.sqrt(2 * first.mean() / count))
    assert first.mean() > 0.01


def test_a_state_of_another_model_is_refused():
    env, other = gym.make("CBMP-v0").unwrapped, gym.make("CBMP-v0", revenue=2).unwrapped
    env.reset()
    with pytest.raises(ValueError, match="other parameters"):
        other.set_state(env.get_state())


@pytest.mark.parametrize(("name", "keywords"), [("CBMP-v0", {"level_step": 5}), ("BufferPM-v0", {}), ("CBOM-v0", {})])
def test_state_indices_are_those_of_the_export(name, keywords):
    plain, numbered = gym.make(name, **keywords), StateIndex(gym.make(name, **keywords))
    mdp = exact.export(plain)
    plain.reset(seed=0), plain.action_space.seed(0)
    assert numbered.reset(seed=0)[0] == mdp.start
    for _ in range(2 if name == "CBOM-v0" else 200):
        action = plain.action_space.sample()
        assert np.array_equal(mdp.observations[numbered.step(action)[0]], plain.step(action)[0])
