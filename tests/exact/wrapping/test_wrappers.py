"""Wrappers as researchers stack them, each held against a long plain-Gymnasium loop."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from hypothesis import given, settings
from hypothesis import strategies as st
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack

import baselines
import exact
from cbm_envs import RandomParameters
from tests.exact.probing.loops import AGE_LIMIT, NAME, agrees_with_a_loop, at_five, endless


def rescaled():
    return wrappers.RescaleAction(gym.make("cbm_envs:BufferPMContinuous-v0"), np.float32(0), np.float32(1))


@pytest.mark.parametrize(
    "vector",
    [
        pytest.param(DummyVecEnv, marks=pytest.mark.full_probes),
        SubprocVecEnv,
        gym.vector.SyncVectorEnv,
        gym.vector.AsyncVectorEnv,
    ],
)
def test_a_wrapper_inside_a_vector_counts(vector):
    best = exact.solve("BufferPMContinuous-v0")
    envs = vector([rescaled] * 2, "fork") if vector is SubprocVecEnv else vector([rescaled] * 2)
    result = baselines.score(envs, lambda observations: 0.5 + 0.3 * best.policy(observations))
    envs.close()
    assert result.method == "exact"
    assert result.gap == pytest.approx(0, abs=1e-9)


def test_random_parameters_are_simulated_with_no_gap():
    def make():
        return RandomParameters(gym.make(NAME, max_episode_steps=200), {"corrective_repair": (0.1, 0.2)})

    result = baselines.score(DummyVecEnv([make]), at_five, steps=60_000)
    assert result.method == "simulated"
    assert result.gap is None
    with_quick_repairs = exact.evaluate(gym.make(NAME, corrective_repair=0.2), at_five)
    with_slow_repairs = exact.evaluate(gym.make(NAME, corrective_repair=0.1), at_five)
    assert with_quick_repairs.value < result.value < with_slow_repairs.value


class Repeat(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


def on_oldest_frame(frames):
    return at_five(frames[0])


@pytest.mark.full_probes
@pytest.mark.parametrize(
    ("wrap", "policy"),
    [
        (lambda env: wrappers.FrameStackObservation(env, 3), on_oldest_frame),
        (lambda env: wrappers.MaxAndSkipObservation(env, 2), at_five),
        (Repeat, at_five),
        (lambda env: wrappers.StickyAction(env, 0.3), at_five),
    ],
    ids=["stacked", "skipping", "repeating", "sticky"],
)
def test_a_wrapper_with_memory_or_chance_is_scored_by_regret_and_never_exactly(wrap, policy):
    with pytest.raises(ValueError, match=r"baselines\.score"):
        exact.evaluate(wrap(gym.make(NAME)), policy)
    result = baselines.score(wrap(gym.make(NAME)), policy, steps=30_000)
    assert result.method == "regret"
    assert agrees_with_a_loop(result, wrap(endless()), policy)


def test_sb3s_frame_stack():
    envs = VecFrameStack(make_vec_env(NAME, 2), 3)
    result = baselines.score(envs, lambda frames: frames[:, 0] > AGE_LIMIT, steps=30_000)
    assert result.method == "regret"
    stacked = wrappers.FrameStackObservation(endless(), 3, padding_type="zero")
    assert agrees_with_a_loop(result, stacked, on_oldest_frame)


def frozen(env):
    env = wrappers.NormalizeObservation(env)
    env.obs_rms.mean += 0.1
    env.obs_rms.var /= 4
    env.update_running_mean = False
    return env


class Flip(gym.ActionWrapper):
    def action(self, action):
        return 1 - action


WITHOUT_MEMORY = {
    "scaled": lambda env: wrappers.TransformObservation(env, lambda observation: 1.3 * observation, None),
    "normalised": frozen,
    "flipped": Flip,
    "reward": lambda env: wrappers.TransformReward(env, lambda reward: 7 * reward),
    "recorded": wrappers.RecordEpisodeStatistics,
}
WITH_MEMORY = {
    "delayed": lambda env: wrappers.DelayObservation(env, 1),
    "repeating": Repeat,
    "sticky": lambda env: wrappers.StickyAction(env, 0.1),
}
LAYERS = WITHOUT_MEMORY | WITH_MEMORY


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
        return 1 - at_five(observation) if "flipped" in names else at_five(observation)

    env = vector([lambda: stacked(gym.make(NAME))] * 2) if vector else stacked(gym.make(NAME))
    result = baselines.score(env, policy, steps=15_000)
    assert result.method == ("regret" if WITH_MEMORY.keys() & set(names) else "exact")
    assert agrees_with_a_loop(result, stacked(endless()), policy, steps=20_000)
