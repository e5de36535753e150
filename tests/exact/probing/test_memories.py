"""A policy gets its memory back and hears of episode starts, or is refused with a line that cures it."""

import warnings

import numpy as np
import pytest
import torch

import baselines
from baselines import PolicyAdapter
from exact.probing.policy_probe import PolicyProbe
from tests.exact.probing.forms import Network, actions_in_play, cured, is_due
from tests.exact.probing.loops import AGE_LIMIT, NAME, agrees_with_a_loop, cures_in, endless

pytestmark = [pytest.mark.filterwarnings("error::UserWarning"), pytest.mark.full_probes]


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
