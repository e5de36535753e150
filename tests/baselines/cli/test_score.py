"""`cbm score` on SB3's archives."""

from stable_baselines3 import A2C, DQN
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import baselines
import cbm_envs  # noqa: F401 - registers the ids

NAME = "BufferPM-v0"


def test_a_zip_needs_its_statistics(cbm):
    envs = VecNormalize(make_vec_env(NAME, 2, seed=0))
    model = A2C("MlpPolicy", envs, seed=0).learn(100)
    model.save("model.zip")
    envs.save("statistics.pkl")

    command = ["score", NAME, "model.zip", "--allow-pickle"]
    assert cbm(*command).refused("VecNormalize", "--vec-normalize")
    for flags, deterministic in (([], True), (["--sample"], False)):
        result = cbm(*command, "--vec-normalize", "statistics.pkl", "--json", *flags).json
        assert result["method"] == "exact"
        assert result["value"] == baselines.score(envs, model, deterministic=deterministic).value


def test_a_trained_dqn_zip_with_its_own_policy_class_loads_as_dqn(cbm):
    class OwnPolicy(DQN.policy_aliases["MlpPolicy"]):
        pass

    model = DQN(OwnPolicy, NAME, buffer_size=100, learning_starts=10, seed=0).learn(20)
    model.save("own.zip")
    assert cbm("score", NAME, "own.zip", "--allow-pickle", "--json").json["value"] == baselines.score(NAME, model).value


def test_a_negative_length_is_refused(cbm):
    assert cbm("score", NAME, "random", "--simulate", "--steps", -5).refused("--steps", "-5")
