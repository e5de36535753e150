"""What the commands say about a user's own k-out-of-n system."""

from pathlib import Path

import numpy as np
import pytest

import baselines
import cbm_envs
import exact
from baselines.cli import options
from cbm_envs.k_out_of_n.picture import PICTURE
from exact.cache import folder
from exact.k_out_of_n import limits
from exact.policies import Policy

PUMP = """
[[components]]
wear = [[0.7, 0.3], [0, 1]]
readings = [[1, 0], [0, 1]]
replacement_cost = 40
inspection_cost = 2
"""
PUMPS = "required = 1\nhorizon = 3\ninitial_belief = [1, 0]\n" + PUMP + PUMP


@pytest.fixture
def pumps(cbm):
    Path("pumps.toml").write_text(PUMPS)
    return "pumps.toml"


def test_solve_names_the_first_jobs_and_the_values_that_the_file_leaves_out(cbm, pumps):
    arguments = ("solve", pumps, "--set", "initial_belief=[0, 1]", "--set", "discount=0.8")
    out = cbm(*arguments).out
    assert "What to do: first replace component" in out
    assert "imulated" not in out
    assert "failure_cost=750, mobilisation_cost=4, failures_announced=False" in out.splitlines()[-1]
    assert cbm(*arguments, "--json").json["inherited"]["mobilisation_cost"] == 4


def test_simulated_figures_are_called_so(cbm, monkeypatch):
    monkeypatch.setattr(limits, "_MOST_POINTS", 0)
    monkeypatch.setattr(limits, "_MOST_EPISODES", 64)
    monkeypatch.setattr(limits, "_SIMULATION_WORK", 0)
    monkeypatch.setattr("baselines.cli.solve._saving", lambda *_: None)
    monkeypatch.setattr("exact.solvers._recent", [])
    out = cbm("solve", "KOutOfN4-v0").out
    assert ", simulated (the optimum lies between" in out
    assert "Simulated means" in out
    assert "Not set" not in out


def test_a_sweep_labels_no_horizon_and_compares_the_optimum(cbm, pumps):
    arguments = ("solve", pumps, "--set", "failures_announced=true", "--set", "discount=0.3", "--compare")
    table = [line.split() for line in cbm(*arguments, "--sweep", "horizon=2,inf").out.splitlines()]
    assert ["horizon", "do-nothing", "replace-on-failure", "best-periodic", "optimum"] in table
    (endless,) = [row for row in table if row[:1] == ["inf"]]
    *rules, optimum = map(float, endless[1:])
    assert optimum <= min(rules) < max(rules)


def test_mistakes_get_their_own_cures(cbm, pumps):
    assert cbm("advise", pumps).refused("KOutOfN4-v0", "cbm solve pumps.toml")
    assert cbm("score", pumps, "replace-on-failure").refused("needs failures_announced=True")
    Path(pumps).write_text(PUMPS.replace("horizon = 3", "horizon = None"))
    assert cbm("solve", pumps).refused("horizon = inf")


def test_a_file_with_a_reading_error_is_still_one_for_advice(tmp_path):
    path = tmp_path / "machine.toml"
    path.write_text("corrective_cost = 250\nreading_std = 2\n")
    options.check_is_for_advice(path)
    path.write_text("corrective_cost = 250\ncrews = 2\n")
    with pytest.raises(ValueError, match="parameters of Fleet"):
        options.check_is_for_advice(path)


def test_the_picture_shows_the_work_on_redundant_components(pumps):
    model = cbm_envs.ids.model_for("KOutOfN4-v0", {"config": pumps})
    best = PICTURE.policy_map(model, exact.solve(model).policy.decide)
    idle = PICTURE.policy_map(model, baselines.heuristic(model, "do-nothing").decide)
    assert best.y.names == ("2 with all", "2 alone", "1 with all", "1 alone")
    assert best.values[[0, 2]].any()
    assert not idle.values.any()


def test_a_picture_says_when_the_gap_is_lost_outside_it(pumps):
    model = cbm_envs.ids.model_for("KOutOfN4-v0", {"config": pumps})
    best = exact.solve(model).policy

    def wasteful_later(observations):
        return np.where(observations[:, -1:] > 0, 1, best(observations))

    assert "not drawn" in exact.plot(model, Policy(model, wasteful_later)).axes[1].get_title()


def test_the_usual_spellings_turn_the_cache_on_and_off(cbm, pumps, monkeypatch):
    for setting in ("0", "false", "OFF", "No", "1", "True", "on", ""):
        monkeypatch.setenv("CBM_CACHE", setting)
        assert (folder.location() is None) == (setting in ("0", "false", "OFF", "No"))
    monkeypatch.setenv("CBM_CACHE", "never")
    assert cbm("solve", pumps).refused("CBM_CACHE", "'never'")
