"""Every algorithm of SB3 and sb3-contrib, live and loaded, with and without VecNormalize."""

import functools
import random
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import ARS, QRDQN, TQC, TRPO, CrossQ, MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C, DDPG, DQN, PPO, SAC, TD3
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize, sync_envs_normalization

import baselines
import exact
from baselines.learning.sb3 import foreign
from exact.probing import sb3
from exact.probing.policy_probe import PolicyProbe
from tests.exact.probing.loops import NAME, agrees_with_a_loop, cures_in, endless

CONTINUOUS = "BufferPMContinuous-v0"
ON_POLICY = {"n_steps": 32, "batch_size": 32}
OFF_POLICY = {"buffer_size": 200, "learning_starts": 56, "batch_size": 8}
ALGORITHMS = {
    PPO: (NAME, ON_POLICY | {"n_epochs": 1}),
    A2C: (NAME, {"n_steps": 32}),
    TRPO: (NAME, ON_POLICY),
    MaskablePPO: (NAME, ON_POLICY | {"n_epochs": 1}),
    RecurrentPPO: (NAME, ON_POLICY | {"n_epochs": 1}),
    ARS: (CONTINUOUS, {"n_delta": 2, "zero_policy": False}),
    DQN: (NAME, OFF_POLICY),
    QRDQN: (NAME, OFF_POLICY),
    **dict.fromkeys([SAC, TD3, DDPG, TQC, CrossQ], (CONTINUOUS, OFF_POLICY)),
}
NORMALISATIONS = {"none": None, "observations": {}, "rewards": {"norm_obs": False}}


def vector(name=NAME, normalisation="none", **keywords):
    envs = make_vec_env(name, 1, seed=0, env_kwargs={"max_episode_steps": 50}, **keywords)
    settings = NORMALISATIONS[normalisation]
    return envs if settings is None else VecNormalize(envs, **settings)


def train(algorithm, envs, steps=64, callback=None):
    """Train briefly. The weights are then scattered, so that the actions depend on the observations."""
    network = {"net_arch": [8]}
    if algorithm is RecurrentPPO:
        network["lstm_hidden_size"] = 4
    kind = "MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy"
    with warnings.catch_warnings(action="ignore"):
        model = algorithm(kind, envs, seed=0, policy_kwargs=network, **ALGORITHMS[algorithm][1])
    model.learn(steps, callback, **({"use_masking": False} if algorithm is MaskablePPO else {}))
    generator = torch.Generator().manual_seed(1)
    for weights in model.policy.parameters():
        weights.data = torch.randn(weights.shape, generator=generator) * (weights.ndim - 1 or 0.1)
    return model


@functools.cache
def trained(algorithm, normalisation):
    return train(algorithm, vector(ALGORITHMS[algorithm][0], normalisation))


def saved(model, folder):
    model.save(folder / "model.zip")
    if model.get_vec_normalize_env() is None:
        return folder / "model.zip", None
    model.get_vec_normalize_env().save(folder / "statistics.pkl")
    return folder / "model.zip", folder / "statistics.pkl"


def own_loop(model):
    """Return the function that a user's loop would call at each step."""
    normaliser = model.get_vec_normalize_env()
    state = None

    def act(observation):
        nonlocal state
        if normaliser is not None:
            observation = normaliser.normalize_obs(observation)
        action, state = model.predict(observation, state, deterministic=True)
        return action

    return act


def remembering(act):
    """Spare a policy without memory its repeated calls."""
    look_up = functools.cache(lambda key: act(np.frombuffer(key, np.float32).copy()))
    return lambda observation: look_up(observation.tobytes())


@functools.cache
def some_observations():
    return exact.export(NAME).observations[::7]


