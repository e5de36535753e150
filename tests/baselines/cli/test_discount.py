"""The commands say that a value is a discounted cost."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from baselines.evaluation import recipes
from cbm_envs import KOutOfN

SHORT = ("KOutOfN4-v0", "--set", "horizon=2", "--set", "joint_actions=true", "--set", "required=4")
OBJECTIVE = "expected discounted cost (discount 0.8, horizon 2)"


def test_solve_and_score_name_the_objective(cbm):
    assert OBJECTIVE in cbm("solve", *SHORT).out
    assert cbm("solve", *SHORT, "--json").json["objective"] == OBJECTIVE
    assert OBJECTIVE in cbm("score", *SHORT, "do-nothing").out
    calculated = cbm("score", *SHORT, "do-nothing", "--json").json
    simulated = cbm("score", *SHORT, "do-nothing", "--json", "--simulate", "--steps", 2000).json
    assert calculated["objective"] == simulated["objective"] == OBJECTIVE
    assert simulated["value"] == pytest.approx(calculated["value"], rel=1e-5)


def test_a_data_set_keeps_the_discount(cbm, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(Path.cwd()))
    facts = cbm("collect", *SHORT, "do-nothing", "nothing-v0", "--steps", 10, "--json").json
    assert (facts["objective"], facts["discount"]) == (OBJECTIVE, 0.8)
    assert facts["ref_max_score"] == pytest.approx(-facts["optimum"], rel=0.02)
    assert facts["ref_min_score"] < facts["ref_max_score"]


def test_the_noisy_recipe_replaces_a_joint_action_as_a_whole():
    model = KOutOfN(horizon=2, joint_actions=True, required=4)
    observations, _ = gym.make_vec("KOutOfN4-v0", 2000, model=model).reset(seed=0)
    actions, _ = recipes.policy_named(model, "noisy-optimal", seed=0).predict(observations)
    assert np.bincount(actions).max() / 2000 == pytest.approx(0.9, abs=0.03)


def test_a_runs_record_keeps_the_components_and_the_discount(cbm):
    flags = ["--agent", "a2c", "--seeds", 1, "--steps", 256, "--workers", 1, "--output", "runs"]
    ran = cbm("leaderboard", "--env", *SHORT, *flags)
    assert ran.status == 0, ran.err
    assert "expected discounted cost" in ran.out
    (file,) = Path("runs").rglob("*a2c*.json")
    record = json.loads(file.read_text())
    assert KOutOfN(**record["parameters"]) == KOutOfN(horizon=2, joint_actions=True, required=4)
    assert record["settings"]["gamma"] == 0.8
