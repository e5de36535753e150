"""Agents as researchers build them, each held against a long plain-Gymnasium loop."""

import random

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

import baselines
import exact
from baselines.evaluation.scoring import gap_bounds
from cbm_envs import RandomParameters

NAME = "BufferPM-v0"


def at_five(observation):
    return int(observation[0] > 4.5 / 22)


def endless(name=NAME, **keywords):
    return gym.make(name, max_episode_steps=-1, **keywords)


def agrees_with_a_loop(result, env, act, steps=40_000):
    """Costs are read off the innermost environment, so that wrappers may skip steps or change rewards."""
    costs, inner, step = [], env.unwrapped, env.unwrapped.step

    def recorded(action):
        outcome = step(action)
        costs.append(-outcome[1])
        return outcome

    inner.step = recorded
    observation, _ = env.reset(seed=1)
    while len(costs) < steps:
        observation, _, terminated, truncated, _ = env.step(act(observation))
        observation = env.reset()[0] if terminated or truncated else observation
    means = np.reshape(costs[:steps], (20, -1)).mean(axis=1)
    reach = stats.t.ppf(1 - 1e-5, 19) * stats.sem(means) + np.ptp(result.interval or [0]) + 1e-9
    return abs(means.mean() - result.value) <= reach


def plain_twin(model, normaliser, deterministic=True):
    """The model's own actions, looked up once for each observation."""
    known = {}

    def act(observation):
        if (key := observation.tobytes()) not in known:
            known[key] = model.predict(normaliser.normalize_obs(observation), deterministic=deterministic)[0]
        return known[key]

    return act


@pytest.fixture(scope="module")
def normalised():
    envs = VecNormalize(make_vec_env(NAME, 8, seed=0))
    return PPO("MlpPolicy", envs, seed=0, n_steps=128, batch_size=256, learning_rate=3e-3, n_epochs=4).learn(
        12_000
    ), envs


def test_a_model_brings_its_vecnormalize_and_nothing_is_changed(normalised):
    model, envs = normalised

    def states():
        generators = np.random.get_state()[1].tolist(), random.getstate(), torch.get_rng_state().tolist()  # noqa: NPY002
        return envs.obs_rms.mean.tolist(), envs.obs_rms.count, generators

    before = states()
    results = [baselines.score(env, model) for env in (envs, NAME, gym.make(NAME))]
    results.append(baselines.score(NAME, model.predict))
    assert states() == before
    assert envs.training
    assert {(own.method, own.value) for own in results} == {("exact", exact.evaluate(NAME, model).value)}
    assert agrees_with_a_loop(results[0], endless(), plain_twin(model, envs))


def test_a_zip_needs_its_statistics(normalised, cbm):
    model, envs = normalised
    model.save("model.zip"), envs.save("statistics.pkl")
    command = ["score", NAME, "model.zip", "--allow-pickle"]
    assert cbm(*command).refused("VecNormalize", "--vec-normalize")
    with pytest.raises(ValueError, match="VecNormalize"):
        baselines.score(NAME, PPO.load("model.zip"))
    for flags, deterministic in (([], True), (["--sample"], False)):
        found = cbm(*command, "--vec-normalize", "statistics.pkl", "--json", *flags).json
        assert (found["method"], found["value"]) == (
            "exact",
            baselines.score(envs, model, deterministic=deterministic).value,
        )


def test_a_dqn_zip_with_its_own_policy_class_loads_as_dqn(cbm):
    class Own(DQN.policy_aliases["MlpPolicy"]):
        pass

    model = DQN(Own, NAME, buffer_size=1, seed=0)
    model.save("own.zip")
    assert cbm("score", NAME, "own.zip", "--allow-pickle", "--json").json["value"] == baselines.score(NAME, model).value


def test_a_policy_that_samples_from_known_probabilities_is_exact():
    class Exploring:
        def action_probabilities(self, observations):
            maintain = np.where(observations[:, 0] > 4.5 / 22, 0.9, 0.02)
            return np.column_stack([1 - maintain, maintain])

    rng, result = np.random.default_rng(0), baselines.score(NAME, Exploring())
    assert result.method == "exact"
    assert agrees_with_a_loop(result, endless(), lambda seen: int(rng.random() < (0.9 if at_five(seen) else 0.02)))
    model = A2C("MlpPolicy", NAME, seed=0)
    result = baselines.score(NAME, model, deterministic=False)
    assert result.method == "exact"
    low, high = baselines.simulate(NAME, model, steps=200_000, deterministic=False, confidence=0.9999).interval
    assert low < result.value < high


