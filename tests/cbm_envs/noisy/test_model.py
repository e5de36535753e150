import gymnasium as gym
import numpy as np
import pytest

from cbm_envs import CBMP, CBMPNoisy


def test_showing_the_belief_changes_nothing_but_the_observation():
    model = CBMPNoisy(reading_std=12)
    plain = gym.make("CBMPNoisy-v0", model=model)
    with_belief = gym.make("CBMPNoisy-v0", model=model.mechanics.with_belief())
    plain.reset(seed=0)
    with_belief.reset(seed=0)
    plain.action_space.seed(0)
    for _ in range(100):
        action = plain.action_space.sample()
        observation, reward, *_ = plain.step(action)
        longer_observation, same_reward, *_ = with_belief.step(action)
        assert same_reward == reward
        assert np.array_equal(longer_observation[:4], observation)
        assert longer_observation[4:].sum() == pytest.approx(1)


def test_a_model_without_a_belief_says_so():
    assert CBMPNoisy().mechanics.has_belief
    assert not CBMP().mechanics.has_belief
    with pytest.raises(ValueError, match="CBMP has no variant that shows a belief"):
        CBMP().mechanics.with_belief()


def test_a_model_takes_over_what_another_observes_and_nothing_else():
    other = CBMPNoisy(reading_std=1, observe_belief=True)
    assert CBMPNoisy(revenue=2).mechanics.observed_like(other) == CBMPNoisy(revenue=2, observe_belief=True)
    assert CBMP().mechanics.observed_like(other) == CBMP()
    assert other.mechanics.observed_like(CBMP()) == other


def test_the_machines_state_is_the_true_level_and_the_countdown():
    envs = gym.make_vec("CBMPNoisy-v0", 20)
    observations, _ = envs.reset(seed=0, options={"level": 40, "periods_left": 1})
    assert len(np.unique(observations[:, 0])) > 1
    assert envs.model.mechanics.machine_state(envs.runner.states).tolist() == [[10, 1]] * 20
