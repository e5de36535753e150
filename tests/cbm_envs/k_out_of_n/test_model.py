import dataclasses
import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from scipy import stats

import cbm_envs
from cbm_envs import KOutOfN, ids
from tests.cbm_envs.helpers import assert_refused, assert_starts_at
from tests.cbm_envs.k_out_of_n import reference

FOUR = "KOutOfN4-v0"
FIVE = "KOutOfN5-v0"
COMPONENT = dataclasses.asdict(KOutOfN().components[0])
SYSTEMS = [ids.model_for(FOUR), ids.model_for(FIVE), *map(reference.random_system, range(8))]

TWO_KINDS = """
required = 1
horizon = inf
initial_belief = [[1, 0], [0.5, 0.5, 0]]

[[components]]
wear = [[0.9, 0.1], [0, 1]]
readings = [[0.7, 0.2, 0.1], [0, 0.1, 0.9]]
replacement_cost = 10
inspection_cost = 1

[[components]]
wear = [[0.8, 0.2, 0], [0, 0.7, 0.3], [0, 0, 1]]
readings = [[1, 0], [0.5, 0.5], [0, 1]]
replacement_cost = 20
inspection_cost = 2
replacement_success = 0.9
"""


@pytest.mark.parametrize(("required", "cost"), [(1, 222.24), (2, 640.79), (3, 1231.83), (4, 2039.28)])
def test_doing_nothing_for_20_steps_costs_what_the_hidden_states_do(required, cost):
    env = gym.make(FOUR, required=required)
    env.reset(seed=0)
    total = sum(-(0.8**t) * env.step([0, 0, 0, 0])[1] for t in range(20))
    assert total == pytest.approx(cost, abs=0.005)
    costs = reference.hidden_state_costs(env.unwrapped.model, np.zeros((20, 4), int), 20_000, seed=0)
    assert stats.ttest_1samp(costs, total).pvalue > 1e-3


@pytest.mark.parametrize("model", SYSTEMS)
def test_each_step_follows_bayes_rule(model):
    env = gym.make(FOUR, model=model)
    env.reset(seed=0)
    env.action_space.seed(0)
    beliefs = reference.first_beliefs(model)
    for _ in range(50):
        action = env.action_space.sample()
        observation, reward, _, _, info = env.step(action)
        assert -reward == pytest.approx(reference.step_cost(model, beliefs, action), abs=1e-9)
        assert -reward == pytest.approx(sum(value for key, value in info.items() if key.endswith("_cost")))
        seen, _ = model.mechanics.read(observation[None])
        for c, component in enumerate(model.components):
            possible = [belief for _, belief in reference.outcomes(model, component, beliefs[c], action[c]).values()]
            beliefs[c] = min(possible, key=lambda belief: np.abs(belief - seen[c]).max())
            np.testing.assert_allclose(seen[c][0], beliefs[c], atol=1e-6)


@pytest.mark.parametrize("model", SYSTEMS)
def test_a_fixed_plan_costs_what_it_does_with_hidden_states(model):
    """The beliefs then vary with the readings, and their mean is right only if each reading has its right chance."""
    plan = np.random.default_rng(1).choice(3, (12, len(model.components)), p=[0.3, 0.1, 0.6])
    envs = gym.make_vec(FOUR, 10_000, model=model)
    envs.reset(seed=0)
    costs = sum(-(model.discount**t) * envs.step(np.tile(action, (10_000, 1)))[1] for t, action in enumerate(plan))
    hidden_costs = reference.hidden_state_costs(model, plan, 10_000, seed=0)
    error = np.hypot(stats.sem(costs), stats.sem(hidden_costs))
    assert costs.mean() == pytest.approx(hidden_costs.mean(), abs=4 * error + 1e-9)


@pytest.mark.parametrize(
    ("name", "keywords", "length", "terminates"),
    [
        (FOUR, {}, 50, False),
        (FOUR, {"horizon": 80}, 80, True),
        (FOUR, {"horizon": 7}, 7, True),
        (FOUR, {"max_episode_steps": 70}, 70, False),
        (FOUR, {"horizon": 80, "max_episode_steps": 50}, 50, False),
        (FIVE, {}, 50, True),
        (FIVE, {"horizon": None}, 50, False),
        (FIVE, {"horizon": None, "max_episode_steps": -1}, None, False),
    ],
)
def test_the_time_limit_follows_the_horizon(name, keywords, length, terminates):
    env = gym.make(name, **keywords)
    vectors = [gym.make_vec(name, 1, mode, **keywords) for mode in ("vector_entry_point", "sync")]
    rebuilt = [gym.make_vec(vectors[0].spec)]
    if length is not None:  # Gymnasium's spec cannot say that the id's limit was removed
        rebuilt.append(gym.make(EnvSpec.from_json(env.spec.to_json())))
    for made in (env, *vectors, *rebuilt):
        made.reset(seed=0)
        flags = np.array([made.step(made.action_space.sample())[2:4] for _ in range(length or 100)]).reshape(-1, 2)
        assert not flags[:-1].any()
        assert flags[-1].tolist() == [terminates, length is not None and not terminates]
    assert (gym.spec(FOUR).max_episode_steps, gym.spec(FIVE).max_episode_steps) == (50, None)


