"""A user's own model with a discount: the general solver, scores, training and data sets."""

import dataclasses
import importlib
import itertools
import sys

import gymnasium as gym
import numpy as np
import pytest

import baselines
import exact
from baselines import custom
from baselines.heuristics import HEURISTICS
from cbm_envs import ids
from exact.solvers import SOLVERS
from scripts.environment import ROOT

ID = "WearingMachine-v0"
OBJECTIVES = [{}, {"discount": 0.99}, {"discount": 0.9, "horizon": 15}, {"discount": 1, "horizon": 15}]


@pytest.fixture(scope="module")
def example():
    """Registers the id for this file alone."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "examples")
        module = importlib.import_module("discounted_machine")
    yield module
    del ids.TASKS[ID], gym.registry[ID], sys.modules[module.__name__]
    del SOLVERS[module.WearingMachine], HEURISTICS[module.WearingMachine]


def by_recursion(model, repair_chances=None):
    """The cost from the start, step by step from the end: of the best policy, or of one that repairs by chance."""
    levels = np.arange(model.worst_level + 1)
    values = np.zeros(len(levels))
    for _ in range(model.horizon or 4000):
        later = model.discount * (
            (1 - model.wear_chance) * values + model.wear_chance * np.append(values[1:], values[-1])
        )
        running, repairing = levels + later, levels + model.repair_cost + later[0]
        values = np.minimum(running, repairing)
        if repair_chances is not None:
            values = running + repair_chances * (repairing - running)
    return values[0]


def from_level_6(observations):
    return (observations[:, 0] > 0.7).astype(int)


@pytest.mark.parametrize("keywords", OBJECTIVES)
def test_the_optimum_and_a_policys_value_are_discounted_totals(example, keywords):
    model = example.WearingMachine(**keywords)
    best = exact.solve(model)
    assert best.certified
    assert best.value == pytest.approx(by_recursion(model), rel=1e-10)
    result = exact.evaluate(model, from_level_6)
    assert result.value == pytest.approx(by_recursion(model, np.arange(9) >= 6), rel=1e-10)
    assert result.loss.shares.sum() == pytest.approx(result.gap)
    low, high = baselines.simulate(model, best.policy, steps=100_000, confidence=0.9999).interval
    assert low < best.value < high


def test_no_table_of_actions_beats_the_optimum(example):
    model = example.WearingMachine(worst_level=3, repair_cost=4, discount=0.7)
    values = [
        exact.evaluate(model, lambda seen, t=table: np.take(t, np.rint(3 * seen[:, 0]).astype(int))).value
        for table in itertools.product([0, 1], repeat=4)
    ]
    assert min(values) == pytest.approx(exact.solve(model).value)


class Coin:
    def action_probabilities(self, observations):
        return np.tile([0.8, 0.2], (len(observations), 1))


@pytest.mark.parametrize("keywords", OBJECTIVES[::2])
def test_policies_that_sample_or_remember_are_scored(example, keywords):
    model = example.WearingMachine(**keywords)
    result = baselines.score(model, Coin())
    assert (result.method, result.value) == ("exact", pytest.approx(by_recursion(model, 0.2)))

    class Remembers:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return from_level_6(observation), np.zeros(len(observation))

    result = baselines.score(gym.make(ID, model=model, max_episode_steps=4), Remembers(), steps=400_000)
    truth = exact.evaluate(model, from_level_6)
    assert result.method == "regret"
    assert truth.gap - 0.03 < result.gap_bounds[0] < truth.gap < result.gap_bounds[1] < truth.gap + 0.03


def test_too_few_steps_give_a_refusal_or_no_interval(example):
    rule = baselines.heuristic(ID, "random")
    with pytest.raises(ValueError, match="no whole episodes, as one takes up to 133 steps"):
        baselines.score(ID, rule, steps=100)
    with pytest.warns(RuntimeWarning, match="only 7 whole episodes"):
        assert baselines.score(ID, rule, steps=1000).interval[1] == np.inf


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda mdp: {"transitions": 2 * mdp.transitions}, "with a sum of at most 1"),
        (lambda mdp: {"transitions": np.eye(18).repeat(2, axis=0)}, "go on past horizon=2"),
        (lambda mdp: {"observations": mdp.observations * [1, 0]}, "the same observation"),
        (lambda mdp: {"action_indices": 0 * mdp.action_indices}, "every action in every state"),
    ],
)
def test_a_faulty_export_is_refused(example, change, message):
    model = example.WearingMachine(horizon=2)
    mdp = example.export(model)
    with pytest.raises(ValueError, match=message):
        custom.discounted_solver(lambda model: mdp._replace(**change(mdp))).solve(model)


def test_a_discount_that_the_mechanics_do_not_pass_on_is_pointed_out(example):
    class Forgetful(example.MachineMechanics):
        discount = custom.Mechanics.discount

    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Other(example.WearingMachine):
        mechanics = property(Forgetful)

    with pytest.raises(ValueError, match="Forgetful must define renewed for a long-run average, or else discount"):
        custom.register("Other-v0", Other, solver=None, heuristics=None, picture=None)


@pytest.mark.parametrize("algorithm", ["ppo", "ppo-grouped"])
def test_training_finds_the_policy_for_the_models_own_discount(example, algorithm):
    """With a gamma near 1 it would repair, and that costs far more at this discount."""
    model = example.WearingMachine(discount=0.6, wear_chance=0.9, repair_cost=16)
    farsighted = exact.solve(dataclasses.replace(model, discount=0.99)).policy
    agent = baselines.train(model, algorithm, seed=100, steps=40_000, envs=64, batch_size=512)
    assert agent.settings.options["gamma"] == 0.6
    assert exact.evaluate(model, agent).gap < 0.01 < 0.1 < exact.evaluate(model, farsighted).gap


@pytest.mark.parametrize("wrapped", [False, True])
def test_a_data_set_has_discounted_reference_scores(example, tmp_path, monkeypatch, wrapped):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    monkeypatch.setattr("baselines.evaluation.reference_scores._WRAPPED_STEPS", 10_000)
    env = gym.make(ID, horizon=15)
    model = env.unwrapped.model
    if wrapped:
        env = gym.wrappers.ClipReward(env, -1000, 0)
    facts = baselines.collect(env, "optimal", "optimal-v0", steps=30).storage.metadata
    assert (facts["discount"], facts["objective"]) == (0.9, "expected discounted cost (discount 0.9, horizon 15)")
    assert facts["ref_max_score"] == pytest.approx(-by_recursion(model), rel=0.06)
    assert facts["ref_min_score"] == pytest.approx(-by_recursion(model, 0.5), rel=0.06)
