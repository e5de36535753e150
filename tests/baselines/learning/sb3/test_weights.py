"""A saved agent acts as the SB3 policy that it was copied from."""

import gymnasium as gym
import numpy as np
import pytest
import sb3_contrib
import stable_baselines3
import torch

import baselines
from baselines.agents.algorithms import ALGORITHMS
from baselines.learning import tuning
from baselines.learning.sb3 import building, learning
from baselines.learning.tasks import task_of
from cbm_envs import RandomParameters, ids


def train_briefly(env, name, folder, **changes):
    """Return the live learner, and the agent from its file."""
    task = task_of(env)
    algorithm = ALGORITHMS[name]
    small = {"n_steps": 8} if algorithm.on_policy else {"learning_starts": 64, "buffer_size": 1000, "batch_size": 32}
    if "n_epochs" in tuning.setting_names(name):
        small["batch_size"] = 64
    settings = tuning.tuned(task.model, name, {"envs": 16, "actions": []} | small | changes)
    learner = building.build(task, algorithm, settings, 0).learn(256)
    if hasattr(learner.policy, "action_net") and not task.model.continuous:
        with torch.no_grad():  # a new policy's scores are so close together that rounding would decide between them
            for parameter in learner.policy.action_net.parameters():
                parameter *= 100
    learning.snapshot(learner, task, algorithm, settings, 0).save(folder / "agent.npz")
    agent = baselines.load(folder / "agent.npz")
    assert (agent.model, agent.settings) == (task.model, settings)
    return learner, agent


def assert_same_actions(learner, agent):
    observations = np.random.default_rng(0).random((200, *agent.observation_space.shape), np.float32)
    normaliser = learner.get_vec_normalize_env()
    expected, _ = learner.predict(normaliser.normalize_obs(observations), deterministic=True)
    if hasattr(normaliser, "offered"):
        expected = normaliser.offered(expected)
    np.testing.assert_allclose(agent(observations), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("env", "name"),
    [
        (env, name)
        for env in ("CBMP-v0", "CBOMContinuous-v0", "Fleet3-v0")
        for name in tuning.algorithms_for(ids.model_for(env))
        if ALGORITHMS[name].sb3_class
    ],
)
def test_without_memory(env, name, tmp_path):
    assert_same_actions(*train_briefly(env, name, tmp_path))


@pytest.mark.parametrize("name", ["ppo", "sac", "ppo-default"])
def test_with_told_parameters(name, tmp_path):
    env = RandomParameters(gym.make("CBMPContinuous-v0"), {"revenue": (1, 2), "max_wear": (1, 2)}, observe=True)
    assert_same_actions(*train_briefly(env, name, tmp_path))


def test_with_ordered_actions(tmp_path):
    learner, agent = train_briefly("CBMP-v0", "ppo", tmp_path, ordered_actions=51, ramps=3)
    assert_same_actions(learner, agent)
    last_weights, _ = agent.layers[-1]
    likeness_to_next = np.corrcoef(last_weights.T).diagonal(1)
    assert np.delete(likeness_to_next, 50).min() > 0.9 > likeness_to_next[50]  # action 51 begins the second run


@pytest.mark.parametrize("name", ["ppo-stacked", "ppo-recurrent"])
def test_with_memory(name, tmp_path):
    learner, agent = train_briefly(ids.model_for("CBMPNoisy-v0", {"continuous": True}), name, tmp_path, episode_steps=5)
    envs = learner.get_env()
    observations = envs.reset()
    starts = np.ones(16, bool)
    our_memory = their_memory = None
    for _ in range(12):
        expected, their_memory = learner.predict(observations, their_memory, starts, deterministic=True)
        actions, our_memory = agent.predict(observations[:, -4:], our_memory, starts)
        np.testing.assert_allclose(actions, expected, atol=1e-5)
        observations, _, starts, _ = envs.step(expected)


@pytest.mark.parametrize("env", ids.PUBLISHED)
def test_all_tuned_settings_build_the_class_that_the_name_promises(env):
    task = task_of(env)
    stock_classes = {**vars(sb3_contrib), **vars(stable_baselines3)}
    for name in tuning.algorithms_for(task.model):
        algorithm = ALGORITHMS[name]
        if algorithm.sb3_class:
            settings = tuning.tuned(task.model, name, {"envs": 1024} if algorithm.groups else {})
            learner = building.build(task, algorithm, settings, 0)
            learner_class = type(learner)
            if settings.explore_entries:  # this is declared as help, and may change nothing but how actions are tried
                methods = {member for member, value in vars(learner_class).items() if callable(value)}
                assert methods == {"__init__", "predict"}
                (learner_class,) = learner_class.__bases__
            is_sb3s_own = learner_class is stock_classes[algorithm.sb3_class]
            assert is_sb3s_own != name.endswith("-grouped")