def test_all_three_kinds_of_action_play_alike():
    plan = np.random.default_rng(0).integers(3, size=(40, 4))
    results = []
    for keywords in ({}, {"joint_actions": True}, {"continuous": True}):
        env = gym.make(FOUR, **keywords)
        env.reset(seed=0)
        actions = env.unwrapped.model.action(plan)
        assert all(action in env.action_space for action in actions)
        results.append([env.step(action)[1] for action in actions])
    assert results[0] == results[1] == results[2]
    assert gym.make(FIVE, joint_actions=True).action_space == gym.spaces.Discrete(243)
    assert KOutOfN(joint_actions=True).action([1, 0, 0, 2]) == 29
    assert (
        KOutOfN(continuous=True).describe_action([-0.4, -0.3, 0.3, 0.4])
        == "replace components 2, 3; inspect component 4"
    )


def test_a_file_describes_components_of_different_kinds_and_a_spec_keeps_them(tmp_path):
    (file := tmp_path / "system.toml").write_text(TWO_KINDS)
    env = gym.make(FIVE, config=file)
    model = env.unwrapped.model
    assert (model.horizon, model.discount) == (None, 0.99)
    assert env.reset(seed=0)[0].tolist() == [1, 0, 0.5, 0.5, 0]
    assert gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.model == model
    assert ids.model_named("KOutOfN", json.loads(json.dumps(dataclasses.asdict(model)))) == model


def test_the_start_can_be_chosen():
    assert_starts_at(FIVE, {"belief": [0, 0.5, 0.5, 0], "step": 10}, [0, 0.5, 0.5, 0] * 5 + [0.2])
    with pytest.raises(ValueError, match="step must be a whole number from 0 to 49"):
        gym.make(FIVE).reset(options={"step": 50})


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"required": 5}, "required must be a whole number from 1 to 4"),
        ({"discount": 1}, "at most 0.999 where there is no horizon"),
        ({"discount": 0, "horizon": 3}, "discount must be a finite number above 0"),
        ({"horizon": 0}, "horizon must be a whole number from 1 to 10,000, or None"),
        ({"initial_belief": [0.6, 0.3, 0]}, "initial_belief must be probabilities that sum to 1, and not to 0.9"),
        ({"initial_belief": [1, 0]}, r"2 probabilities for components\[0\], which has 3 states"),
        ({"initial_belief": [[1, 0, 0]] * 3}, "one for each of the 4 components"),
        ({"components": [COMPONENT] * 101}, "number of components must be a whole number from 1 to 100"),
        ({"components": [COMPONENT] * 11, "joint_actions": True}, "from 1 to 10, got 11"),
        ({"joint_actions": True, "continuous": True}, "False with continuous=True"),
        ({"components": [COMPONENT, COMPONENT | {"wear": [[1, 0], [1]]}]}, r"components\[1\]: wear\[1\] must be 2 "),
        ({"components": [COMPONENT | {"wear": np.transpose(COMPONENT["wear"])}]}, r"wear\[0\] must be .* sum to 1"),
        ({"components": [COMPONENT | {"readings": [[1], [1]]}]}, "readings must be 3 rows"),
        ({"components": [COMPONENT | {"readings": [[1], [1], [0, 1]]}]}, r"readings\[2\] must be 1 probabilities"),
        ({"components": [COMPONENT | {"replacement_success": 2}]}, "replacement_success must be .* from 0 to 1"),
        ({"components": [{"wear": COMPONENT["wear"]}]}, "missing field: replacement_cost, inspection_cost, readings"),
    ],
)
def test_bad_parameters_are_refused(keywords, message):
    assert_refused(FOUR, keywords, message)


@pytest.mark.parametrize(
    ("name", "keywords"), [(FOUR, {}), (FIVE, {}), (FOUR, {"model": SYSTEMS[2], "continuous": True})]
)
def test_pettingzoos_own_tests(name, keywords):
    from pettingzoo.test import parallel_api_test, parallel_seed_test

    parallel_api_test(cbm_envs.parallel_env(name, **keywords), num_cycles=60)
    parallel_seed_test(lambda: cbm_envs.parallel_env(name, **keywords), num_cycles=20)


@pytest.mark.parametrize("name", [FOUR, FIVE])
def test_the_team_plays_as_the_gymnasium_environment_does(name):
    team = cbm_envs.parallel_env(name)
    single = gym.make(name)
    team.reset(seed=0)
    single.reset(seed=0)
    states = len(team.model.components[0].wear)
    while team.agents:
        action = single.action_space.sample()
        observation, *expected = single.step(action)
        observations, *results = team.step(dict(zip(team.agents, action, strict=True)))
        assert [result["component_1"] for result in results] == expected
        assert np.array_equal(observations["component_1"][:states], observation[states : 2 * states])
        assert np.array_equal(team.state(), observation)
