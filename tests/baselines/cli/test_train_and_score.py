from pathlib import Path

import pytest

TINY = ["--steps", 512, "--setting", "envs=16", "--setting", "n_steps=8", "--setting", "batch_size=64"]


def test_train_saves_an_agent_that_scores_the_same(cbm):
    first, second = (cbm("train", "BufferPM-v0", *TINY, "--json").json for _ in range(2))
    assert first["path"] != second["path"]
    assert first["heuristics"]["no-maintenance"]["value"] == pytest.approx(0.2616016)
    assert cbm("score", "BufferPM-v0", first["path"], "--json", "--plot", "agent.png").json["value"] == first["value"]
    assert cbm("train", "BufferPM-v0", "--output", first["path"]).refused("exists")
    assert cbm("score", "CBMP-v0", first["path"]).refused("observation_space")


def test_score_a_heuristic_or_a_callable(cbm):
    Path("my_rules.py").write_text("def rule(seen): return seen[:, 0] > 0.7019\ndef broken(seen): return 1 / 0\n")
    assert cbm("score", "CBM-v0", "my_rules:rule", "--json").json["gap"] == pytest.approx(0, abs=1e-12)
    assert cbm("score", "CBM-v0", "my_rules:broken").refused("ZeroDivisionError")
    assert "7.98%" in cbm("score", "CBMP-v0", "best-threshold").out
    assert cbm("score", "CBOM-v0", "random", "--steps", 1000, "--json").json["method"] == "regret"
    assert cbm("score", "CBOM-v0", "random", "--steps", 1000, "--simulate", "--json").json["method"] == "simulated"
    assert cbm("score", "CBM-v0", "pretrained", "--json").json["gap"] < 0.01


def test_an_sb3_archive_needs_the_flag_and_a_recurrent_one_is_scored_by_regret(cbm):
    from sb3_contrib import RecurrentPPO
    from stable_baselines3 import DQN

    DQN("MlpPolicy", "CBOM-v0", buffer_size=1).save("plain.zip")
    RecurrentPPO("MlpLstmPolicy", "CBOM-v0", policy_kwargs={"lstm_hidden_size": 4}).save("recurrent.zip")
    assert cbm("score", "CBOM-v0", "plain.zip").refused("--allow-pickle")
    for name, method in (("plain.zip", "exact"), ("recurrent.zip", "regret")):
        assert cbm("score", "CBOM-v0", name, "--allow-pickle", "--steps", 1, "--json").json["method"] == method
