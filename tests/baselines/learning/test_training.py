import random

import gymnasium as gym
import numpy as np
import pytest
import torch

import baselines
import exact
from baselines.learning import training, tuning
from cbm_envs import CBMP, RandomParameters, ids
from cbm_envs.core import metering

TINY = {"steps": 512, "envs": 16, "n_steps": 8, "batch_size": 64}
RANGES = {"corrective_cost": (60, 200), "max_wear": (1, 2)}


@pytest.mark.parametrize(
    ("env", "algorithm", "changes", "least"),
    [
        ("BufferPM-v0", "ppo", TINY | {"steps": 500}, 384),
        ("BufferPM-v0", "ppo", {"steps": 500}, 450),  # less than one tuned rollout
        ("BufferPM-v0", "ppo", {"steps": 1}, 1),
        ("BufferPM-v0", "a2c", {"steps": 100}, 90),
        ("BufferPM-v0", "ppo-grouped", {"steps": 500}, 450),
        ("BufferPM-v0", "ppo-default", {"steps": 20, "n_epochs": 1}, 20),
        ("BufferPM-v0", "dqn", {"steps": 1000}, 512),
        ("BufferPM-v0", "dqn", {"steps": 7}, 7),
        ("BufferPM-v0", "dqn", {"steps": 30, "envs": 1, "train_freq": [1, "episode"]}, 30),
        ("CBOMContinuous-v0", "sac", {"steps": 50, "envs": 4, "train_freq": 5, "buffer_size": 100}, 40),
        ("BufferPM-v0", "counting", {"steps": 1001}, 1000),
        ("BufferPM-v0", "counting", {"steps": 1}, 1),
    ],
)
@pytest.mark.filterwarnings("ignore:You have specified a mini-batch size of 2")
def test_no_run_passes_its_budget(env, algorithm, changes, least):
    with metering.counting() as count:
        agent = baselines.train(env, algorithm, **changes)
        counted = count()
    assert agent.steps == counted
    assert least <= counted <= changes["steps"]


@pytest.mark.parametrize(("env", "algorithm"), [("CBOM-v0", "dqn"), ("CBOMContinuous-v0", "sac")])
def test_a_run_that_is_shorter_than_the_warm_up_still_learns(env, algorithm):
    small = {"steps": 100, "envs": 50, "batch_size": 8, "buffer_size": 100, "gradient_steps": 1, "train_freq": 1}
    slow, quick = (baselines.train(env, algorithm, learning_rate=rate, **small) for rate in (1e-4, 0.1))
    assert slow.settings.options["learning_starts"] == 20
    assert not np.allclose(slow.layers[0][0], quick.layers[0][0])


def test_a_misspelt_algorithm_is_refused():
    with pytest.raises(ValueError, match="did you mean 'ppo'"):
        baselines.train("CBMP-v0", "pop")


def test_grouped_true_is_shown_under_its_true_name():
    assert baselines.train("BufferPM-v0", "ppo", grouped=True, **TINY).algorithm == "ppo-grouped"


def test_training_leaves_the_global_generators_alone():
    def states():
        return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()  # noqa: NPY002

    before = states()
    baselines.train("BufferPM-v0", **TINY)
    assert states() == before


@pytest.mark.parametrize(
    ("algorithm", "changes"),
    [("ppo", TINY), ("ppo-grouped", TINY), ("counting", {"steps": 2000, "envs": 20, "rounds": 4})],
)
def test_a_seed_gives_one_result_whether_or_not_policies_are_copied_along_the_way(algorithm, changes, monkeypatch):
    monkeypatch.setattr(exact.solvers, "solver_for", None)  # training never solves
    settings = tuning.tuned(CBMP(), algorithm, changes)
    copies = []
    watched = training.learn(CBMP(), algorithm, settings, 1, lambda steps, current: copies.append((steps, current())))
    again = training.learn(CBMP(), algorithm, settings, 1, lambda steps, current: None)
    other = training.learn(CBMP(), algorithm, settings, 2, lambda steps, current: None)

    observations = CBMP().mechanics.all_observations()[::40]
    assert np.array_equal(watched(observations), again(observations))
    assert not np.array_equal(watched(observations), other(observations))
    assert len(copies) >= 3
    assert all(steps == copy.steps < watched.steps for steps, copy in copies)


