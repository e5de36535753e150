"""The forms of docs/policies.md give no warning, older forms give one, and whatever is unclear is refused."""

import functools
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch

import baselines
import exact
from baselines import PolicyAdapter
from tests.exact.probing.forms import Network, actions_in_play, cured, is_due, log_probability, scores
from tests.exact.probing.loops import AGE_LIMIT, NAME, at_five, cures_in

pytestmark = [pytest.mark.filterwarnings("error::UserWarning"), pytest.mark.full_probes]


class TakesKeywords:
    def predict(self, observation, **keywords):
        assert keywords["deterministic"]
        return is_due(observation), None


def with_own_argument(observations, start_level=None, reset_age=None):
    assert start_level is None
    assert reset_age is None
    return is_due(observations)


def greedy_only(observations, deterministic):
    return is_due(observations) & deterministic


def with_tensors():
    network = Network()
    return lambda observations: network(torch.as_tensor(observations)).argmax(-1)


LISTED_FORMS = {
    "one observation": lambda: at_five,
    "batch": lambda: lambda observations: observations[:, 0] > AGE_LIMIT,
    "tensor": with_tensors,
    "gradient": lambda: lambda observations: is_due(torch.as_tensor(observations)) * torch.ones(1, requires_grad=True),
    "log-probability": lambda: lambda observations: (is_due(observations), log_probability(observations)),
    "own arguments": lambda: with_own_argument,
    "keywords": TakesKeywords,
    "keywords passed on": lambda: lambda observations, **keywords: greedy_only(observations, **keywords),
    "scores": Network,
    "distribution": lambda: Network(lambda scores: torch.distributions.Categorical(logits=scores)),
    "table": lambda: is_due(exact.export(NAME).observations),
    "dictionary": lambda: {tuple(row): at_five(row) for row in exact.export(NAME).observations},
}


@pytest.mark.parametrize("form", LISTED_FORMS)
def test_every_listed_form_of_one_policy_has_one_value(form, value_at_five):
    result = baselines.score(NAME, LISTED_FORMS[form]())
    assert result.method == "exact"
    assert result.value == pytest.approx(value_at_five)


def test_an_argument_fixed_by_partial_stays_fixed(value_at_five):
    policy = functools.partial(greedy_only, deterministic=True)
    assert exact.evaluate(NAME, policy, deterministic=False).value == pytest.approx(value_at_five)


def with_threshold(observations, threshold=None):
    assert threshold is None
    return is_due(observations), log_probability(observations)


def get_action_and_value(observations, action=None):
    entropy = np.full(observations.shape[:-1], 0.6)
    return is_due(observations), log_probability(observations), entropy, observations[..., 1]


@pytest.mark.parametrize(
    "policy",
    [with_threshold, get_action_and_value, Network(lambda scores: (scores, scores.sum(-1, keepdim=True)))],
    ids=["own argument", "four results", "scores and value"],
)
def test_further_results_are_left_out_with_a_warning_that_the_cure_ends(policy, value_at_five):
    with pytest.warns(UserWarning, match="first result is assumed") as caught:
        assert exact.evaluate(NAME, policy).value == pytest.approx(value_at_five)
    assert [warning.filename for warning in caught] == [__file__]
    assert exact.evaluate(NAME, cured(caught[0].message, policy)).value == pytest.approx(value_at_five)


class Agent:
    def act(self, observation):
        return at_five(observation)


REFUSED_FORMS = {
    "values": lambda: scores,
    "probabilities": lambda: Network(lambda scores: scores.softmax(-1)),
    "action last": lambda: lambda observations: (log_probability(observations), is_due(observations)),
    "action after zeros": lambda: lambda observations: (0.0 * observations[..., 0], is_due(observations)),
    "value first": lambda: Network(lambda scores: (scores.sum(-1), scores)),
    "twin critics": lambda: Network(lambda scores: (scores, -scores)),
    "dictionary of results": lambda: lambda observations: {"value": observations[..., 1], "q": scores(observations)},
    "required arguments": lambda: lambda observations, eps: observations[..., 0] > eps,
    "table of values": lambda: scores(exact.export(NAME).observations),
    "partial table": lambda: {tuple(row): 1 for row in exact.export(NAME).observations if at_five(row)},
    "other method": Agent,
    "probability of acting": lambda: lambda observations: 0.2 + 0.6 * is_due(observations),
}


