import csv
import importlib.util
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from baselines.reproduce import cbom, figures
from tests.examples import IDS

TINY = ["--steps", 512, "--setting", "envs=16", "--setting", "n_steps=8", "--setting", "batch_size=64"]


def test_list(cbm):
    assert [entry["id"] for entry in cbm("list", "--json").json] == IDS
    assert all(name in cbm("list").out for name in IDS)
    assert "block_length" in cbm("list", "CBP-v0").out


def test_solve_in_words_and_as_json(cbm):
    assert "schedule maintenance at 78.8" in cbm("solve", "CBMP-v0", "--compare").out
    result = cbm("solve", "CBM-v0", "--set", "corrective_cost=250", "--json").json
    assert (result["details"]["threshold"], result["saving"]["heuristic"]) == (63.9, "best-block")


@pytest.mark.parametrize("name", ["BufferPM-v0", "Inspection-v0", "CBOM-v0"])
def test_solve_compares_and_draws_every_model(cbm, name):
    ran = cbm("solve", name, "--compare", "--plot", "policy.svg")
    assert ran.status == 0
    assert "The paper's strategies" in ran.out
    assert "<svg" in Path("policy.svg").read_text()
    assert cbm("solve", name, "--plot", "policy.svg").refused("exists", "--overwrite")


def test_a_parameter_file_tells_its_model(cbm):
    Path("buffer.toml").write_text("capacity = 20\n")
    for arguments in (["buffer.toml"], ["--config", "buffer.toml"], ["BufferPM-v0", "--config", "buffer.toml"]):
        assert cbm("solve", *arguments, "--json").json["value"] == pytest.approx(0.0700222, abs=1e-7)


@pytest.mark.parametrize("values", ["25,250", "25:250:225"])
def test_a_sweep(cbm, values):
    assert (
        cbm("solve", "CBM-v0", "--sweep", f"corrective_cost={values}", "--csv", "s.csv", "--plot", "s.png").status == 0
    )
    rows = csv.DictReader(Path("s.csv").read_text().splitlines())
    assert [(row["corrective_cost"], row["threshold"]) for row in rows] == [("25.0", "86.15"), ("250.0", "63.9")]
    assert Path("s.png").exists()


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


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("solve CMBP-v0", "did you mean 'CBMP-v0'"),
        ("solve CBPM-v0", "did you mean 'CBMP-v0'"),
        ("solve", "give an id"),
        ("solve CBMP-v0 --set revenu=1", "did you mean 'revenue'"),
        ("solve CBMP-v0 --set revenue", "name=value"),
        ("solve CBMP-v0 --set revenue=1,5", "revenue must be a finite number"),
        ("solve CBMP-v0 --config absent.toml", "no such file"),
        ("solve CBMP-v0 --sweep revenue=1:2", "first:last:step"),
        ("solve CBMP-v0 --sweep revenue=1:1e9:1", "10,000 values"),
        ("solve CBMP-v0 --plot policy.txt", ".png"),
        ("solve CBOMLine-v0 --set batches=100", "GB of memory"),
        ("solve CBMP-v0 --colour", "--colour"),
        ("train CBMP-v0 dqm", "did you mean 'dqn'"),
        ("train CBMP-v0 --seed -1", "seed must be"),
        ("score CBMP-v0 absent.npz", "no such file"),
        ("score CBMP-v0 absent:rule", "cannot import"),
        ("leaderboard --env CBMP-v0 --agent sac", "action space"),
    ],
)
def test_a_mistake_gets_one_line(cbm, command, words):
    ran = cbm(*command.split())
    assert ran.refused(words), ran.err


def test_a_missing_extra_says_how_to_install_it(cbm, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name, *rest: None if name == "torch" else find(name, *rest))
    assert cbm("train", "CBMP-v0").refused('pip install ".[agents]"')


@pytest.mark.parametrize("seconds", [0.5, 3])
def test_ctrl_c_ends_cleanly_and_leaves_nothing(tmp_path, seconds):
    command = [sys.executable, "-m", "baselines", "train", "CBMP-v0"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        time.sleep(seconds)
        process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=100)[1]
    assert process.returncode == 130
    assert "Traceback" not in errors
    assert not list(tmp_path.iterdir())


def test_reproduce_finds_only_the_known_differences(cbm):
    cells = cbm("reproduce", "--json").json
    known = [cell["table"].split(",")[0] for cell in cells if cell["status"] != "agrees"]
    assert known == ["BufferPM"] * 3 + ["Inspection"] * 25 + ["CBOM"] * 2
    assert len(cells) == 216


def test_reproduce_fails_on_any_other_difference(cbm, monkeypatch):
    monkeypatch.setattr(cbom, "_CASES", [(9, 0.4, *cbom._CASES[0][2:])])
    ran = cbm("reproduce", "--paper", "cbom")
    assert (ran.status, "DIFFERS" in ran.out) == (1, True)


def test_reproduce_draws_five_figures(cbm, monkeypatch):
    monkeypatch.setattr(figures, "_SENSITIVITIES", {name: own[:1] for name, own in figures._SENSITIVITIES.items()})
    monkeypatch.setattr(figures, "_ESTIMATES", {name: own[-1:] for name, own in figures._ESTIMATES.items()})
    assert cbm("reproduce", "--paper", "cbom", "--output", "figures").status == 0
    assert len(list(Path("figures").glob("figure-*.png"))) == 5
