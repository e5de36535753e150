"""How training follows a model's discount."""

import gymnasium as gym
import numpy as np
import pytest

import baselines
from baselines.agents.algorithms import ALGORITHMS
from baselines.learning import tuning
from baselines.learning.sb3 import building
from baselines.learning.sb3.adapter import VecEnvAdapter
from baselines.learning.sb3.bootstrap import BatchBootstrap
from baselines.learning.sb3.shaping import Shaped
from baselines.learning.tasks import Task
from cbm_envs import KOutOfN, RandomParameters
from tests.cbm_envs.k_out_of_n.reference import random_system


@pytest.mark.parametrize("keywords", [{}, {"continuous": True}, {"joint_actions": True, "horizon": 2000}])
def test_every_algorithm_takes_the_discount_as_its_gamma(keywords):
    model = KOutOfN(discount=0.7, **keywords)
    for algorithm in tuning.algorithms_for(model):
        settings = tuning.tuned(model, algorithm)
        assert settings.options["gamma"] == 0.7
        assert settings.episode_steps == (model.horizon or 40)  # what follows step 40 has a millionth of the weight
        assert tuning.tuned(model, algorithm, {"gamma": 0.5}).options["gamma"] == 0.5


def test_stock_ppo_scales_its_rewards_with_the_same_discount():
    model = KOutOfN()
    learner = building.build(Task(model), ALGORITHMS["ppo-default"], tuning.tuned(model, "ppo-default"), seed=0)
    assert learner.gamma == learner.env.gamma == 0.8


def test_what_cannot_follow_the_discount_is_refused():
    with pytest.raises(ValueError, match="counting plans for a long-run average, and this model has a discount"):
        baselines.train(KOutOfN(), "counting")
    with pytest.raises(ValueError, match="the discount is drawn for each episode"):
        baselines.train(RandomParameters(gym.make("KOutOfN4-v0"), {"discount": (0.7, 0.9)}))


@pytest.mark.parametrize(("horizon", "full_length", "is_centred"), [(None, np.inf, True), (5, 5, True), (5, 6, False)])
def test_rewards_are_centred_only_while_no_episode_has_terminated_early(horizon, full_length, is_centred):
    native = gym.make_vec("KOutOfN4-v0", 2, horizon=horizon, max_episode_steps=5)
    envs = Shaped(VecEnvAdapter(native), None, 1.0, full_length)
    envs.reset()
    for _ in range(5):
        _, _, dones, infos = envs.step(np.ones((2, 4), int))
    assert dones.all()
    assert infos[0]["TimeLimit.truncated"] == (horizon is None)  # SB3 bootstraps only then
    assert (envs.normalize_reward(np.zeros(1))[0] != 0) == is_centred


def test_bootstrapping_in_a_batch_gives_the_returns_that_sb3_does():
    model = KOutOfN()
    settings = tuning.tuned(model, "ppo", {"envs": 4, "n_steps": 8, "batch_size": 32, "episode_steps": 3})
    returns = []
    for callback in (None, BatchBootstrap()):
        learner = building.build(Task(model), ALGORITHMS["ppo"], settings, seed=0)
        returns.append(learner.learn(32, callback).rollout_buffer.returns)
    np.testing.assert_allclose(*returns, atol=1e-5)


def test_a_saved_agent_keeps_components_of_any_kind(tmp_path):
    model = random_system(2, horizon=4)
    agent = baselines.train(model, "dqn", steps=64, envs=8, learning_starts=8, batch_size=8, buffer_size=64)
    agent.save(tmp_path / "agent.npz")
    loaded = baselines.load(tmp_path / "agent.npz")
    assert (loaded.model, loaded.settings) == (model, agent.settings)
