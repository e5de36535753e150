"""The forms of docs/policies.md give no warning, older forms give one, and whatever is unclear is refused."""

import collections
import functools
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch

import baselines
import exact
from baselines import PolicyAdapter
from exact.probing.policy_probe import PolicyProbe
from tests.exact.probing.loops import AGE_LIMIT, NAME, agrees_with_a_loop, at_five, cures_in, endless

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def value_at_five():
    return exact.evaluate(NAME, at_five).value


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


LISTED_FORMS = {
    "one observation": lambda: at_five,
    "batch": lambda: lambda observations: observations[:, 0] > AGE_LIMIT,
    "tensor": lambda: lambda observations: Network()(torch.as_tensor(observations)).argmax(-1),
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


def cured(message, policy, choice=0):
    """Run a line that a message offers, and return the policy that it makes."""
    names = {"baselines": baselines, "collections": collections, "functools": functools, "value": AGE_LIMIT}
    return eval(cures_in(message)[choice], names | {"policy": policy})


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


# Each of these maintains if the observation before this one was due, and keeps that observation in its own way.


def late(observations, state=None):
    return is_due(observations if state is None else state), observations


class LateAgent:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return late(observation, state)


def late_in_two_parts(observations, state=None):
    actions, _ = late(observations, None if state is None else state[0] + state[1])
    return actions, observations / 2, observations / 2


class LateNetwork(Network):
    def forward(self, observations, h=None):
        logits = self.layer(observations if h is None else h)
        return logits, logits.sum(-1, keepdim=True), observations


def late_by_number(observations, age=-1.0):
    return np.where(np.less(age, 0), observations[..., 0], age) > AGE_LIMIT, observations[..., 0]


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


def acts_late(policy):
    observations, _, actions = actions_in_play(policy)
    return actions.any() and np.array_equal(actions[1:], is_due(observations[:-1]))


@pytest.mark.parametrize("policy", [late, LateAgent(), LateAgent().predict], ids=["function", "object", "method"])
def test_the_protocol_passes_the_state_back(policy):
    assert acts_late(policy)


def test_a_recurrent_policy_is_scored_as_it_plays(value_at_five):
    memory = None

    def act(observation):
        nonlocal memory
        action, memory = late(observation, memory)
        return int(action)

    result = baselines.score(NAME, late, steps=100_000)
    assert result.method == "regret"
    assert agrees_with_a_loop(result, endless(), act)
    assert result.value > 1.02 * value_at_five


@pytest.mark.parametrize(
    "policy",
    [
        lambda observations, hidden=None: late(observations, hidden),
        lambda observations, z: late(observations, z),
        lambda observations, agent_state=None: late(observations, agent_state),
    ],
    ids=["usual name", "required", "any name"],
)
def test_a_memory_under_another_name_is_passed_back_with_a_warning(policy):
    with pytest.warns(UserWarning, match="assumed to be its memory") as caught:
        assert acts_late(policy)
    assert acts_late(cured(caught[0].message, policy))


@pytest.mark.parametrize(
    "policy",
    [
        lambda observations, agent_state=None, cache=None: late(observations, agent_state),
        lambda observations, core_state=(): late(observations, core_state if len(core_state) else None),
        late_in_two_parts,
        lambda observations, h=None, c=None: late_in_two_parts(observations, None if h is None else (h, c)),
        lambda observations, h, c: late_in_two_parts(observations, None if h is None else (h, c)),
        LateNetwork(),
        late_by_number,
    ],
    ids=["two arguments", "core_state", "(a, h, c)", "h and c", "required h and c", "(logits, value, h)", "number"],
)
def test_an_unclear_memory_is_refused_with_a_line_that_cures_it(policy):
    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match="memory") as refusal:
        baselines.score(NAME, policy)
    line = next(i for i, line in enumerate(cures_in(refusal.value)) if "memory" in line)
    assert acts_late(cured(refusal.value, policy, line))


def test_the_adapter_makes_the_initial_memory_of_a_gru():
    torch.manual_seed(0)
    gru = torch.nn.GRU(5, 7)  # as many units as environments, so that the axes look alike
    head = torch.nn.Linear(7, 2)

    def step(observations, carried):
        features, carried = gru(torch.as_tensor(observations)[None], carried)
        return {"logits": 50 * (head(features[0]) - head.bias), "h": carried}

    policy = PolicyAdapter(
        step,
        action="logits",
        output="logits",
        memory="carried",
        next_memory="h",
        initial_memory=lambda count: torch.ones(1, count, 7),
    )
    observations, _, actions = actions_in_play(policy)
    with torch.no_grad():
        features, _ = gru(torch.as_tensor(observations), torch.ones(1, 7, 7))
        np.testing.assert_array_equal(actions, (head(features) - head.bias).argmax(-1))


def smoothing(observations, smoothed=None):
    age = observations[..., 0]
    smoothed = age if smoothed is None else (smoothed + age) / 2
    return smoothed > AGE_LIMIT, smoothed


def test_a_running_mean_is_passed_back_with_a_warning():
    with pytest.warns(UserWarning, match="assumed") as caught:
        result = baselines.score(NAME, smoothing, steps=5000)
    stated = baselines.PolicyAdapter(smoothing, action=0, memory="smoothed", next_memory=1)
    assert any("passed back as smoothed" in str(warning.message) for warning in caught)
    assert result.value == baselines.score(NAME, stated, steps=5000).value


def test_a_value_beside_the_action_is_not_taken_for_a_memory():
    def with_value(observations, threshold=None):
        return observations[..., 0] > (AGE_LIMIT if threshold is None else threshold), 1 + observations[..., 1]

    with pytest.raises(ValueError, match="whether one of them is a memory for threshold"):
        baselines.score(NAME, with_value)


