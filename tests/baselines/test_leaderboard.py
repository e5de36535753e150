import csv
import json
import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest

from baselines.leaderboard import records, report, standings

FORMATS = Path(__file__).parents[1] / "formats"
AGENTS = """
import os, pathlib, time
import numpy as np

def limit(env, seed):
    with open(os.environ["LOG"], "a") as log:
        print(seed, os.getpid(), file=log)
    while seed == 1 and pathlib.Path(os.environ["LOG"] + ".hold").exists():
        time.sleep(0.05)
    return lambda seen: seen[:, 0] > (3.5 + seed) / 22

def raises(env): raise KeyError("oops")
def crashes(env): os._exit(3)
def samples(env): return lambda seen: np.random.random(len(seen)) < seen[:, 0]
"""
SWEEP = ["leaderboard", "--env", "BufferPM-v0", "--agent", "my_agents:limit", "--seeds", "3", "--output", "board"]


@pytest.fixture
def log(cbm, tmp_path, monkeypatch):
    """The (seed, process) of each training begun. Seed 1 waits while the file `log.hold` exists."""
    Path("my_agents.py").write_text(AGENTS)
    Path("log").touch()
    monkeypatch.setenv("LOG", str(tmp_path / "log"))
    monkeypatch.delitem(sys.modules, "my_agents", raising=False)
    return lambda: [tuple(map(int, line.split())) for line in (tmp_path / "log").read_text().splitlines()]


@pytest.fixture
def start():
    started = []

    def module(*arguments, **options):
        started.append(subprocess.Popen([sys.executable, "-m", *arguments], **options))
        return started[-1]

    yield module
    for process in started:
        process.kill()
        process.wait()


def wait_for(condition):
    deadline = time.monotonic() + 150
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def rows(agent):
    return [
        row for row in csv.DictReader(Path("board/leaderboard.csv").read_text().splitlines()) if row["agent"] == agent
    ]


def test_a_sweep_records_reports_and_outlives_failures(cbm, log):
    tiny = ["--steps", 1024, "--setting", "envs=16", "--setting", "n_steps=8", "--setting", "batch_size=64"]
    agents = "my_agents:raises,my_agents:crashes,my_agents:samples,ppo"
    ran = cbm(*SWEEP[:3], "--agent", agents, "--seeds", 1, *SWEEP[-2:], *tiny, "--workers", 2, "--json")
    result = json.loads(ran.out)
    assert ran.status == 1
    assert sorted(failure["agent"] for failure in result["failures"]) == ["my_agents:crashes", "my_agents:raises"]
    by_name = {row["agent"]: row for row in result["ids"][0]["rows"]}
    assert (by_name["no-maintenance"]["score"], by_name["my_agents:samples"]["simulated"]) == (0, True)
    (record,) = map(records.load, Path("board").glob("*/ppo-*.json"))
    assert [steps for steps, _ in record.curve] == [128, 256, 512, 768, 1024]
    assert record.curve[-1][1] == record.gap == float(rows("ppo")[0]["gap"])
    assert Path("board/leaderboard.html").read_text().count("data:image/png;base64") == 2


def test_a_killed_sweep_resumes_and_other_settings_are_other_runs(cbm, log, start):
    Path("log.hold").touch()
    first = start("baselines", *SWEEP, "--workers", "1")
    wait_for(lambda: len(log()) == 2)
    first.kill()
    Path("log.hold").unlink()
    assert cbm(*SWEEP, "--workers", 1).status == 0
    assert [seed for seed, _ in log()] == [0, 1, 1, 2]
    before = rows("my_agents:limit")
    assert cbm(*SWEEP, "--set", "corrective_repair=0.3", "--workers", 1).status == 0
    assert len(log()) == 7
    assert rows("my_agents:limit")[0]["value"] != before[0]["value"]
    assert cbm(*SWEEP).status == 0
    assert (len(log()), rows("my_agents:limit")) == (7, before)


def test_two_sweeps_share_a_folder(log, start):
    Path("log.hold").touch()
    sweeps = [start("baselines", *SWEEP, "--workers", "1") for _ in range(2)]
    wait_for(lambda: len(log()) == 3)
    Path("log.hold").unlink()
    assert [process.wait(100) for process in sweeps] == [0, 0]
    assert sorted(seed for seed, _ in log()) == [0, 1, 2]
    assert len(rows("my_agents:limit")) == 3


def test_a_cluster_outlives_a_worker_killed_mid_run(log, start, tmp_path):
    Path("log.hold").touch()
    Path("elsewhere").mkdir()  # the workers see neither the agent's file nor the folder
    quiet = {"cwd": "elsewhere", "stderr": subprocess.DEVNULL}
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    start("distributed.cli.dask_scheduler", *loopback, "--port", "0", "--scheduler-file", "where.json", **quiet)
    where = Path("elsewhere/where.json")
    wait_for(lambda: where.exists() and where.read_text().rstrip().endswith("}"))
    address = json.loads(where.read_text())["address"]
    for _ in range(2):
        start("distributed.cli.dask_worker", address, *loopback, "--nthreads", "1", "--no-nanny", **quiet)
    sweep = start("baselines", *SWEEP, "--scheduler", address)
    wait_for(lambda: 1 in dict(log()))
    os.kill(dict(log())[1], 9)
    Path("log.hold").unlink()
    assert sweep.wait(150) == 0
    assert len({process for seed, process in log() if seed == 1}) == 2
    assert len(rows("my_agents:limit")) == 3
    assert not list(Path("elsewhere").glob("board"))


def test_version_1_records_open():
    record = records.load(FORMATS / "record-v1.json")
    assert (record.run.env, record.run.agent, record.run.seed, record.method) == ("CBM-v0", "ppo", 7, "exact")
    assert record.gap == pytest.approx(record.value / record.optimum - 1)
    assert len(record.curve) == 5


def table_of(agent, gaps):
    record = records.load(FORMATS / "record-v1.json")
    runs = [replace(record.run, agent=agent, seed=seed) for seed in range(len(gaps))]
    return standings.standings(replace(record, run=run, gap=gap) for run, gap in zip(runs, gaps, strict=True))


def test_the_interquartile_mean_leaves_out_the_extremes():
    (row,) = table_of("ppo", [0.5, 0.01, 0.02, 0.06, 0.0])[0].rows
    assert row.gap == pytest.approx(0.03)
    assert 0 <= row.interval[0] < 0.03 < row.interval[1] <= 0.5


def test_names_stay_text():
    table = table_of("=<script>$x^$|", [0.1])
    assert "<script>" not in report.html(table)
    assert "'=<script>" in report.csv(table)
    assert r"=\<script\>$x^$\|" in report.markdown(table)
