"""What the readings tell, in the environment and in a policy's own filter."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from cbm_envs.noisy.dynamics import State
from exact.noisy import beliefs

ENVIRONMENTS = 20_000
PLAIN = 4  # numbers of an observation, before the belief


@pytest.mark.parametrize("keywords", [{}, {"continuous": True}, {"planning_time": 0}, {"block_length": 20}])
def test_the_belief_is_calibrated_and_so_is_the_filter_of_a_policy(keywords):
    envs = gym.make_vec("CBMPNoisy-v0", ENVIRONMENTS, observe_belief=True, **keywords)
    rng = np.random.default_rng(0)
    filtered = []

    def random_rule(working_beliefs, periods_left):
        filtered.append(working_beliefs.copy())
        return rng.random(ENVIRONMENTS) < 0.03, rng.integers(2, 5, ENVIRONMENTS)

    policy = beliefs.filtering(dataclasses.replace(envs.model, observe_belief=False), random_rule, "")
    memory = None
    observations, _ = envs.reset(seed=0)
    for _ in range(28):
        actions, memory = policy.predict(observations[:, :PLAIN], memory)
        np.testing.assert_allclose(filtered[-1], observations[:, PLAIN:-1], atol=1e-4)
        observations, *_ = envs.step(actions)

    # If the beliefs are right, the true levels' quantiles in them are uniform.
    true_levels = envs.runner.states[:, State.LEVEL].astype(int)
    cumulative = np.pad(observations[:, PLAIN:].cumsum(axis=1), ((0, 0), (1, 0)))
    rows = np.arange(ENVIRONMENTS)
    quantiles = rng.uniform(cumulative[rows, true_levels], cumulative[rows, true_levels + 1])
    assert stats.kstest(quantiles, "uniform").pvalue > 1e-4


@pytest.mark.parametrize(("mode", "steps_to_restart"), [("NextStep", 2), ("SameStep", 1)])
def test_the_first_reading_of_every_episode_is_noisy(mode, steps_to_restart):
    envs = gym.make_vec("CBMPNoisy-v0", ENVIRONMENTS, max_episode_steps=1, autoreset_mode=mode)
    first, _ = envs.reset(seed=0)
    for _ in range(steps_to_restart):
        second, *_ = envs.step(np.full(ENVIRONMENTS, envs.model.action(rate=1)))
    reads_as_new = stats.norm.cdf(envs.model.level_step / 2 / envs.model.reading_std)
    for observations in (first, second):
        assert (observations[:, 0] == 0).mean() == pytest.approx(reads_as_new, abs=0.015)
    assert (first[:, 0] != second[:, 0]).mean() > 0.5


def test_a_frame_shows_the_true_level_and_info_has_no_key_for_it():
    env = gym.make("CBMPNoisy-v0", render_mode="ansi")
    env.reset(seed=0, options={"level": 40})
    assert "true wear 40, reading" in env.render()
    *_, info = env.step(4)
    _, cbmp_info = gym.make("CBMP-v0").reset()
    assert info.keys() == cbmp_info.keys()