def acts_as(model, env, policy):
    """Say whether scoring gives `policy` the actions that the user's loop gets from `model`."""
    probe = PolicyProbe(env, policy, seed=0, deterministic=True)
    observations = some_observations().copy()
    with probe.contained():
        actions, _ = probe.actor.act(probe.env.normalise(observations))
    return np.allclose(actions, own_loop(model)(observations), atol=1e-5)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("normalisation", NORMALISATIONS)
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_algorithm_is_scored_as_it_plays(algorithm, normalisation, tmp_path):
    name = ALGORITHMS[algorithm][0]
    model = trained(algorithm, normalisation)
    if algorithm is RecurrentPPO:
        result = baselines.score(name, model, steps=20_000)
        assert result.method == "regret"
        assert agrees_with_a_loop(result, endless(name), own_loop(model), steps=2000)
    else:
        result = baselines.score(name, model)
        assert result.method == "exact"
        assert agrees_with_a_loop(result, endless(name), remembering(own_loop(model)), steps=4000)

    archive, statistics = saved(model, tmp_path)
    loaded = algorithm.load(archive)
    restored = VecNormalize.load(statistics, vector(name)) if statistics else vector(name)
    assert acts_as(model, model.get_env(), model)
    assert acts_as(model, name, model.predict)
    assert acts_as(model, name, model.policy)
    assert acts_as(model, restored, loaded)
    assert acts_as(model, name, algorithm.load(archive, restored))
    assert acts_as(model, name, foreign.load(archive, statistics))
    if normalisation == "observations":
        with pytest.raises(ValueError, match="trained behind VecNormalize"):
            baselines.score(name, loaded)
    else:
        assert acts_as(model, name, loaded)


def test_the_private_members_mean_what_scoring_takes_them_to(tmp_path):
    plain = sb3.training_record(trained(PPO, "none"))
    assert plain.is_live
    assert plain.seen.shape == (1, 5)
    assert plain.original is None
    assert sb3.training_record(trained(PPO, "rewards")).original is not None
    assert sb3.training_record(trained(DQN, "none")).original is not None
    assert sb3.training_record(trained(ARS, "none")).is_from_start

    model = trained(DQN, "observations")
    loaded = DQN.load(saved(model, tmp_path)[0])
    record = sb3.training_record(loaded)
    assert record.is_off_policy
    assert not record.is_live
    np.testing.assert_array_equal(model.get_env().normalize_obs(record.original), record.seen)
    sb3.attach_normaliser(loaded, model.get_env())
    assert loaded.get_vec_normalize_env() is model.get_env()


def another_models_statistics():
    """Return those of a run of the same length, whose policy never maintains."""
    envs = vector(normalisation="observations")
    envs.reset()
    for _ in range(64):
        envs.step([0])
    return envs


@pytest.mark.parametrize("is_loaded", [False, True], ids=["live", "loaded"])
@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_the_wrong_statistics_are_refused(algorithm, is_loaded, tmp_path):
    def given(model):
        return algorithm.load(saved(model, tmp_path)[0]) if is_loaded else model

    plain = trained(algorithm, "none")
    env = another_models_statistics()
    with pytest.raises(ValueError, match="were not normalised") as refusal:
        baselines.score(env, given(plain))
    names = {"env": env}
    exec(cures_in(refusal.value)[0], names)
    assert acts_as(plain, names["env"], given(plain))

    model = trained(algorithm, "observations")
    policy = given(model)
    mismatches = [vector(normalisation="observations"), vector(normalisation="rewards")]
    if algorithm is DQN or not is_loaded:  # the zip of an on-policy model holds too little to tell
        mismatches.append(another_models_statistics())
    for env in mismatches:
        with pytest.raises(ValueError, match="VecNormalize") as refusal:
            baselines.score(env, policy)
        cure, override = cures_in(refusal.value)
        names = {"env": env, "venv": env.venv, "model": model, "policy": policy, "baselines": baselines}
        assert not acts_as(model, env, eval(override, names))
        names |= {"VecNormalize": VecNormalize, "sync_envs_normalization": sync_envs_normalization}
        exec(cure.replace("statistics.pkl", str(tmp_path / "statistics.pkl")), names)
        assert acts_as(model, names["env"], policy)


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_statistics_that_moved_a_little_and_an_untrained_model_pass(algorithm, tmp_path):
    model = train(algorithm, vector(normalisation="observations"), steps=256)
    archive, statistics = saved(model, tmp_path)
    moved = VecNormalize.load(statistics, vector())
    moved.reset()
    for step in range(40):
        moved.step([step % 3 == 0])
    assert not np.array_equal(moved.obs_rms.mean, model.get_env().obs_rms.mean)
    assert exact.evaluate(moved, model).value == exact.evaluate(moved, algorithm.load(archive)).value

    untrained = algorithm("MlpPolicy", NAME, **ALGORITHMS[algorithm][1])
    assert baselines.score(vector(normalisation="observations"), untrained).method == "exact"


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_normalised_observations_inside_the_bounds_are_still_recognised(algorithm, tmp_path):
    model = algorithm.load(saved(trained(algorithm, "observations"), tmp_path)[0])
    model._last_obs = np.array([[0.31, 0.77, 0.52, 0.13, 0]], np.float32)
    with pytest.raises(ValueError, match="trained behind VecNormalize"):
        baselines.score(NAME, model)


