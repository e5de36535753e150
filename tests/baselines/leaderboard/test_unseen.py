import hashlib

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import A2C
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import baselines
import cbm_envs
import exact
from baselines import benchmark
from baselines.leaderboard import published, sealed, tracks, unseen

BUFFER = "BufferPM-v0"
TOLD = tracks.TRACKS["unseen-told"]


@pytest.fixture
def two_sets(monkeypatch):
    """Keeps one set inside the ranges and one outside."""
    first, *_, last = unseen.parameter_sets(BUFFER)
    monkeypatch.setattr(unseen, "parameter_sets", lambda env: (first, last))
    monkeypatch.setattr(unseen, "SET_COUNT", 2)
    monkeypatch.setattr(unseen, "OUTSIDE", slice(1, 2))
    monkeypatch.setattr(published, "shown_on", lambda track: [])


def run_once(learner, track, **keywords):
    return benchmark(learner, track, ids=[BUFFER], seeds=1, workers=1, quiet=True, **keywords).runs[0]


def gaps_by_hand(policy_for):
    """Score `policy_for(told values)` on each set, without the track's own code for building models or scaling."""
    gaps = []
    for parameter_set in unseen.parameter_sets(BUFFER):
        preventive, corrective, horizon = parameter_set.values.values()
        hazard = cbm_envs.weibull_hazard(horizon=horizon)
        model = cbm_envs.BufferPM(preventive_repair=preventive, corrective_repair=corrective, hazard=hazard)
        told = np.array([(preventive - 0.7) / 0.3, (corrective - 0.25) / 0.25, horizon - 2], np.float32)
        gaps.append(exact.evaluate(model, policy_for(told)).gap)
    return gaps


def with_told(observations, told):
    return np.hstack([observations, np.tile(told, (len(observations), 1))])


@pytest.mark.parametrize("env", TOLD.envs)
def test_half_of_the_sets_lie_outside_the_ranges(env):
    told = np.array([parameter_set.told for parameter_set in unseen.parameter_sets(env)])
    inside = (told >= 0) & (told <= 1)
    assert len(told) == unseen.SET_COUNT
    assert inside[unseen.INSIDE].all()
    assert not inside[unseen.OUTSIDE].any()
    space = unseen.told_space(env)
    assert (told > space.low[-told.shape[1] :]).all()
    assert (told < space.high[-told.shape[1] :]).all()


def test_the_ranges_and_the_sets_never_change():
    numbers = [(unseen.ranges(env), [listed.values for listed in unseen.parameter_sets(env)]) for env in TOLD.envs]
    assert hashlib.sha256(repr(numbers).encode()).hexdigest()[:16] == "8349c75e5263eb19"


def test_each_training_episode_has_parameters_of_its_own():
    env = sealed.make(TOLD, BUFFER)
    singles = [env.reset(seed=0 if i == 0 else None)[0] for i in range(64)]
    vector, _ = gym.make_vec(env.spec, 64).reset(seed=0)
    for observations in (np.array(singles), vector):
        told = observations[:, 5:]
        assert len(np.unique(told, axis=0)) == 64
        assert 0 <= told.min() < 0.1 < 0.9 < told.max() <= 1


@pytest.mark.usefixtures("two_sets")
def test_a_told_policy_is_scored_on_each_set_against_its_own_optimum():
    def policy(observations):
        return observations[:, 0] > 0.3 - 0.1 * observations[:, 7]

    run = run_once(lambda env: policy, "unseen-told")
    expected = gaps_by_hand(lambda told: lambda observations: policy(with_told(observations, told)))
    assert run.set_gaps == pytest.approx(expected)
    assert run.gap == pytest.approx(np.mean(expected))
    assert run.method == "exact"


@pytest.mark.usefixtures("two_sets")
def test_a_policy_behind_wrappers_is_scored_behind_them_on_each_set():
    def learn(env):
        doubled = gym.wrappers.TransformObservation(env, lambda seen: 2 * seen, gym.spaces.Box(0, 2, (5,)))
        return lambda observations: observations[:, 0] > 0.4, doubled

    expected = gaps_by_hand(lambda told: lambda observations: observations[:, 0] > 0.2)
    assert run_once(learn, "unseen-hidden").set_gaps == pytest.approx(expected)


@pytest.mark.parametrize("extra_wrapper", [False, True])
@pytest.mark.usefixtures("two_sets")
def test_an_sb3_model_trains_on_the_fast_vector_environment(extra_wrapper):
    models = []

    def learn(env, seed):
        envs = baselines.VecEnvAdapter(gym.make_vec(env.spec, 2))
        if extra_wrapper:
            envs = VecFrameStack(envs, 1)
        models.append(A2C("MlpPolicy", VecNormalize(envs), seed=seed).learn(20))
        return models[0]

    def policy_for(told):
        normalise = models[0].get_vec_normalize_env().normalize_obs
        return lambda seen: models[0].predict(normalise(with_told(seen, told)), deterministic=True)[0]

    run = run_once(learn, "unseen-told")
    assert run.steps == 20
    assert run.set_gaps == pytest.approx(gaps_by_hand(policy_for))


@pytest.mark.usefixtures("two_sets")
def test_our_own_agent_is_told_each_sets_values(tmp_path):
    run = run_once("ppo", "unseen-told", settings={"steps": 20_000}, output=tmp_path)
    agent = baselines.load(next(tmp_path.rglob("*.npz")))
    assert 0 < run.steps <= 20_000
    assert run.set_gaps == pytest.approx(gaps_by_hand(lambda told: lambda seen: agent(with_told(seen, told))))


@pytest.mark.parametrize("track", ["unseen-told", "unseen-hidden"])
def test_the_published_reference_is_the_nominal_optimum_applied_everywhere(track):
    records = published.records_of(tracks.TRACKS[track])
    (record,) = [record for record in records if (record.env, record.agent) == (BUFFER, unseen.NOMINAL_OPTIMUM)]
    nominal_policy = exact.solve(BUFFER).policy
    assert record.set_gaps == pytest.approx(gaps_by_hand(lambda told: lambda seen: nominal_policy(seen)), abs=1e-9)


@pytest.mark.parametrize("track", ["unseen-told", "unseen-hidden"])
def test_the_id_of_the_learners_environment_draws_parameters_too(track):
    env = sealed.make(tracks.TRACKS[track], BUFFER)
    by_id = gym.make(env.spec.id)
    assert isinstance(sealed.inside(by_id.unwrapped), cbm_envs.RandomParameters)
    assert gym.make_vec(env.spec.id, 2).single_observation_space == env.observation_space
    assert gym.make(BUFFER).unwrapped.model == cbm_envs.BufferPM()
