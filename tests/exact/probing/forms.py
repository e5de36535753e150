"""The rule `at_five` in several forms, and ways to try a policy or the cure that a message offers."""

import collections
import functools

import numpy as np
import torch

import baselines
from exact.probing.policy_probe import PolicyProbe
from tests.exact.probing.loops import AGE_LIMIT, NAME, cures_in


def is_due(observations):
    return observations[..., 0] > AGE_LIMIT


def log_probability(observations):
    return np.full(observations.shape[:-1], -0.3)


def scores(observations):
    return np.stack([np.full(observations.shape[:-1], AGE_LIMIT), observations[..., 0]], axis=-1)


class Network(torch.nn.Module):
    """Gives the scores of `at_five` to a function, which makes the results from them."""

    def __init__(self, results=lambda scores: scores):
        super().__init__()
        self.results = results
        self.layer = torch.nn.Linear(5, 2)
        self.layer.weight.data = torch.tensor([[0.0, 0, 0, 0, 0], [1, 0, 0, 0, 0]])
        self.layer.bias.data = torch.tensor([AGE_LIMIT, 0])

    def forward(self, observations):
        return self.results(self.layer(observations))


def cured(message, policy, choice=0):
    """Run a line that a message offers, and return the policy that it makes."""
    names = {"baselines": baselines, "collections": collections, "functools": functools, "value": AGE_LIMIT}
    return eval(cures_in(message)[choice], names | {"policy": policy})


def actions_in_play(policy, name=NAME, steps=60):
    """Play as a simulation does, in several environments at once."""
    probe = PolicyProbe(name, policy, seed=0, deterministic=True)
    rollout = probe.env.rollout(7, seed=0)
    memory = None
    played = []
    with probe.contained():
        for _ in range(steps):
            actions, memory = probe.actor.act(rollout.observations, memory, rollout.starts)
            played.append((rollout.observations, rollout.starts, actions))
            rollout.step(actions)
    return [np.array(column) for column in zip(*played, strict=True)]
