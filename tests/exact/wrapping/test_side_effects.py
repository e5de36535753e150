"""What a policy draws, remembers and changes is noticed, and put back."""

import random
import types

import gymnasium as gym
import numpy as np
import pytest
import torch

import baselines
import exact
from exact.wrapping.side_effects import SideEffectGuard
from tests.exact.probing.loops import AGE_LIMIT, NAME, agrees_with_a_loop, at_five, cures_in, endless

RNG = np.random.default_rng(0)
SETTINGS = types.ModuleType("my_settings")
SETTINGS.rng = RNG


def in_comprehension(observations):
    return [RNG.random() for _ in observations]


def in_inner_function(observations):
    def draws():
        return (lambda: RNG.random())()

    return draws()


def through_module(observations):
    return SETTINGS.rng.random()


class InHelperMethod:
    def __call__(self, observations):
        return self.draw()

    def draw(self):
        return RNG.random()


class InClassVariable:
    rng = RNG

    def predict(self, observations):
        return self.rng.random()


@pytest.mark.parametrize(
    "policy",
    [
        in_comprehension,
        in_inner_function,
        through_module,
        InHelperMethod(),
        InClassVariable(),
        lambda observations, *, draw=RNG.random: draw(),
    ],
    ids=["comprehension", "inner function", "module", "helper method", "class variable", "bound method"],
)
def test_a_generator_is_seen_wherever_the_policy_uses_it(policy):
    guard = SideEffectGuard(policy)
    original_state = RNG.bit_generator.state
    with guard.undone(seed=0):
        before = guard.generator_states()
        getattr(policy, "predict", policy)([0])
        assert guard.generator_states() != before
    assert RNG.bit_generator.state == original_state


class Counting:
    calls = 0

    def __call__(self, observation):
        self.calls += 1
        return int(self.calls % 6 == 0)


def exploring(observation):
    return int(random.random() < 0.5) if random.random() < 0.001 else at_five(observation)


def exploring_in_comprehension(observations):
    return [at_five(row) ^ (RNG.random() < 0.0005) for row in np.atleast_2d(observations)]


def one_coin_a_batch(observations):
    return (observations[..., 0] > AGE_LIMIT) ^ (np.random.random() < 0.002)  # noqa: NPY002


@pytest.mark.full_probes
@pytest.mark.parametrize(
    "make",
    [Counting, lambda: exploring, lambda: exploring_in_comprehension, lambda: one_coin_a_batch],
    ids=["counting", "exploring", "comprehension", "one coin"],
)
def test_a_policy_with_memory_or_chance_is_scored_by_regret_and_never_exactly(make):
    with pytest.raises(ValueError, match=r"baselines\.score"):
        exact.evaluate(NAME, make())
    result = baselines.score(NAME, make(), steps=30_000)
    assert result.method == "regret"
    policy = make()
    assert agrees_with_a_loop(result, endless(), lambda observation: int(np.squeeze(policy(observation))))


def test_batch_norm_in_training_mode_is_refused_and_left_alone():
    network = torch.nn.Sequential(torch.nn.Linear(5, 8), torch.nn.BatchNorm1d(8), torch.nn.Linear(8, 2))
    with pytest.raises(ValueError, match="training mode") as refusal:
        baselines.score(gym.make_vec(NAME, 4), network)
    assert network.training
    assert network[1].num_batches_tracked == 0
    exec(cures_in(refusal.value)[0], {"network": network})
    assert baselines.score(NAME, network).method == "exact"