class Flip(gym.ActionWrapper):
    def action(self, action):
        return 1 - action


@pytest.mark.parametrize(
    ("wrap", "words"),
    [
        (lambda env: wrappers.RescaleObservation(env, np.float32(-1), np.float32(1)), "observation_space"),
        (wrappers.NormalizeObservation, "observation_space"),
        (lambda env: wrappers.TransformObservation(env, np.sqrt, None), "TransformObservation, which is missing"),
        (Flip, "Flip, which is missing"),
    ],
    ids=["rescaled", "normalised", "transformed", "flipped"],
)
def test_a_model_is_refused_without_the_wrappers_of_its_training(wrap, words):
    model = train(A2C, vector(wrapper_class=wrap))
    with pytest.raises(ValueError, match=words):
        baselines.score(NAME, model)
    PolicyProbe(model.get_env(), model, seed=0, deterministic=True)


def test_noise_in_training_is_no_mismatch():
    def noisy(env):
        rng = np.random.default_rng(0)
        return wrappers.TransformObservation(env, lambda seen: seen + rng.normal(0, 0.1, 5).astype(np.float32), None)

    model = train(A2C, vector(wrapper_class=noisy))
    assert acts_as(model, NAME, model)


def test_a_fresh_normalize_observation_is_refused():
    model = train(A2C, vector(wrapper_class=wrappers.NormalizeObservation))
    with pytest.raises(ValueError, match="fresh"):
        baselines.score(wrappers.NormalizeObservation(gym.make(NAME)), model)


def test_statistics_inside_a_frame_stack_need_the_whole_environment():
    model = train(A2C, VecFrameStack(vector(normalisation="observations"), 2))
    with pytest.raises(ValueError, match="inside other wrappers"):
        baselines.score(VecFrameStack(vector(), 2), model)
    assert baselines.score(model.get_env(), model, steps=2000).method == "regret"


def test_masks_are_never_left_out_silently():
    def masks(observations):
        return np.stack([observations[..., 0] < 0.3, observations[..., 0] > 0.1], axis=-1)

    def masked():
        return ActionMasker(gym.make(NAME), lambda env: np.array([True, False]))

    model = train(MaskablePPO, DummyVecEnv([masked]))
    for env in (NAME, masked()):
        with pytest.raises(ValueError, match="masks actions") as refusal:
            baselines.score(env, model)
    policy = eval(cures_in(refusal.value)[0], {"policy": model, "masks": masks})
    assert baselines.score(NAME, policy).method == "exact"


@pytest.mark.full_probes
@pytest.mark.parametrize("algorithm", [A2C, DQN])
def test_a_model_that_samples_is_exact(algorithm):
    model = trained(algorithm, "observations")
    result = baselines.score(NAME, model, deterministic=False)
    assert result.method == "exact"
    normalise = model.get_env().normalize_obs
    np.random.seed(0)  # noqa: NPY002
    torch.manual_seed(0)
    assert agrees_with_a_loop(result, endless(), lambda seen: model.predict(normalise(seen))[0], steps=3000)


def test_scoring_changes_neither_statistics_nor_generators():
    model = trained(PPO, "observations")
    envs = model.get_env()

    def states():
        generators = np.random.get_state()[1].tolist(), random.getstate(), torch.get_rng_state().tolist()  # noqa: NPY002
        return envs.obs_rms.mean.tolist(), envs.obs_rms.count, envs.training, generators

    before = states()
    baselines.score(envs, model, deterministic=False)
    assert states() == before


def test_a_diverged_model_is_refused():
    model = train(DQN, vector())
    next(model.q_net.parameters()).data[0, 0] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        baselines.score(NAME, model)