def test_a_short_run_of_ppo_beats_the_best_age_limit():
    settings = tuning.tuned(ids.model_for("BufferPM-v0"), "ppo", track="100k").as_dict()
    agent = baselines.train("BufferPM-v0", "ppo", seed=100, **settings)
    rule = baselines.heuristic("BufferPM-v0", "best-age-limit")
    assert exact.evaluate("BufferPM-v0", agent).gap < exact.evaluate("BufferPM-v0", rule).gap


@pytest.mark.slow
def test_the_readme_agent_beats_the_best_threshold():
    assert exact.evaluate("CBMP-v0", baselines.train("CBMP-v0", "ppo", seed=0)).gap < 0.03


@pytest.fixture(scope="module")
def told_agent():
    return baselines.train(RandomParameters(gym.make("CBMPContinuous-v0"), RANGES, observe=True), **TINY)


def test_an_agent_for_one_model_tells_itself_the_scaled_parameters(told_agent, tmp_path):
    model = CBMP(continuous=True, corrective_cost=270, max_wear=1.25)
    observations = model.mechanics.all_observations()[::100]
    expected = told_agent(np.hstack([observations, np.tile([1.5, 0.25], (len(observations), 1))]))
    told_agent.for_model(model).save(tmp_path / "agent.npz")
    assert np.array_equal(baselines.load(tmp_path / "agent.npz")(observations), expected)
    # 270 lies outside the range, and is not clipped to its end.
    assert not np.array_equal(told_agent.for_model(model, {"corrective_cost": 200})(observations), expected)


def test_a_told_agent_is_refused_on_plain_observations(told_agent):
    with pytest.raises(ValueError, match="observation"):
        exact.evaluate("CBMPContinuous-v0", told_agent)
    with pytest.raises(ValueError, match="for_model"):
        told_agent(np.zeros(4))
    with pytest.raises(ValueError, match="other spaces"):
        told_agent.for_model(CBMP())


def test_a_told_value_that_a_model_does_not_keep_must_be_given():
    env = RandomParameters(gym.make("BufferPM-v0"), {"hazard.horizon": (2, 3)}, observe=True)
    agent = baselines.train(env, **TINY)
    with pytest.raises(ValueError, match="give it as values"):
        agent.for_model(env.nominal)
    assert agent.for_model(env.nominal, {"hazard.horizon": 2.5}).observation_space == env.nominal.observation_space


def test_training_sees_the_drawn_parameters_and_not_the_nominal_ones():
    """When a failure costs no more than preventive maintenance, running on is best for longer."""
    env = RandomParameters(gym.make("CBM-v0", corrective_cost=5000), {"corrective_cost": (20, 21)})
    agent = baselines.train(env, "counting", seed=100, steps=30_000, envs=30, rounds=8)
    assert agent([0.8, 0, 0, 0]) == 0
    assert exact.solve(env.nominal).policy(np.array([0.8, 0, 0, 0])) == 1


@pytest.mark.parametrize(
    ("wrap", "algorithm", "message"),
    [
        (lambda env: RandomParameters(env, RANGES), "ppo-grouped", "one fixed model"),
        (lambda env: RandomParameters(env, RANGES, observe=True), "counting", "cannot be told"),
        (lambda env: gym.wrappers.FlattenObservation(RandomParameters(env, RANGES)), "ppo", "would be ignored"),
        (lambda env: RandomParameters(gym.wrappers.FlattenObservation(env), RANGES), "ppo", "would be ignored"),
        (gym.wrappers.FlattenObservation, "ppo", "would be ignored"),
    ],
)
def test_what_training_would_ignore_is_refused(wrap, algorithm, message):
    with pytest.raises(ValueError, match=message):
        baselines.train(wrap(gym.make("CBMP-v0")), algorithm, steps=10)