@pytest.mark.parametrize("form", REFUSED_FORMS)
def test_an_unclear_form_is_refused_with_a_line_that_cures_it(form, value_at_five):
    policy = REFUSED_FORMS[form]()
    with pytest.raises(ValueError, match="`") as refusal:
        baselines.score(NAME, policy)
    assert "\n" not in str(refusal.value)
    assert exact.evaluate(NAME, cured(refusal.value, policy)).value == pytest.approx(value_at_five)


@pytest.mark.parametrize("log_std", [np.zeros_like, lambda mean: np.full(mean.shape[-1], -1.0)], ids=["each", "shared"])
def test_a_mean_with_its_spread_is_refused_until_the_user_says_whether_to_squash(log_std):
    name = "BufferPMContinuous-v0"
    size = gym.make(name).action_space.shape

    def mean(observations):
        return 3 * (observations[..., :1] - AGE_LIMIT) * np.ones(size)

    def actor(observations):
        return mean(observations), log_std(mean(observations))

    # Beside a batch of one, a shared spread passes for a log-probability. Larger batches show what it is.
    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match="make an action") as refusal:
        baselines.score(name, actor)
    observations, _, actions = actions_in_play(cured(refusal.value, actor), name)
    np.testing.assert_allclose(actions, mean(observations))
    observations, _, actions = actions_in_play(cured(refusal.value, actor, -1), name)
    np.testing.assert_allclose(actions, np.tanh(mean(observations)))


def test_a_squashed_draw_beside_its_mean_is_the_action():
    def get_action(observations):
        mean = 3 * (observations[..., :1] - AGE_LIMIT)
        draw = np.tanh(mean + np.random.normal(size=mean.shape))  # noqa: NPY002
        return draw, -np.ones_like(mean), np.tanh(mean)

    with pytest.warns(UserWarning, match="first result is assumed"):
        observations, _, actions = actions_in_play(get_action, "BufferPMContinuous-v0")
    assert (np.arctanh(actions) - 3 * (observations[..., :1] - AGE_LIMIT)).std() == pytest.approx(1, abs=0.2)


def test_a_module_without_forward_is_told_to_pass_a_method():
    with pytest.raises(ValueError, match="pass that method"):
        baselines.score(NAME, torch.nn.Module())


def nan_when_old(observations):
    return np.where(observations[..., :1] > 0.9, np.nan, scores(observations))


def nan_network():
    network = Network()
    network.layer.weight.data[0, 3] = np.nan
    return network


@pytest.mark.parametrize(
    "make",
    [
        lambda: lambda observations: np.nan * observations[..., 0],
        lambda: PolicyAdapter(nan_when_old, output="scores"),
        lambda: Network(lambda scores: scores * np.nan),
        lambda: lambda observations, network=nan_network(): network(torch.as_tensor(observations)).argmax(-1),  # noqa: B008
        lambda: np.full(350, np.nan),
    ],
    ids=["action", "unvisited state", "scores", "own argmax", "table"],
)
def test_nan_is_refused(make):
    with pytest.raises(ValueError, match="NaN"):
        baselines.score(NAME, make())


def test_the_adapter_is_taken_wherever_a_policy_is(value_at_five, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    policy = PolicyAdapter(lambda observations: (observations, scores(observations)), action=1, output="scores")

    low, high = baselines.simulate(NAME, policy, steps=100_000, confidence=0.9999).interval
    assert low < value_at_five < high
    titles = [axes.get_title() for axes in exact.plot(NAME, policy).axes]
    assert any(f"{value_at_five:#.5g}" in title for title in titles)
    (episode,) = baselines.collect(NAME, policy, "buffer/adapted-v0", steps=50).iterate_episodes()
    np.testing.assert_array_equal(episode.actions, is_due(episode.observations[:-1]))


def test_a_policy_that_depends_on_its_batch_is_refused_with_a_line_that_cures_it(value_at_five):
    def policy(observations):
        ages = observations[..., 0]
        return np.full(np.shape(ages), ages.max() > AGE_LIMIT)

    with pytest.raises(ValueError, match="rest of the batch") as refusal:
        baselines.score(NAME, policy)
    assert exact.evaluate(NAME, cured(refusal.value, policy, -1)).value == pytest.approx(value_at_five)


def test_a_table_behind_wrappers_is_refused_with_a_line_that_cures_it(value_at_five):
    env = gym.wrappers.FrameStackObservation(gym.make(NAME), 2)
    table = is_due(exact.export(NAME).observations)
    with pytest.raises(ValueError, match="plain environment") as refusal:
        baselines.score(env, table)
    result = eval(cures_in(refusal.value)[0], {"baselines": baselines, "env": env, "policy": table})
    assert result.value == pytest.approx(value_at_five)
