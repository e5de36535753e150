import functools
import random
import subprocess
import sys
from collections import defaultdict

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import baselines
import cbm_envs
import exact
from baselines import benchmark
from baselines.leaderboard import published, sealed, tracks
from cbm_envs.core import metering

BUFFER = "BufferPM-v0"


def run_once(learner, track="100k", env=BUFFER, **keywords):
    (run,) = benchmark(learner, track, ids=[env], seeds=1, workers=1, quiet=True, **keywords).runs
    return run


def age_limit(age):
    return lambda observations: observations[:, 0] > age / 22


def gap_of(policy):
    return exact.evaluate(BUFFER, policy).gap


def take_steps(env, count):
    for _ in range(count):
        *_, truncated, _ = env.step(0)
        if truncated:
            env.reset()


def test_an_agent_is_printed_among_the_published_rows(capsys):
    board = benchmark(lambda env, seed: age_limit(3.5 + seed), "100k", ids=[BUFFER], seeds=2, workers=1)
    assert [(run.env, run.seed, run.ranked) for run in board.runs] == [(BUFFER, 0, True), (BUFFER, 1, True)]
    assert [run.gap for run in board.runs] == pytest.approx([gap_of(age_limit(3.5)), gap_of(age_limit(4.5))])
    printed = capsys.readouterr().out
    assert "2 of 10 seeds" in printed
    assert "\nppo " in printed


