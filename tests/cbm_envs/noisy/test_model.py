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


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("keywords", [{}, {"continuous": True}, {"planning_time": 0}])
def test_the_belief_from_the_log_is_the_one_that_is_updated_at_every_step(mode, keywords):
    slow_wear = {"max_wear": 0.3, "idle_wear": 0.05, "wear_std": 1}  # so that some lives are longer than two logs
    logging, updating = (
        gym.make_vec(
            "CBMPNoisy-v0", 70, max_episode_steps=150, autoreset_mode=mode, observe_belief=flag, **slow_wear, **keywords
        )
        for flag in (False, True)
    )
    for envs in (logging, updating):
        envs.reset(seed=0, options={"level": 20})
    rng = np.random.default_rng(0)
    for step in range(240):
        actions = logging.model.action(rng.random(70), rng.random(70) < 0.01)
        observations, *_ = logging.step(actions)
        longer_observations, *_ = updating.step(actions)
        assert np.array_equal(observations, longer_observations[:, :4])
        if step in (3, 4, 140, 149, 150, 151, 239):
            logging.set_state(logging.get_state())
            beliefs = logging.model.mechanics.beliefs(logging.runner.states, logging.runner.batch.notes)
            np.testing.assert_allclose(beliefs, longer_observations[:, 4:], atol=1e-6)
            logging.redraw_hidden(seed=step)
            updating.redraw_hidden(seed=step)
