"""DQN's aids for actions that are combinations of entries."""

import itertools

import numpy as np
import pytest
import torch

import baselines
import cbm_envs
from baselines.agents.algorithms import help_given
from baselines.learning import tuning
from baselines.learning.sb3.joint import Overlap
from tests.baselines.learning.sb3.test_weights import assert_same_actions, train_briefly


@pytest.mark.parametrize("counts", [[3], [2, 4], [3, 2, 5]])
def test_an_action_counts_by_the_number_of_entries_in_which_it_differs(counts):
    combinations = np.array(list(itertools.product(*map(range, counts))))
    differences = (combinations[:, None] != combinations).sum(axis=2)
    expected = 0.4**differences
    expected /= expected.sum(axis=1, keepdims=True)
    overlap = Overlap(counts, 0.4)
    weights = torch.eye(len(combinations))
    np.testing.assert_allclose(overlap(weights), expected, rtol=1e-5)
    np.testing.assert_allclose(overlap(weights[1]), expected[1], rtol=1e-5)


def test_each_entry_is_explored_by_itself_and_the_saved_agent_is_the_greedy_one(tmp_path):
    learner, agent = train_briefly("KOutOfN5-v0", "dqn", tmp_path, action_overlap=0.5, explore_entries=True)
    assert_same_actions(learner, agent)

    observations = np.zeros((20_000, 21), np.float32)
    learner.exploration_rate = 0.3
    numbers, _ = learner.predict(observations)
    is_changed = learner.get_vec_normalize_env().offered(numbers) != agent(observations[0])
    # A draw gives another of the three jobs in two cases of three.
    assert is_changed.mean(axis=0) == pytest.approx(0.2, abs=0.02)
    assert is_changed.any(axis=1).mean() == pytest.approx(1 - 0.8**5, abs=0.02)


@pytest.mark.parametrize("change", [{"action_overlap": 0.5}, {"explore_entries": True}], ids=str)
def test_the_aids_are_declared_and_refused_where_they_would_do_nothing(change):
    assert help_given("dqn", change) != help_given("dqn", {})
    for env, algorithm in [("CBM-v0", "dqn"), ("KOutOfN4-v0", "ppo")]:
        with pytest.raises(ValueError, match="except for dqn with MultiDiscrete actions"):
            baselines.train(env, algorithm, steps=100, **change)


def test_a_model_with_one_discrete_action_gets_neither_aid():
    settings = tuning.tuned(cbm_envs.KOutOfN(joint_actions=True), "dqn")
    assert (settings.action_overlap, settings.explore_entries) == (0, False)
