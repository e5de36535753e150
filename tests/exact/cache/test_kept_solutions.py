"""A solution from the cache gives the very same answers as a fresh one."""

import numpy as np
import pytest

import baselines
import exact
from cbm_envs import CBMPNoisy, Fleet
from exact import progress
from exact.cache import entries
from exact.fleet import bracket, lagrangian, lstd, plain_data, rules, trials
from exact.fleet.values import ApproximateValues
from exact.noisy import bound, optimum, point_based
from exact.simulation import estimates
from tests.exact.noisy.examples import TINY

COARSE = {"level_step": 20, "rate_steps": 1, "period": 5, "planning_time": 10}
LARGE_FLEET = Fleet(units=13, **COARSE)


@pytest.fixture(autouse=True)
def short_searches(monkeypatch):
    monkeypatch.setattr(trials, "_MACHINE_STEPS", 20_000)
    monkeypatch.setattr(trials, "_SHORT_STEPS", 30)
    monkeypatch.setattr(trials, "_LONG_STEPS", (100, 100))
    monkeypatch.setattr(bracket, "_MACHINE_STEPS", 200_000)
    monkeypatch.setattr(bound, "_SPLITS", 50)
    monkeypatch.setattr(optimum, "_STEPS", 20_000)
    monkeypatch.setattr(point_based, "_ROUNDS", ((20, 5),))


def answers(solution):
    """Return the solution's figures, and those of a simulation that uses its policy and its regrets."""
    played = estimates.of_policy(solution.policy, 1, 5000, regrets=solution.regrets, patient=False)
    return repr([solution, solution.metrics, solution.policy.description, played])


@pytest.mark.parametrize(
    "model", [Fleet(units=2, **COARSE), LARGE_FLEET, CBMPNoisy(**TINY)], ids=["small fleet", "large fleet", "noisy"]
)
def test_a_kept_solution_answers_as_a_fresh_one(model, entries_folder, monkeypatch):
    fresh = exact.solve(model)
    stages = []
    with monkeypatch.context() as patch:
        patch.setattr(progress, "report", stages.append)
        kept = exact.solve(model)
    assert not [stage for stage in stages if "improving" in stage]
    assert len(list(entries_folder.iterdir())) == 1
    assert answers(kept) == answers(fresh)


def test_every_kind_of_rule_acts_the_same_after_its_round_trip():
    relaxation = lagrangian.best_relaxation(LARGE_FLEET)
    priced = rules.priced(LARGE_FLEET, relaxation)
    trial = trials.run(LARGE_FLEET, priced)
    values = ApproximateValues(LARGE_FLEET, relaxation.bound, relaxation.unit_values, lstd._pair_features(LARGE_FLEET))
    guarded = lstd._corrected_rule(values, trial, 1.0, priced)
    for rule in (rules.Thresholds(3, 2, 0.5, True), priced, guarded):
        data = entries.as_if_loaded(plain_data.from_rule(rule))
        restored = plain_data.to_rule(LARGE_FLEET, data)
        np.testing.assert_equal(restored(trial.levels, trial.periods_left), rule(trial.levels, trial.periods_left))


def test_a_tuned_heuristic_is_kept(entries_folder, monkeypatch):
    observations = np.random.default_rng(0).random((50, 4 * LARGE_FLEET.units)) * np.tile([1, 0, 0, 0], 13)
    fresh = baselines.heuristic(LARGE_FLEET, "priced")
    monkeypatch.delattr(rules, "priced")
    kept = baselines.heuristic(LARGE_FLEET, "priced")
    np.testing.assert_equal(kept(observations), fresh(observations))
