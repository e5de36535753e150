"""Grouped PPO and A2C against SB3's own update, on one batch."""

import copy
from unittest import mock

import numpy as np
import pytest
import torch
from stable_baselines3.common.buffers import RolloutBuffer

from baselines.agents.algorithms import ALGORITHMS
from baselines.learning import tuning
from baselines.learning.sb3 import building
from baselines.learning.sb3.grouped_rollouts import generalised_advantages
from baselines.learning.tasks import task_of

ENVS = 32
LENGTH = 16
COMMON = {"envs": ENVS, "n_steps": LENGTH, "ent_coef": 0.05, "vf_coef": 0.7, "max_grad_norm": 1e9, "actions": []}
ONE_BATCH = {"ppo": {"n_epochs": 1, "batch_size": ENVS * LENGTH}, "a2c": {}}


def build(env, name, changes):
    task = task_of(env)
    return building.build(task, ALGORITHMS[name], tuning.tuned(task.model, name, COMMON | changes), 0)


def fill(learner, rollout):
    """Put the steps of a grouped rollout into SB3's buffer, with the probabilities of the learner's present policy."""
    observations = rollout.observations[rollout.numbers]
    with torch.no_grad():
        values, log_probabilities, _ = learner.policy.evaluate_actions(
            torch.tensor(observations), torch.tensor(rollout.actions)
        )
    buffer = learner.rollout_buffer
    buffer.reset()
    buffer.observations[:] = observations.reshape(buffer.observations.shape)
    buffer.actions[:] = rollout.actions.reshape(buffer.actions.shape)
    buffer.values[:] = values.numpy().reshape(LENGTH, ENVS)
    buffer.log_probs[:] = log_probabilities.numpy().reshape(LENGTH, ENVS)
    buffer.advantages[:] = rollout.advantages.reshape(LENGTH, ENVS)
    buffer.returns[:] = buffer.advantages + buffer.values
    buffer.full = True


def sb3_loss(learner):
    """Run SB3's update without its step, which leaves the gradient in the policy."""
    with mock.patch.object(learner.policy.optimizer, "step"):
        learner.train()
    log = learner.logger.name_to_value
    policy_loss = log.get("train/policy_gradient_loss", log.get("train/policy_loss"))
    return policy_loss + learner.ent_coef * log["train/entropy_loss"] + learner.vf_coef * log["train/value_loss"]


def gradient(policy):
    return torch.cat([parameter.grad.ravel() for parameter in policy.parameters()]).numpy()


def set_up(env, name):
    """Return a grouped learner that has played a rollout, and SB3's own with the same weights and steps."""
    grouped = build(env, f"{name}-grouped", ONE_BATCH[name])
    plain = build(env, name, ONE_BATCH[name])
    plain.policy.load_state_dict(copy.deepcopy(grouped.policy.state_dict()))
    grouped.env.reset()
    grouped.collect_rollouts(grouped.env, mock.Mock(), None, LENGTH)
    assert len(np.unique(grouped.rollout.numbers)) < ENVS * LENGTH / 2  # steps do share observations
    fill(plain, grouped.rollout)
    return grouped, plain


@pytest.mark.parametrize("env", ["BufferPM-v0", "BufferPMContinuous-v0"])
def test_ppo_has_sb3s_loss_and_gradient_also_where_ratios_are_clipped(env):
    grouped, plain = set_up(env, "ppo")
    rollout = grouped.rollout
    if env == "BufferPM-v0":  # the value loss leaves out the spread of the returns about their observation's mean
        means = np.bincount(rollout.numbers, rollout.advantages) / np.maximum(np.bincount(rollout.numbers), 1)
        constant = grouped.vf_coef * np.mean((rollout.advantages - means[rollout.numbers]) ** 2)
    else:  # the entropy leaves out the normal distribution's constant
        constant = -grouped.ent_coef * 0.5 * np.log(2 * np.pi * np.e)

    generator = torch.Generator().manual_seed(0)
    with torch.no_grad():  # as after some epochs
        for parameter in grouped.policy.parameters():
            parameter += 0.08 * torch.randn(parameter.shape, generator=generator)
    plain.policy.load_state_dict(grouped.policy.state_dict())

    (loss,) = grouped.losses()
    loss.backward()
    assert loss.item() + constant == pytest.approx(sb3_loss(plain), rel=1e-4)
    assert 0.05 < plain.logger.name_to_value["train/clip_fraction"] < 0.95
    np.testing.assert_allclose(gradient(grouped.policy), gradient(plain.policy), rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("env", ["BufferPM-v0", "BufferPMContinuous-v0"])
def test_a2c_has_sb3s_gradient(env):
    grouped, plain = set_up(env, "a2c")
    (loss,) = grouped.losses()
    loss.backward()
    sb3_loss(plain)
    assert np.abs(gradient(plain.policy)).max() > 0.01
    np.testing.assert_allclose(gradient(grouped.policy), gradient(plain.policy), rtol=1e-3, atol=1e-5)


def test_the_advantages_are_sb3s():
    rng = np.random.default_rng(0)
    numbers = rng.integers(9, size=(LENGTH + 1, ENVS), dtype=np.int32)
    values = rng.random(9, np.float32)
    rewards = rng.random((LENGTH, ENVS), np.float32)
    terminated = rng.random((LENGTH, ENVS)) < 0.2

    model = task_of("BufferPM-v0").model
    buffer = RolloutBuffer(LENGTH, model.observation_space, model.action_space, "cpu", 0.8, 0.9, ENVS)
    buffer.values[:] = values[numbers[:-1]]
    buffer.rewards[:] = rewards
    buffer.episode_starts[1:] = terminated[:-1]
    buffer.compute_returns_and_advantage(torch.tensor(values[numbers[-1]]), terminated[-1])
    ours = generalised_advantages(numbers, rewards, terminated, values, 0.9, 0.8)
    np.testing.assert_allclose(ours, buffer.advantages, atol=1e-5)


def test_actions_are_drawn_with_the_policys_probabilities():
    learner = build("Inspection-v0", "ppo-grouped", {"envs": 4096, "n_steps": 1})
    with torch.no_grad():
        learner.policy.action_net.weight.zero_()
        learner.policy.action_net.bias[:] = torch.tensor([0.6, 0.3, 0.1]).log()
    learner.env.reset()
    learner.collect_rollouts(learner.env, mock.Mock(), None, 1)
    np.testing.assert_allclose(np.bincount(learner.rollout.actions) / 4096, [0.6, 0.3, 0.1], atol=0.025)
