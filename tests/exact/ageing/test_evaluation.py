from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import baselines
import exact
from exact.ageing import evaluation
from tests import references
from tests.exact.ageing.examples import ODD, SMALL

for_odd_models = pytest.mark.parametrize("model", ODD.values(), ids=ODD)
HIDDEN = replace(SMALL, observe_age=False)


def rarely_asking(model):
    """A table of actions without a pattern."""
    return (np.random.default_rng(1).random(model.mechanics.state_count) < 0.15).astype(int)


@for_odd_models
def test_the_value_and_the_losses_are_those_of_the_exported_chain(model):
    actions = rarely_asking(model)
    mdp = exact.export(model)
    shares, pairs = references.long_run(mdp, actions)
    result = exact.evaluate(model, actions)
    assert result.value == pytest.approx(-shares @ mdp.rewards[pairs] / model.period)

    best = exact.solve(model)
    regrets = best.regret(mdp.observations, actions)
    np.testing.assert_array_equal(result.loss.observations, mdp.observations)
    np.testing.assert_allclose(result.loss.shares, shares * regrets / model.period / best.value, atol=1e-9)
    assert result.loss.shares.sum() == pytest.approx(result.gap, abs=1e-9)


@for_odd_models
def test_the_environment_earns_the_calculated_value(model):
    actions = rarely_asking(model)
    low, high = baselines.simulate(model, actions, steps=300_000, confidence=0.9999).interval
    assert low <= exact.evaluate(model, actions).value <= high


def test_the_measures_are_those_of_a_long_run():
    keywords = SMALL.__getstate__() | {"revenue": 30}
    envs = gym.make_vec("CBMAgeing-v0", 2000, **keywords)
    policy = baselines.heuristic(envs, "run-to-failure")
    observations, _ = envs.reset(seed=0)
    steps = []
    for _ in range(400):
        observations, rewards, _, _, info = envs.step(policy(observations))
        steps.append([rewards, info["rate"], info["failure"], info["maintenance"]])
    rewards, rates, failures, maintenances = np.swapaxes(steps[100:], 0, 1)
    metrics = exact.evaluate(envs, policy).metrics
    assert metrics["cost_std"] == pytest.approx(rewards.std(), rel=0.01)
    assert metrics["production"] == pytest.approx(rates.mean(), rel=0.01)
    assert metrics["failure_rate"] == pytest.approx(failures.mean(), rel=0.01)
    assert metrics["time_to_maintenance"] == pytest.approx(1 / maintenances.mean(), rel=0.01)


@pytest.mark.parametrize("model", [SMALL, HIDDEN, replace(SMALL, planning_time=0)])
def test_a_policy_that_samples_has_an_exact_value(model):
    result = evaluation.measure_mixed(model, lambda observations: np.full((len(observations), 2), 0.5))
    random = baselines.heuristic(model, "random")
    low, high = baselines.simulate(model, random, steps=300_000, confidence=0.9999).interval
    assert low < result.value < high


@for_odd_models
def test_no_run_of_decisions_loses_more_than_the_stated_worst(model):
    mdp = exact.export(model)
    best = exact.solve(model)
    regrets = best.regret(mdp.observations[mdp.state_indices], mdp.action_indices)
    first_pairs = np.searchsorted(mdp.state_indices, np.arange(len(mdp.observations)))
    runs_on = mdp.action_indices == 0  # a request is the last choice of a cycle
    _, periods_left, _ = model.mechanics.read(mdp.observations[mdp.state_indices])
    most_lost = np.zeros(len(mdp.observations))
    for _ in range(model.mechanics.max_age + 1):
        later = np.where(runs_on & (periods_left == 0), mdp.transitions @ most_lost, 0)
        most_lost = np.maximum.reduceat(regrets + later, first_pairs)
    assert most_lost.max() <= best.regrets.worst()


def test_without_the_age_a_policy_without_memory_has_the_same_exact_value():
    def threshold(observations):
        return observations[:, 0] >= 0.4

    seen = exact.evaluate(SMALL, threshold)
    unseen = exact.evaluate(HIDDEN, threshold)
    assert (unseen.value, unseen.optimum) == pytest.approx((seen.value, seen.optimum))
    assert unseen.loss.observations.shape == (len(unseen.loss.shares), 4)
    assert unseen.loss.shares.sum() == pytest.approx(seen.gap)


@for_odd_models
def test_without_the_age_the_optimal_policy_counts_it_and_has_no_regret(model):
    keywords = model.__getstate__() | {"observe_age": False}
    envs = exact.RecordRegret(gym.make_vec("CBMAgeing-v0", 64, max_episode_steps=37, **keywords))
    policy = exact.solve(envs).policy
    observations, _ = envs.reset(seed=0)
    memory = None
    starts = np.ones(64, bool)
    truncated = np.zeros(64, bool)
    for _ in range(100):
        actions, memory = policy.predict(observations, memory, starts)
        starts = truncated  # the next step restarts these
        observations, _, _, truncated, info = envs.step(actions)
        assert info["regret"].max() < 1e-9


def test_a_recurrent_policy_is_scored_by_regret():
    score = baselines.score(HIDDEN, baselines.heuristic(HIDDEN, "best-age"), steps=200_000)
    assert score.method == "regret"
    low, high = score.interval
    assert low < exact.evaluate(SMALL, baselines.heuristic(SMALL, "best-age")).value < high
    assert high - low < 0.02 * score.value


def test_what_needs_the_hidden_age_is_refused():
    with pytest.raises(ValueError, match="RecordRegret"):
        exact.solve(HIDDEN).regret([0, 0, 0, 0], 0)
    with pytest.raises(ValueError, match="observe_age must be True"):
        exact.export(HIDDEN)


@pytest.mark.parametrize("model", [SMALL, HIDDEN])
def test_the_picture_of_the_loss_holds_the_whole_gap(model):
    policy = baselines.heuristic(model, "run-to-failure")
    charts = {chart.get_title(): chart for chart in exact.plot(model, policy).axes}
    (image,) = charts["Where the gap is lost"].images
    assert image.get_array().sum() == pytest.approx(100 * exact.evaluate(model, policy).gap)
