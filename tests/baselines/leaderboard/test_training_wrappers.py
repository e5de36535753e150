import warnings

import gymnasium as gym
import pytest
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from baselines.leaderboard import sealed, tracks, training_wrappers

NORMALISERS = {
    "single": gym.wrappers.NormalizeObservation,
    "vector": lambda env: gym.wrappers.vector.NormalizeObservation(gym.make_vec(env.spec, 2)),
    "inside a vector": lambda env: gym.vector.SyncVectorEnv([lambda: gym.wrappers.NormalizeObservation(env)]),
    "sb3": lambda env: VecNormalize(DummyVecEnv([lambda: env])),
}


@pytest.fixture
def env():
    training_wrappers.forget()
    return sealed.make(tracks.TRACKS["100k"], "CBMPContinuous-v0")


@pytest.mark.parametrize("wrap", NORMALISERS.values(), ids=NORMALISERS)
def test_only_the_normaliser_of_training_passes_without_a_warning(env, wrap):
    wrapped = wrap(env)
    wrapped.reset()
    with warnings.catch_warnings(action="error"):
        training_wrappers.warn_if_left_out(wrapped)
    for handed_in in (None, env, wrap(env)):
        with pytest.warns(UserWarning, match="trained behind .*Normalize"):
            training_wrappers.warn_if_left_out(handed_in)


def test_wrappers_that_leave_the_policy_alone_may_be_left_out(env):
    gym.wrappers.NormalizeReward(gym.wrappers.ClipAction(gym.wrappers.FlattenObservation(env))).reset()
    with warnings.catch_warnings(action="error"):
        training_wrappers.warn_if_left_out(None)
    gym.wrappers.RescaleAction(env, 0, 1).reset()
    with pytest.warns(UserWarning, match="trained behind RescaleAction,"):
        training_wrappers.warn_if_left_out(None)