@pytest.mark.parametrize(("extra_steps", "ranked"), [(0, True), (1, False)])
def test_every_environment_counts_and_one_step_too_many_loses_the_rank(extra_steps, ranked):
    def learn(env, steps):
        take_steps(env, 100 + extra_steps)
        for other in (gym.make(env.spec), gym.make(env.spec.id)):
            other.reset()
            take_steps(other, 50)
        envs = gym.make_vec(env.spec, (steps - 200) // 100)
        envs.reset()
        for _ in range(100):
            envs.step(envs.action_space.sample())
        return age_limit(3.5)

    run = run_once(learn)
    assert (run.steps, run.ranked) == (100_000 + extra_steps, ranked)


@pytest.mark.parametrize("track", ["100k", "unseen-hidden"])
def test_what_the_rules_forbid_is_not_offered(track):
    def learn(env):
        envs = gym.make_vec(env.spec, 2)
        for base in (env.unwrapped, gym.make(env.spec).unwrapped, envs.unwrapped):
            for name in ("model", "set_state", "get_state", "runner", "env"):
                assert not hasattr(base, name)
            assert base.reset()[1] == {}
            assert base.step(base.action_space.sample())[-1] == {}
            with pytest.raises(ValueError, match="cannot choose a start state"):
                base.reset(options={"age": 3})
            with pytest.raises(ValueError, match="must be a cbm_envs"):
                exact.solve(base)
        with pytest.raises(ValueError, match="takes no capacity"):
            gym.make(env.spec, capacity=3)
        return age_limit(3.5)

    assert run_once(learn, track).steps == 4


def test_a_track_keeps_the_ids_steps_and_their_durations():
    on_track = sealed.make(tracks.TRACKS["1m"], "Inspection-v0")
    plain = gym.make("Inspection-v0")
    assert on_track.spec.max_episode_steps == plain.spec.max_episode_steps
    np.testing.assert_array_equal(on_track.reset(seed=3)[0], plain.reset(seed=3)[0])
    for _ in range(50):
        action = plain.action_space.sample()
        *expected, info = plain.step(action)
        np.testing.assert_equal(on_track.step(action), (*expected, {"duration": info["duration"]}))


def q_learning(env, seed, hand_in=None):
    """Return a learner's final state. Its policy would fill the table and draw numbers if it were asked."""
    rng = np.random.default_rng(seed)
    values = defaultdict(lambda: rng.normal(0, 0.01, 2))

    def policy(observations):
        return [values[observation.tobytes()].argmax() for observation in observations]

    observation, _ = env.reset(seed=seed)
    for step in range(1, 901):
        row = values[observation.tobytes()]
        action = int(random.random() < 0.3) if np.random.random() < 0.5 else row.argmax()  # noqa: NPY002
        observation, reward, *_ = env.step(action)
        row[action] += 0.1 * (reward + 0.9 * values[observation.tobytes()].max() - row[action])
        if hand_in and step % 300 == 0:
            assert hand_in(policy) is None
    return {key: row.tolist() for key, row in values.items()}, rng.random(), torch.rand(1).item()


def test_handing_in_leaves_no_trace_in_the_learner():
    states = []

    def learn(env, seed, hand_in, hands_in):
        states.append(q_learning(env, seed, hand_in if hands_in else None))
        return age_limit(3.5)

    with_curve = run_once(learn, settings={"hands_in": True})
    without = run_once(learn, settings={"hands_in": False})
    assert states[0] == states[1]
    assert with_curve.steps == without.steps == 900
    assert [steps for steps, _ in with_curve.curve] == [300, 600, 900]


def test_a_live_network_is_scored_as_it_was_when_it_was_handed_in():
    ages = [21.5, 1.5, 4.5]

    def learn(env, hand_in):
        network = torch.nn.Linear(5, 1)

        def policy(observations):
            return (network(torch.as_tensor(observations))[:, 0] > 0).numpy()

        for age in ages:
            network.weight.data = torch.tensor([[1.0, 0, 0, 0, 0]])
            network.bias.data.fill_(-age / 22)
            take_steps(env, 10)
            hand_in(policy)
        return policy

    run = run_once(learn)
    expected = [[10 * (i + 1), gap_of(age_limit(age))] for i, age in enumerate(ages)]
    np.testing.assert_allclose(run.curve, expected)
    assert run.curve_is_exact
    assert run.steps_to(expected[2][1] + 1e-9) == 30
    assert run.steps_to(0.01) is None


@pytest.mark.parametrize(("track", "vectorised"), [("100k", False), ("100k", True), ("open", False)])
def test_an_sb3_model_is_scored_behind_its_own_wrappers(track, vectorised):
    values = []

    def plain_gap(model):
        statistics = model.get_vec_normalize_env()
        with metering.paused():
            return gap_of(lambda seen: model.predict(statistics.normalize_obs(seen), deterministic=True)[0])

    def learn(env, seed, hand_in):
        envs = baselines.VecEnvAdapter(gym.make_vec(env.spec, 2)) if vectorised else DummyVecEnv([lambda: env])
        model = A2C("MlpPolicy", VecNormalize(envs), seed=seed)
        hand_in(model.learn(20))
        values.append(plain_gap(model))
        values.append(plain_gap(model.learn(20)))
        return model

    run = run_once(learn, track)
    np.testing.assert_allclose(run.curve, [[20, values[0]], [40, values[1]]])


def test_the_librarys_own_helpers_work_on_a_track():
    def tabular(env):
        numbered = cbm_envs.StateIndex(env)
        numbered.reset()
        take_steps(numbered, 5)
        return np.zeros(numbered.observation_space.n, int), numbered

    def ours(env, seed):
        return baselines.train(env, "ppo", seed, steps=2048)

    assert run_once(tabular).gap == pytest.approx(gap_of(age_limit(99)))
    assert run_once(ours).steps == 2048


def test_an_agent_that_was_only_loaded_keeps_its_steps():
    run = run_once(lambda env: baselines.pretrained(BUFFER, "ppo-default"))
    assert (run.steps, run.ranked) == (200_704, False)


@pytest.mark.usefixtures("without_plots")
def test_a_folder_resumes_the_same_callable_and_no_other(tmp_path, monkeypatch):
    monkeypatch.setattr(published, "shown_on", lambda track: [])  # their tables would take most of the time

    def learn(env, age):
        with (tmp_path / "calls").open("a") as calls:
            calls.write("x")
        return age_limit(age)

    def closure(age):
        return lambda env: learn(env, age)

    learners = [closure(3.5), closure(3.5), closure(4.5), functools.partial(learn, age=3.5)]
    learners += [functools.partial(learn, age=4.5), lambda env: learn(env, 3.5), lambda env: learn(env, 4.5)]
    gaps = [run_once(learner, output=tmp_path / "board").gap for learner in learners]
    assert gaps == pytest.approx([gap_of(age_limit(age)) for age in (3.5, 3.5, 4.5, 3.5, 4.5, 3.5, 4.5)])
    assert (tmp_path / "calls").read_text() == "x" * 6


@pytest.mark.usefixtures("without_plots")
def test_a_script_without_a_main_guard_runs_in_workers_and_resumes(tmp_path):
    (tmp_path / "script.py").write_text(
        """
import os
from baselines import benchmark

class Limit:
    def __call__(self, seen):
        return seen[:, 0] > 0.2

def learn(env):
    with open("processes", "a") as file:
        print(os.getpid(), file=file)
    return Limit()

print(os.getpid(), benchmark(learn, "100k", ["BufferPM-v0"], 1, 2, "board", quiet=True).runs[0].agent)
"""
    )
    command = [sys.executable, "script.py"]
    printed = [subprocess.check_output(command, cwd=tmp_path, text=True).split() for _ in range(2)]
    (worker,) = (tmp_path / "processes").read_text().split()
    assert printed[0][1] == "__main__:learn"
    assert worker != printed[0][0]


def test_failures_are_reported():
    def fails_on_seed_1(env, seed):
        return [age_limit(3.5)][seed]

    with pytest.warns(UserWarning, match="1 runs failed.*IndexError"):
        board = benchmark(fails_on_seed_1, "100k", BUFFER, seeds=2, workers=1, quiet=True)
    assert [run.seed for run in board.runs] == [0]
    assert [failure["seed"] for failure in board.failures] == [1]
    with pytest.raises(RuntimeError, match=r"every run failed.*returned None"):
        run_once(lambda env: None)


def test_the_callers_generators_are_left_alone():
    before = random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()  # noqa: NPY002
    run_once(lambda env: age_limit(3.5))
    assert (random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()) == before  # noqa: NPY002


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"agent": 3}, "agent must be"),
        ({"agent": lambda: None}, "first argument"),
        ({"agent": "ppo-belief", "ids": ["CBMPNoisy-v0"]}, "open track"),
        ({"track": "10k"}, "unknown track"),
        ({"ids": []}, "ids must be"),
        ({"ids": [3]}, "each id must be"),
        ({"seeds": 0}, "seeds must be"),
        ({"seeds": [-1]}, "seed must be"),
        ({"workers": 0}, "workers must be"),
        ({"sweep": {"gamma": 0.9}}, "a list"),
        ({"settings": {"gama": 0.9}}, "did you mean 'gamma'"),
        ({"agent": lambda env: None, "name": "ppo"}, "colon"),
    ],
)
def test_bad_arguments_are_refused(keywords, words):
    with pytest.raises(ValueError, match=words):
        benchmark(**{"agent": "ppo", "track": "100k", "ids": [BUFFER], **keywords})


def test_a_run_warns_of_a_forgotten_normaliser():
    def learn(env):
        gym.wrappers.NormalizeObservation(env).reset()
        return age_limit(3.5)

    with pytest.warns(UserWarning, match="trained behind NormalizeObservation"):
        run_once(learn)