@pytest.mark.parametrize("vector", [DummyVecEnv, SubprocVecEnv, gym.vector.SyncVectorEnv, gym.vector.AsyncVectorEnv])
def test_a_wrapper_inside_a_vector_counts(vector):
    best = exact.solve("BufferPMContinuous-v0")
    make = lambda: wrappers.RescaleAction(gym.make("cbm_envs:BufferPMContinuous-v0"), np.float32(0), np.float32(1))  # noqa: E731
    envs = vector([make] * 2, "fork") if vector is SubprocVecEnv else vector([make] * 2)
    result = baselines.score(envs, lambda seen: 0.5 + 0.3 * best.policy(seen))
    envs.close()
    assert (result.method, result.gap) == ("exact", pytest.approx(0, abs=1e-9))


def test_random_parameters_are_simulated_with_no_gap():
    def make():
        return RandomParameters(gym.make(NAME, max_episode_steps=200), {"corrective_repair": (0.1, 0.2)})

    result = baselines.score(DummyVecEnv([make]), at_five, steps=60_000)
    assert (result.method, result.gap) == ("simulated", None)
    low, high = (exact.evaluate(gym.make(NAME, corrective_repair=rate), at_five).value for rate in (0.2, 0.1))
    assert low < result.value < high


class Repeat(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


class Counting:
    calls = 0

    def __call__(self, observation):
        self.calls += 1
        return int(self.calls % 6 == 0)


def exploring(observation):
    return int(random.random() < 0.5) if random.random() < 0.001 else at_five(observation)


def one_coin_a_batch(observations):
    return (observations[..., 0] > 4.5 / 22) ^ (np.random.random() < 0.002)  # noqa: NPY002


@pytest.mark.parametrize(
    ("wrap", "make_policy"),
    [
        (lambda env: wrappers.FrameStackObservation(env, 3), lambda: lambda frames: at_five(frames[0])),
        (lambda env: wrappers.MaxAndSkipObservation(env, 2), lambda: at_five),
        (Repeat, lambda: at_five),
        (lambda env: wrappers.StickyAction(env, 0.3), lambda: at_five),
        (lambda env: env, Counting),
        (lambda env: env, lambda: exploring),
        (lambda env: env, lambda: one_coin_a_batch),
    ],
    ids=["stacked", "skipping", "repeating", "sticky", "counting", "exploring", "one coin"],
)
def test_what_has_memory_or_chance_is_scored_by_regret_and_never_exactly(wrap, make_policy):
    with pytest.raises(ValueError, match=r"baselines\.score"):
        exact.evaluate(wrap(gym.make(NAME)), make_policy())
    result, policy = baselines.score(wrap(gym.make(NAME)), make_policy(), steps=30_000), make_policy()
    assert result.method == "regret"
    assert agrees_with_a_loop(result, wrap(endless()), lambda seen: int(policy(seen)))


def test_sb3s_frame_stack():
    result = baselines.score(VecFrameStack(make_vec_env(NAME, 2), 3), lambda seen: seen[:, 0] > 4.5 / 22, steps=30_000)
    assert result.method == "regret"
    assert agrees_with_a_loop(
        result, wrappers.FrameStackObservation(endless(), 3, padding_type="zero"), lambda frames: at_five(frames[0])
    )


def test_batch_norm_in_training_mode_is_refused_and_left_alone():
    network = torch.nn.Sequential(torch.nn.Linear(5, 8), torch.nn.BatchNorm1d(8), torch.nn.Linear(8, 2))
    with pytest.raises(ValueError, match="training mode"):
        baselines.score(gym.make_vec(NAME, 4), network)
    assert network.training
    assert network[1].num_batches_tracked == 0
    assert baselines.score(NAME, network.eval()).method == "exact"


def late(observations, state=None, episode_start=None, deterministic=True):
    """Acts on the observation before."""
    return (observations if state is None else state)[..., 0] > 4.5 / 22, observations


@pytest.mark.parametrize("bound", [False, True])
def test_a_recurrent_policy_gets_its_state(bound):
    policy = (
        type("Agent", (), {"predict": lambda self, *given, **more: late(*given, **more)})().predict if bound else late
    )
    result, memory = baselines.score(NAME, policy), [None]

    def act(observation):
        action, memory[0] = late(observation, memory[0])
        return int(action)

    assert result.method == "regret"
    assert agrees_with_a_loop(result, endless(), act)
    low, high = baselines.simulate(NAME, policy, steps=400_000, confidence=0.9999).interval
    assert low < result.value < high
    assert result.value > 1.02 * exact.evaluate(NAME, at_five).value


def test_regret_is_precise_for_a_recurrent_agent_near_the_optimum():
    best = exact.solve("CBMP-v0")
    result = baselines.score("CBMP-v0", lambda seen, state=None: (best.policy(seen), seen))
    assert result.method == "regret"
    assert result.gap_bounds[0] == 0
    assert result.gap_bounds[1] < 5e-4


@given(st.lists(st.floats(0.01, 100), min_size=3, max_size=3).map(sorted))
def test_a_gap_at_the_end_of_a_bracket_is_not_rounded_out_of_its_bounds(rising):
    least, middle, most = rising
    assert gap_bounds((least, middle), (most, most), maximise=False)[0] == (most - middle) / middle
    assert gap_bounds((middle, most), (least, least), maximise=True)[0] == (middle - least) / middle


class TakesKeywords:
    def predict(self, observation, **keywords):
        return observation[..., 0] > (4.5 / 22 if keywords.get("deterministic") else 2), None


def linear():
    layer = torch.nn.Linear(5, 2)
    layer.weight.data, layer.bias.data = torch.eye(2, 5).flip(0) * torch.tensor([[0], [1]]), torch.tensor([4.5 / 22, 0])
    return layer


@pytest.mark.parametrize(
    "make",
    [
        lambda: at_five,
        linear,
        lambda: lambda seen: linear()(torch.as_tensor(seen)).argmax(-1),
        lambda: lambda seen: (seen[..., 0] > 4.5 / 22, 0.0 * seen[..., 0]),
        lambda: lambda seen: (torch.as_tensor(seen)[..., 0] > 4.5 / 22) * torch.ones(1, requires_grad=True),
        TakesKeywords,
        lambda: np.array([at_five(row) for row in exact.export(NAME).observations]),
    ],
    ids=["function", "module", "tensor", "pair", "grad", "keywords", "table"],
)
def test_every_form_of_one_policy_has_one_value(make):
    result = baselines.score(NAME, make())
    assert (result.method, result.value) == ("exact", pytest.approx(exact.evaluate(NAME, at_five).value))


@pytest.mark.parametrize(
    ("policy", "words"),
    [
        (lambda seen: np.full(2, 0.5), "values or probabilities"),
        (np.zeros((350, 2)), "argmax"),
        ("ppo", "policy must be"),
    ],
)
def test_an_ambiguous_form_is_refused_with_what_is_wanted(policy, words):
    with pytest.raises(ValueError, match=words):
        baselines.score(NAME, policy)


def frozen(env):
    env = wrappers.NormalizeObservation(env)
    env.obs_rms.mean, env.obs_rms.var, env.update_running_mean = env.obs_rms.mean + 0.1, env.obs_rms.var / 4, False
    return env


class Flip(gym.ActionWrapper):
    def action(self, action):
        return 1 - action


LAYERS = {
    "scaled": lambda env: wrappers.TransformObservation(env, lambda seen: 1.3 * seen, None),
    "normalised": frozen,
    "flipped": Flip,
    "reward": lambda env: wrappers.TransformReward(env, lambda reward: 7 * reward),
    "recorded": wrappers.RecordEpisodeStatistics,
    "delayed": lambda env: wrappers.DelayObservation(env, 1),
    "repeating": Repeat,
    "sticky": lambda env: wrappers.StickyAction(env, 0.1),
}


@settings(max_examples=settings.default.max_examples // 3)
@given(
    names=st.lists(st.sampled_from(list(LAYERS)), min_size=1, max_size=4, unique=True),
    vector=st.sampled_from([None, DummyVecEnv, gym.vector.SyncVectorEnv]),
)
def test_a_random_stack_of_wrappers_is_scored_rightly(names, vector):
    def stacked(env):
        for name in names:
            env = LAYERS[name](env)
        return env

    def policy(observation):
        return at_five(observation) ^ ("flipped" in names)

    env = vector([lambda: stacked(gym.make(NAME))] * 2) if vector else stacked(gym.make(NAME))
    result = baselines.score(env, policy, steps=15_000)
    assert result.method == ("regret" if {"delayed", "repeating", "sticky"} & set(names) else "exact")
    assert agrees_with_a_loop(result, stacked(endless()), policy, steps=20_000)
