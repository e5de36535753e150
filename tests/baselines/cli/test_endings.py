"""How a command ends after a mistake, Ctrl-C or a closed pipe."""

import importlib.util
import os
import signal
import subprocess
import sys
import time

import pytest


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("solve CMBP-v0", "did you mean 'CBMP-v0'"),
        ("solve CBPM-v0", "did you mean 'CBMP-v0'"),
        ("solve", "give an id"),
        ("score CBMP-v0", "Missing argument"),
        ("fit", "Missing argument"),
        ("fit readings.csv", "Missing option '--failure-level'"),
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


@pytest.mark.parametrize(
    "value",
    ["[" * 5000, "[" * 5000 + "]" * 5000, "[" * 150 + "]" * 150, "{a=" * 5000, "-" * 50_000 + "1", "9" * 5000],
    ids=["open lists", "closed lists", "lists that parse", "tables", "signs", "digits"],
)
@pytest.mark.parametrize("flag", ["--set", "--sweep"])
def test_a_value_that_overwhelms_a_parser_gets_one_line(cbm, flag, value):
    assert cbm("solve", "CBMP-v0", flag, f"revenue={value}").refused("revenue must be")


def run_into_a_closed_pipe(folder, arguments, errors_too=False):
    reading_end, writing_end = os.pipe()
    os.close(reading_end)
    command = [sys.executable, "-m", "baselines", *arguments]
    errors = writing_end if errors_too else subprocess.PIPE
    try:
        return subprocess.run(command, cwd=folder, stdout=writing_end, stderr=errors, text=True, timeout=300)
    finally:
        os.close(writing_end)


@pytest.mark.parametrize("arguments", [["list", "CBM-v0"], ["--help"]])
def test_a_closed_pipe_ends_a_command_quietly(tmp_path, arguments):
    ran = run_into_a_closed_pipe(tmp_path, arguments)
    assert (ran.returncode, ran.stderr) == (0, "")


def test_a_closed_pipe_on_both_streams_loses_no_file(tmp_path):
    arguments = ["solve", "BufferPM-v0", "--sweep", "capacity=5,6", "--csv", "sweep.csv", "--plot", "sweep.svg"]
    assert run_into_a_closed_pipe(tmp_path, arguments, errors_too=True).returncode == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["sweep.csv", "sweep.svg"]