def test_a_last_reading_is_passed_back_with_a_warning():
    def late_by_age(observations, last_age=None):
        age = observations[..., 0]
        return (age if last_age is None else last_age) > AGE_LIMIT, age

    with pytest.warns(UserWarning, match="assumed"):
        assert acts_late(late_by_age)


def test_an_adapter_that_forgets_the_memory_is_refused():
    network = LateNetwork()
    with pytest.raises(ValueError, match="does not say whether h takes a memory") as refusal:
        baselines.score(NAME, PolicyAdapter(network, action=0, output="logits"))
    assert acts_late(cured(refusal.value, network))
    assert not acts_late(cured(refusal.value, network, -1))


@pytest.mark.parametrize("results", [lambda action, age: (action, 1 + age, age), lambda action, age: (action, age, {})])
def test_the_cure_picks_the_memory_from_beside_a_value_or_an_info(results):
    def policy(observations, state=None):
        age = observations[..., 0]
        return results((age if state is None else state) > AGE_LIMIT, age)

    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match="memory") as refusal:
        baselines.score(NAME, policy)
    assert acts_late(cured(refusal.value, policy))


def test_a_policy_gets_its_episode_starts_as_a_tensor_if_it_needs_that():
    def step(observations, carried, done):
        carried = (1.0 - done).view(-1, 1) * carried + done.view(-1, 1) * observations
        return is_due(carried), observations

    statements = {"action": 0, "memory": "carried", "next_memory": 1, "episode_start": "done"}
    assert acts_late(PolicyAdapter(step, **statements, initial_memory=lambda count: torch.zeros(count, 5)))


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


def counting(observations, state=None):
    """Keeps the steps of the episode so far on the second axis, and maintains at every second step."""
    steps = np.zeros((3, len(observations)), int) if state is None else state["steps"]
    return steps[0] % 2, {"steps": steps + 1}


def counting_until_done(observations, state=None, done=None):
    steps = np.where(done, 0, 0 if state is None else state)
    return steps % 2, steps + 1


def counts_within_episodes(policy):
    probe = PolicyProbe(NAME, policy, seed=0, deterministic=True)
    observations = np.zeros((3, 5), np.float32)
    all_starts = np.array([[1, 1, 1], [0, 1, 0], [0, 0, 0], [1, 0, 1], [0, 0, 0]], bool)
    memory = None
    taken = []
    for starts in all_starts:
        actions, memory = probe.actor.act(observations, memory, starts)
        taken.append(actions.tolist())
    return taken == [[0, 0, 0], [1, 0, 1], [0, 1, 0], [0, 0, 0], [1, 1, 1]]


def test_the_memory_of_each_environment_ends_with_its_own_episode():
    assert counts_within_episodes(counting)
    with pytest.warns(UserWarning, match="assumed to take the episode starts"):
        assert counts_within_episodes(counting_until_done)
    stated = PolicyAdapter(counting_until_done, action=0, memory="state", next_memory=1, episode_start="done")
    assert counts_within_episodes(stated)


def test_a_hidden_memory_that_may_want_the_episode_starts_is_refused():
    steps = np.zeros(1, int)

    def policy(observations, first_step=None):
        steps[:] = np.where(first_step, 0, steps + 1)
        return steps % 6 == 5

    with pytest.raises(ValueError, match="episode starts") as refusal:
        baselines.score(NAME, policy)
    assert baselines.score(NAME, cured(refusal.value, policy), steps=5000).method == "regret"


class Exploring:
    def action_probabilities(self, observations):
        maintain = np.where(is_due(observations), 0.9, 0.02)
        return np.stack([1 - maintain, maintain], axis=-1)


def test_a_policy_that_samples_from_known_probabilities_is_exact():
    rng = np.random.default_rng(0)
    result = baselines.score(NAME, Exploring())
    assert result.method == "exact"
    assert agrees_with_a_loop(result, endless(), lambda seen: int(rng.random() < (0.9 if at_five(seen) else 0.02)))

    logits = PolicyAdapter(lambda seen: 3 + np.log(Exploring().action_probabilities(seen)), output="logits")
    assert exact.evaluate(NAME, logits, deterministic=False).value == pytest.approx(result.value)


def test_probabilities_under_another_name_are_used_with_a_warning():
    policy = type("Classifier", (), {"predict_proba": Exploring.action_probabilities})()
    with pytest.warns(UserWarning, match="predict_proba") as caught:
        actions = actions_in_play(policy)[2]
    exec(cures_in(caught[0].message)[0], {"policy": policy})
    np.testing.assert_array_equal(actions_in_play(policy)[2], actions)


def test_probabilities_that_the_actions_do_not_follow_are_not_believed():
    class Boastful(Exploring):
        def __call__(self, observation):
            return int(np.random.random() < 0.5)  # noqa: NPY002

    with pytest.raises(ValueError, match="do not follow"):
        exact.evaluate(NAME, Boastful())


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


@pytest.mark.parametrize(
    ("statements", "words"),
    [
        ({"output": "q"}, "output must be one of"),
        ({"memory": "h", "action": 0}, "next_memory must be"),
        ({"next_memory": 1}, "memory must be"),
        ({"memory": "h", "next_memory": 1, "action": 0}, "no argument h"),
        ({"action": 2}, "no result for action=2"),
        ({"action": 0, "squash": True}, "squash must be False"),
    ],
)
def test_a_wrong_statement_is_refused(statements, words):
    with pytest.raises(ValueError, match=words):
        baselines.score(NAME, PolicyAdapter(late, **statements))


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
